//! What each kind of event does to a machine.

use wearline_schemas::{Action, Body, Event, Quality, Span, Time};

use super::{Machine, Outputs};
use crate::context::MachineContext;
use crate::deduplication::DuplicateCheck;
use crate::hash::hash_parts;
use crate::name::Name;
use crate::plant::Plant;
use crate::series::Series;
use crate::timeline::{EntryKind, TimelineEntry};
use crate::verdict::Verdict;
use crate::wear::{Sample, WearTracker};

/// A later end, such as the year 9999, is a database's placeholder for a stop that has not ended.
const LONGEST_STOP: Span = Span::from_days(20 * 365);

impl Machine {
    /// The error is the reason for refusing the event.
    #[inline]
    pub(super) fn try_apply(&mut self, plant: &Plant, event: &Event, out: &mut Outputs) -> Result<Verdict, String> {
        let (kind, end, reason) = match event.body {
            Body::Reading { element, parameter, value, quality } => {
                let at = match self.series.find(element, parameter) {
                    Ok(at) => at,
                    Err(at) => self.add_series(at, element, parameter, plant)?,
                };
                if self.has_duplicate_id(event, [element, parameter]) {
                    return Ok(Verdict::Duplicate);
                }
                self.advance_time(plant, event.time, out);
                return Ok(self.apply_reading(at, event.time, (quality == Quality::Good).then_some(value), plant, out));
            }
            Body::Usage { value } => return Ok(self.apply_usage(event, value, plant, out)),
            Body::State { state, reason, .. } => (EntryKind::State(state), None, reason),
            Body::Stop { end, kind, reason, .. } => {
                (EntryKind::Stop(kind), end.filter(|end| *end - event.time <= LONGEST_STOP), reason)
            }
            Body::Maintenance { action, .. } => (EntryKind::Work(action), None, None),
        };
        let element = event.element().map(|element| self.intern_element(element, plant)).transpose()?;
        // A stop with a known id may be a correction, so the timeline deduplicates stops itself.
        let scope = match kind {
            EntryKind::State(state) => Some(state.as_str()),
            EntryKind::Work(action) => Some(action.as_str()),
            EntryKind::Stop(_) => None,
        };
        if scope.is_some_and(|scope| self.has_duplicate_id(event, [event.element().unwrap_or_default(), scope])) {
            return Ok(Verdict::Duplicate);
        }
        let (reason, id) =
            (reason.map(|reason| self.timeline.intern_reason(reason)), event.id.map(|id| hash_parts(&[id.as_bytes()])));
        Ok(self.apply_entry(TimelineEntry { time: event.time, kind, end, element, reason, id }, plant, out))
    }

    /// Deduplicates by event id. All events of one message may share an id, so the scope is hashed with it.
    #[inline]
    fn has_duplicate_id(&mut self, event: &Event, scope: [&str; 2]) -> bool {
        let Some(id) = event.id else { return false };
        let id = hash_parts(&[id.as_bytes(), scope[0].as_bytes(), scope[1].as_bytes()]);
        let is_known = self.ids.contains(id);
        if !is_known {
            self.ids.insert(id);
        }
        is_known
    }

    /// `value` is `None` for bad quality.
    #[inline]
    fn apply_reading(
        &mut self,
        at: usize,
        time: Time,
        value: Option<f64>,
        plant: &Plant,
        out: &mut Outputs,
    ) -> Verdict {
        let (series, window) = (&mut self.series.all[at], self.profile.window);
        let opens_its_window = series.timestamps.is_newest(time)
            || !series.timestamps.holds_any(time.floor(window), time.floor(window) + window);
        let check = series.timestamps.insert(time);
        let is_new = match check {
            DuplicateCheck::New => true,
            DuplicateCheck::Duplicate => false,
            DuplicateCheck::Unsure { out_of_order } => {
                match series.tracker.as_ref().and_then(|tracker| tracker.holds(time, window)) {
                    Some(true) => return Verdict::Duplicate,
                    Some(false) => true,
                    None => out_of_order,
                }
            }
        };
        if let (true, Some(value), Some(tracker)) = (is_new, value, &mut series.tracker) {
            let just_before = time - Span::from_micros(1);
            let at_standstill =
                tracker.spec.settings.running_only && !self.timeline.runs_at(just_before, &self.profile);
            if at_standstill || !tracker.try_add(time, value) {
                self.fit_reading(
                    at,
                    Sample { time, value, windows: u32::from(opens_its_window) },
                    at_standstill,
                    plant,
                    out,
                );
            }
            self.series.all[at].needs_evaluation = true;
        }
        self.needs_evaluation |= is_new;
        check.verdict()
    }

