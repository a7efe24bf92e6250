//! Assesses every parameter and index of a machine.

use std::collections::BTreeMap;

use wearline_models::wear::{Ending, Life};
use wearline_schemas::{ParameterProjection, Time};

use super::{ElementFailures, Machine};
use crate::context::MachineContext;
use crate::name::Name;
use crate::plant::Plant;
use crate::series::{Series, members, paths};
use crate::wear::{Assessment, FitCache, assess, ending, summarise};

/// By element and index name: summaries of the latest lives, and the time at which the last one ended.
pub(super) type IndexLives = BTreeMap<(Name, String), (Vec<Life>, Option<Time>)>;

impl Machine {
    /// Grouped by element, with an element's indexes after its parameters. What is retired is left out.
    pub(super) fn assess_all(&mut self, plant: &Plant) -> Vec<Assessment> {
        self.assess_elements(plant, |_| true)
    }

    /// `None` if the parameter has no projection, or an index takes its name.
    pub(super) fn assess_series(&mut self, at: usize, plant: &Plant) -> Option<Assessment> {
        self.update_load(at);
        let series = &mut self.series.all[at];
        if plant.indexes_of(&self.name, &series.element).any(|index| *index.spec.settings.name == *series.parameter) {
            return None;
        }
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        if context.is_retired(Some(&series.element)) {
            return None;
        }
        self.assessment_count += 1;
        series.assessment(series.tracker.as_ref()?.path(&context), &context)
    }

    /// Like [`Machine::assess_all`], for the elements that `is_chosen` accepts.
    pub(super) fn assess_elements(&mut self, plant: &Plant, is_chosen: impl Fn(&Name) -> bool) -> Vec<Assessment> {
        self.update_loads();
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let mut assessments = Vec::new();
        for series in self.series.all.chunk_by_mut(|one, next| one.element == next.element) {
            if !is_chosen(&series[0].element) || context.is_retired(Some(&series[0].element)) {
                continue;
            }
            assessments.reserve(series.len());
            let (element, paths) = (series[0].element.clone(), paths(series, &context));
            let mut indexes = Vec::new();
            for index in plant.indexes_of(&self.name, &element) {
                let name = &index.spec.settings.name;
                let is_member = |each: &&Series| index.parameters.iter().any(|member| **member == *each.parameter);
                if !series.iter().any(|each| is_member(&each)) {
                    continue;
                }
                let mut trackers = series.iter().filter(is_member).filter_map(|each| each.tracker.as_ref());
                let stale = trackers.any(|tracker| tracker.fault(&context).is_some());
                let assessment = Assessment {
                    element: element.clone(),
                    spec: index.spec.clone(),
                    path: members(index, series, |at| paths[at].as_ref()).and_then(|members| members.path(index)),
                    thresholds: None,
                    failure_chance: None,
                    own_lives: self
                        .index_lives
                        .get(&(element.clone(), name.clone()))
                        .map(|(lives, _)| lives.clone())
                        .unwrap_or_default(),
                    figures: ParameterProjection { parameter: name.clone(), stale, ..Default::default() },
                };
                indexes.push(assess(assessment, &mut FitCache::default(), &context.clocks));
            }
            let is_index = |assessment: &Assessment| {
                indexes.iter().any(|index| index.figures.parameter == assessment.figures.parameter)
            };
            let parameters =
                series.iter_mut().zip(paths).filter_map(|(series, path)| series.assessment(path, &context));
            assessments.extend(parameters.filter(|assessment| !is_index(assessment)));
            assessments.append(&mut indexes);
        }
        self.assessment_count += assessments.len() as u64;
        assessments
    }

    /// Stores summaries of the index lives that a replacement has just ended.
    pub(super) fn remember_index_lives(&mut self, element: Option<&str>, end: Time, latest_end: Time, plant: &Plant) {
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let clocks = &context.clocks;
        for series in self.series.by_element().filter(|series| element.is_none_or(|name| *series[0].element == *name)) {
            let element = &series[0].element;
            for index in plant.indexes_of(&self.name, element) {
                let ended = |series: &Series| {
                    let tracker = series.tracker.as_ref()?;
                    (end..=latest_end).contains(&tracker.life_start().0?).then(|| tracker.former_path(&context))?
                };
                let (settings, paths) = (&index.spec.settings, series.iter().map(ended).collect::<Vec<_>>());
                let path = members(index, series, |at| paths[at].as_ref()).and_then(|members| members.path(index));
                let Some(path) = path else { continue };
                let is_due_at_failure = settings.maintain_at == settings.limit;
                let outages = clocks.timeline.outages(&self.profile);
                let failures = ElementFailures::new(&outages, element, [&path], clocks);
                let ending = match failures.final_failure(&path, Some(latest_end)) {
                    Some(time) if is_due_at_failure => {
                        Ending::Failed(clocks.read(settings.clock, time) - clocks.read(settings.clock, path.origin()))
                    }
                    _ => ending(&path, settings, clocks),
                };
                let (lives, last_end) = self.index_lives.entry((element.clone(), settings.name.clone())).or_default();
                if last_end.replace(end) != Some(end) {
                    lives.extend(summarise(&path, settings, ending, clocks));
                    lives.drain(..lives.len().saturating_sub(Life::MAX_OWN));
                }
            }
        }
    }
}
