//! One machine, and the order in which it processes events.
//!
//! The first event past the end of a window closes that window before the event is applied: the alerts are evaluated
//! and a projection is published. A tick does the same without an event. Evaluation changes only the alerts, so the
//! figures do not depend on when ticks arrive.

mod assessment;
mod events;

use std::collections::BTreeSet;

use minicbor::{Decode, Encode};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Alert, Event, Output, Projection, Span, Tick, Time};

use crate::alerts::{AlertEvaluator, AlertStates};
use crate::context::MachineContext;
use crate::deduplication::RecentHashes;
use crate::hash::hash_parts;
use crate::name::Name;
use crate::plant::{MachineProfile, Plant};
use crate::series::SeriesList;
use crate::time::Usage;
use crate::timeline::Timeline;
use crate::verdict::Verdict;
use crate::wear::Assessment;
use crate::{detail, projection};
use assessment::IndexLives;
pub(crate) use assessment::final_failure;

/// Collects the outputs of events and ticks.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    /// In the order in which they arose. The caller removes them.
    pub items: Vec<Output>,
    /// Whether to make projections too. The alerts are the same either way.
    pub with_projections: bool,
}

/// All that is remembered of one machine, in bounded memory.
#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
pub struct Machine {
    #[n(0)]
    pub(crate) name: String,
    /// Hash of the settings under which it last ran.
    #[cbor(n(1), default)]
    settings_hash: u64,
    #[n(2)]
    newest: Option<Time>,
    /// The end of the newest event's window.
    #[cbor(n(3), default)]
    window_end: Time,
    /// Something has changed since the alerts were last evaluated.
    #[cbor(n(4), default)]
    needs_evaluation: bool,
    /// It has sent a described reading, or any event that is not a reading.
    #[cbor(n(5), default)]
    is_described: bool,
    /// The hash of the last published projection's id.
    #[cbor(n(6), default)]
    published: u64,
    /// Hashes of recent event ids, for deduplication.
    #[cbor(n(7), default)]
    ids: RecentHashes,
    /// `[limits] parameters` bounds it.
    #[cbor(n(8), default)]
    elements: BTreeSet<Name>,
    #[cbor(n(9), default)]
    pub(crate) series: SeriesList,
    #[cbor(n(10), default)]
    index_lives: IndexLives,
    #[cbor(n(11), default)]
    pub(crate) timeline: Timeline,
    #[cbor(n(12), default)]
    pub(crate) usage: Usage,
    #[cbor(n(13), default)]
    alerts: AlertStates,
    #[cbor(skip)]
    pub(crate) profile: MachineProfile,
}

impl Machine {
    /// A machine with no history. Later calls must pass the same `plant`.
    pub fn new(name: &str, plant: &Plant) -> Machine {
        Machine {
            name: name.to_owned(),
            settings_hash: plant.settings_hash,
            newest: None,
            window_end: Time::MIN,
            needs_evaluation: false,
            is_described: false,
            published: 0,
            ids: RecentHashes::default(),
            elements: BTreeSet::new(),
            series: SeriesList::default(),
            index_lives: IndexLives::default(),
            timeline: Timeline::default(),
            usage: Usage::default(),
            alerts: AlertStates::default(),
            profile: plant.profile(name),
        }
    }

    /// Rebuilds the parts that are not saved, and schedules an evaluation if the settings have changed.
    pub(crate) fn bind(&mut self, plant: &Plant) {
        self.profile = plant.profile(&self.name);
        self.timeline.recompute(&self.profile);
        (0..self.series.all.len()).for_each(|at| self.describe_series(at, plant));
        if let Some(newest) = self.newest.filter(|_| self.settings_hash != plant.settings_hash) {
            self.window_end = newest.floor(self.profile.window) + self.profile.window;
            self.needs_evaluation = true;
        }
        self.settings_hash = plant.settings_hash;
    }

    /// The name that its outputs carry.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The time of its newest event (for a stop, the start), or [`Time::MIN`] before the first.
    pub fn newest(&self) -> Time {
        self.newest.unwrap_or(Time::MIN)
    }

    /// Whether a tick now would close a window or publish.
    pub fn needs_flush(&self) -> bool {
        self.needs_evaluation
    }

    /// False for a machine that has sent only readings which the settings do not describe.
    pub fn has_projection(&self) -> bool {
        self.is_described || self.profile.silent_after.is_some() || self.alerts.open().next().is_some()
    }

    /// How many parameters it has sent readings of.
    #[inline]
    pub fn parameter_count(&self) -> usize {
        self.series.all.len()
    }

    /// Whether the settings describe one of its parameters, or name it by more than `*`.
    pub fn is_described_by(&self, plant: &Plant) -> bool {
        self.series.all.iter().any(|series| series.tracker.is_some()) || plant.names_machine(&self.name)
    }

    pub(crate) fn summary(&self) -> (Option<Time>, Vec<Alert>) {
        (self.newest, self.alerts.open().map(|(_, alert)| alert.clone()).collect())
    }