    fn fit_reading(&mut self, at: usize, reading: Sample, at_standstill: bool, plant: &Plant, out: &mut Outputs) {
        // A parameter that lags behind the machine, as in a backlog, closes its own windows.
        let Series { needs_evaluation, tracker, .. } = &self.series.all[at];
        if *needs_evaluation && tracker.as_ref().is_some_and(|tracker| tracker.is_past_open_window(reading.time)) {
            self.close_window(plant, out);
        }
        if let Some(tracker) = &mut self.series.all[at].tracker {
            tracker.add(reading, at_standstill, &MachineContext::new(&mut self.timeline, &self.usage, &self.profile));
        }
    }

    fn apply_usage(&mut self, event: &Event, count: f64, plant: &Plant, out: &mut Outputs) -> Verdict {
        if self.has_duplicate_id(event, ["", "usage"]) {
            return Verdict::Duplicate;
        }
        self.advance_time(plant, event.time, out);
        let verdict = self.usage.add(event.time, count, self.profile.usage_rollover);
        if !self.profile.is_recording {
            self.usage.finalise();
        }
        self.is_described = true;
        self.needs_evaluation |= verdict == Verdict::New;
        verdict
    }

    fn apply_entry(&mut self, entry: TimelineEntry, plant: &Plant, out: &mut Outputs) -> Verdict {
        let (time, kind, element) = (entry.time, entry.kind, entry.element.clone());
        self.advance_time(plant, time, out);
        if self.timeline.is_duplicate(&entry) {
            return Verdict::Duplicate;
        }
        if matches!(kind, EntryKind::Work(_)) && self.needs_evaluation {
            // Readings from before the maintenance must raise their alerts before it clears them.
            self.evaluate(plant, None, out);
        }
        let failures = self.failures();
        let verdict = self.timeline.add(entry, &self.profile);
        if !self.profile.is_recording {
            self.timeline.finalise(&self.profile);
        }
        (self.is_described, self.needs_evaluation) = (true, true);
        match kind {
            EntryKind::Work(action) => {
                self.apply_work(element.as_deref(), action, time, plant);
                let assessments = self.evaluate(plant, Some(time), out);
                self.publish(plant, Some(assessments), out);
            }
            // Publish only when the failure count changes, so that a flood of alarms gives one projection.
            _ if self.failures() != failures => {
                self.evaluate_intensity(plant, time, out);
                self.publish(plant, None, out);
            }
            _ => {}
        }
        verdict
    }

    fn failures(&mut self) -> u64 {
        self.timeline.catch_up(&self.profile);
        self.timeline.present().statistics.machine.failures
    }

    fn apply_work(&mut self, element: Option<&str>, action: Action, time: Time, plant: &Plant) {
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let concerned =
            self.series.all.iter_mut().filter(|series| element.is_none_or(|element| *series.element == *element));
        for tracker in concerned.filter_map(|series| series.tracker.as_mut()) {
            match action {
                Action::Replace | Action::Overhaul => tracker.renew(time, &context),
                Action::Repair => tracker.restart_chart(time),
                Action::Inspect => {}
            }
        }
        if action.starts_a_life() {
            self.remember_index_lives(element, time, plant);
        }
    }

    #[cold]
    fn add_series(&mut self, at: usize, element: &str, parameter: &str, plant: &Plant) -> Result<usize, String> {
        if self.series.all.len() >= plant.limits.parameters {
            return Err(self.too_many("parameters", plant));
        }
        let element = self.intern_element(element, plant)?;
        self.series.all.insert(at, Series::new(element, parameter));
        self.describe_series(at, plant);
        Ok(at)
    }

    /// Gives a series its settings, and starts to track its wear if they describe it.
    pub(super) fn describe_series(&mut self, at: usize, plant: &Plant) {
        let series = &mut self.series.all[at];
        match (plant.spec(&self.name, &series.element, &series.parameter), &mut series.tracker) {
            (spec, Some(tracker)) => tracker.bind(spec.unwrap_or_else(|| plant.member.clone())),
            (Some(spec), tracker @ None) => {
                let tracker = tracker.insert(Box::new(WearTracker::new(spec)));
                let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
                context.clocks.timeline.renewals(&series.element).for_each(|time| tracker.renew(time, &context));
                self.is_described = true;
            }
            (None, None) => {}
        }
    }

    fn intern_element(&mut self, element: &str, plant: &Plant) -> Result<Name, String> {
        if let Some(name) = self.elements.get(element) {
            return Ok(name.clone());
        }
        if self.elements.len() >= plant.limits.parameters {
            return Err(self.too_many("elements", plant));
        }
        let name = Name::from(element);
        self.elements.insert(name.clone());
        Ok(name)
    }

    fn too_many(&self, things: &str, plant: &Plant) -> String {
        format!(
            "machine {:?} already has {} {things}, the most allowed; check that no name holds a time or a serial \
             number, or raise `[limits] parameters`",
            self.name, plant.limits.parameters
        )
    }
}