    /// How long after the newest event a tick would raise `silent`. `None` if that alert is off or already open.
    pub fn silent_after(&self) -> Option<Span> {
        self.silent_at().filter(|_| !self.alerts.is_silent()).map(|time| time - self.newest())
    }

    /// Prefetches into the CPU cache what its next reading will probably need.
    #[inline]
    pub fn prefetch(&self) {
        self.series.prefetch_successor();
    }

    /// Processes one event, and adds the alerts and projections that it causes to `out`.
    pub fn apply(&mut self, plant: &Plant, event: &Event, out: &mut Outputs) -> Verdict {
        let verdict = self.try_apply(plant, event, out).unwrap_or_else(Verdict::Refused);
        if self.alerts.has_changed {
            self.publish(plant, None, out);
        }
        verdict
    }

    /// Closes the open window, and raises `silent` if it is due. A tick does not advance the machine's time, and is
    /// ignored if a newer event has arrived.
    pub fn tick(&mut self, plant: &Plant, tick: &Tick, out: &mut Outputs) {
        if self.newest != Some(tick.after) {
            return;
        }
        self.close_window(plant, out);
        if let Some(time) = self.silent_at().filter(|time| tick.after + tick.quiet >= *time) {
            self.evaluator(plant, out).raise_silent(tick.after, time);
        }
        if self.alerts.has_changed {
            self.publish(plant, None, out);
        }
    }

    /// The present projection, including the open window. Nothing is published.
    pub fn projection(&mut self, plant: &Plant) -> Projection {
        let assessments = self.assess_all(plant);
        self.project(plant, assessments)
    }

    /// The curves, stops and causes that the machine's charts show.
    pub fn detail(&mut self, plant: &Plant) -> MachineDetail {
        let assessments = self.assess_all(plant);
        detail::detail(&assessments, &self.series, &MachineContext::new(&mut self.timeline, &self.usage, &self.profile))
    }

    /// Advances the machine's time to an event's time, before the event is applied.
    #[inline]
    fn advance_time(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        if Some(time) > self.newest {
            if time >= self.window_end {
                self.close_window(plant, out);
                self.window_end = time.floor(self.profile.window) + self.profile.window;
            }
            if self.profile.silent_after.is_some() || self.alerts.is_silent() {
                self.end_silence(plant, time, out);
            }
            self.newest = Some(time);
        }
        self.timeline.extend_to(time, &self.profile);
    }

    /// A gap between two events raises `silent` as a tick would have, so a replay gives the same alerts.
    fn end_silence(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        let newest = self.newest();
        let may_be_gap = self.profile.silent_after.is_some_and(|quiet| time - newest > quiet);
        if let Some(silent_at) = may_be_gap.then(|| self.silent_at()).flatten().filter(|silent_at| time > *silent_at) {
            self.close_window(plant, out);
            self.evaluator(plant, out).raise_silent(newest, silent_at);
        }
        if self.alerts.is_silent() {
            self.evaluator(plant, out).clear_silent(newest, time);
        }
    }

    /// Only working time counts towards a silence.
    fn silent_at(&self) -> Option<Time> {
        Some(self.profile.calendar.after(self.newest?, self.profile.silent_after?))
    }

    fn close_window(&mut self, plant: &Plant, out: &mut Outputs) {
        if self.needs_evaluation {
            let assessments = self.evaluate(plant, None, out);
            self.publish(plant, Some(assessments), out);
        }
    }

    /// `work` is the time of the maintenance that triggers this evaluation, if any.
    fn evaluate(&mut self, plant: &Plant, work: Option<Time>, out: &mut Outputs) -> Vec<Assessment> {
        self.needs_evaluation = false;
        self.series.all.iter_mut().for_each(|series| series.needs_evaluation = false);
        if self.profile.is_recording {
            return Vec::new();
        }
        let (assessments, time) = (self.assess_all(plant), work.unwrap_or(self.newest()));
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let mut evaluator =
            AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items };
        evaluator.evaluate_all(&assessments, &self.series, &context, time, work.is_some());
        assessments
    }

    fn evaluate_intensity(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .evaluate_intensity(&context, time);
    }

    fn evaluator<'a>(&'a mut self, plant: &'a Plant, out: &'a mut Outputs) -> AlertEvaluator<'a> {
        AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
    }

    /// A projection equal to the last is not published again.
    fn publish(&mut self, plant: &Plant, assessments: Option<Vec<Assessment>>, out: &mut Outputs) {
        self.alerts.has_changed = false;
        if !out.with_projections || !self.has_projection() {
            return;
        }
        let assessments = assessments.unwrap_or_else(|| self.assess_all(plant));
        let projection = self.project(plant, assessments);
        let published = hash_parts(&[projection.id.as_bytes()]);
        if std::mem::replace(&mut self.published, published) != published {
            out.items.push(Output::Projection(Box::new(projection)));
        }
    }

    fn project(&mut self, plant: &Plant, assessments: Vec<Assessment>) -> Projection {
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        projection::project(&self.name, assessments, &self.alerts, self.usage.total(), plant, &context)
    }
}
