//! One machine, and the order in which it processes events.
//!
//! The first event past the end of a window closes that window before the event is applied: the alerts are evaluated
//! and a projection is published. A tick does the same without an event. Evaluation changes only the alerts, so the
//! figures do not depend on when ticks arrive.
//!
//! Work on the whole machine is limited by a [`WorkBudget`]. Without it, a backlog of a large machine would cost its
//! size for every event.

mod anomalies;
mod assessment;
mod budget;
mod doubts;
mod events;
mod final_failure;
mod loads;
mod reading_notices;
mod readings;
mod rebuild;
mod retirement;
mod signals;
mod silence;
mod tasks;

use std::collections::BTreeSet;

use minicbor::{Decode, Encode};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Alert, Event, Notice, Output, Projection, Span, Tick, Time};

use crate::alerts::{AlertEvaluator, AlertStates};
use crate::context::MachineContext;
use crate::hash::hash_parts;
use crate::name::Name;
use crate::notices::Notices;
use crate::plant::{MachineProfile, Plant};
use crate::plausibility::StandstillCheck;
use crate::series::SeriesList;
use crate::signals::NearMisses;
use crate::time::Usage;
use crate::timeline::Timeline;
use crate::verdict::Verdict;
use crate::wear::Assessment;
use crate::{detail, projection};
use assessment::IndexLives;
use budget::{Urgency, WorkBudget};
pub(crate) use final_failure::ElementFailures;

/// Collects the outputs of events and ticks, and says how they are to be made.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    /// In the order in which they arose. The caller removes them.
    pub items: Vec<Output>,
    /// Whether to make projections too. The alerts are the same either way.
    pub with_projections: bool,
    /// The notices that were newly raised, even by a machine that has no projection. The caller removes them.
    pub notices: Vec<Notice>,
    /// For a live service to set: when the log received the events that are now applied.
    pub received: Option<Time>,
}

/// Counts of a machine's costly steps since it was made or loaded. Unlike a time, they are the same in every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WorkDone {
    /// How often the figures of a parameter or an index were calculated.
    pub assessments: u64,
    /// How often a state, stop or maintenance event was replayed for the downtime figures.
    pub replayed_entries: u64,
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
    // Number 7 is no longer used.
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
    #[cbor(n(14), default)]
    notices: Notices,
    #[cbor(n(15), default)]
    budget: WorkBudget,
    #[cbor(n(16), default)]
    standstill: StandstillCheck,
    /// When the first reading that waits for confirmation will be believed without it.
    #[n(17)]
    waits_until: Option<Time>,
    /// Hash of the settings under which its history was read. Release 1 saved none.
    #[n(18)]
    history_hash: Option<u64>,
    /// It was loaded under settings that give its history another meaning.
    #[cbor(skip)]
    has_outdated_history: bool,
    /// One of its parameters has `conditions`.
    #[cbor(skip)]
    has_followers: bool,
    /// Set while time advances to the machine's retirement, which is no sign of life.
    #[cbor(skip)]
    is_retiring: bool,
    #[cbor(skip)]
    near_misses: NearMisses,
    #[cbor(skip)]
    assessment_count: u64,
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
            elements: BTreeSet::new(),
            series: SeriesList::default(),
            index_lives: IndexLives::default(),
            timeline: Timeline::default(),
            usage: Usage::default(),
            alerts: AlertStates::default(),
            notices: Notices::default(),
            budget: WorkBudget::default(),
            standstill: StandstillCheck::default(),
            waits_until: None,
            history_hash: Some(plant.history_hashes.of(name)),
            has_outdated_history: false,
            has_followers: false,
            is_retiring: false,
            near_misses: NearMisses::default(),
            assessment_count: 0,
            profile: plant.profile(name),
        }
    }

    /// Gives its alerts ids that no earlier state of this machine has used, provided that `salt` is new.
    pub fn salt_alert_ids(&mut self, salt: i64) {
        self.alerts.id_salt = Some(salt);
    }

    /// Rebuilds the parts that are not saved, and schedules an evaluation if the settings have changed.
    pub(crate) fn bind(&mut self, plant: &Plant) {
        self.profile = plant.profile(&self.name);
        self.compare_history_settings(plant);
        self.bind_tasks(plant);
        self.timeline.refresh(&self.profile);
        self.usage.cover_unknown_past();
        (0..self.series.all.len()).for_each(|at| self.describe_series(at, plant));
        for series in &mut self.series.all {
            let newest = series.tracker.as_ref().and_then(|tracker| tracker.newest_reading());
            let newest = newest.filter(|reading| Some(reading.time) == series.timestamps.newest());
            series.fingerprints.cover_unknown_past(&series.timestamps, newest.map(|reading| reading.value));
        }
        if let Some(newest) = self.newest.filter(|_| self.settings_hash != plant.settings_hash) {
            self.window_end = newest.floor(self.profile.window) + self.profile.window;
            self.needs_evaluation = true;
            // The first evaluation under new settings must be of the whole machine.
            self.budget = WorkBudget::default();
            let trackers = self.series.all.iter_mut().filter_map(|series| series.tracker.as_mut());
            trackers.for_each(|tracker| tracker.adapt(self.profile.window));
            self.adapt_watches();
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

    /// Whether its projection waits for a tick, because it has sent too few events to pay for one.
    pub fn is_projection_deferred(&self) -> bool {
        self.needs_evaluation && !{ self.budget }.try_spend(self.size(), Urgency::Routine)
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

    /// The notices whose causes still apply, oldest first. Its projection holds the same ones.
    pub fn notices(&self) -> Vec<Notice> {
        let all = self.notices.all().into_iter().chain(self.near_misses().cloned());
        all.filter(|notice| !self.is_hidden_by_retirement(notice)).collect()
    }

    /// What its events have cost so far.
    pub fn work_done(&self) -> WorkDone {
        WorkDone { assessments: self.assessment_count, replayed_entries: self.timeline.replayed_entries() }
    }

    pub(crate) fn summary(&self) -> (Option<Time>, Vec<Alert>) {
        (self.newest, self.alerts.open().map(|(_, alert)| alert.clone()).collect())
    }

    /// How long after the newest event a tick would next raise `silent` or a task's alert, or believe a reading that
    /// waits.
    pub fn tick_needed_after(&self) -> Option<Span> {
        let silent_at = self.silent_at().filter(|_| !self.alerts.is_silent());
        let times = [silent_at, self.waits_until, self.timeline.tasks.next_alert];
        times.into_iter().flatten().min().map(|time| (time - self.newest()).max(Span::ZERO))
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
            self.publish_or_defer(plant, Urgency::Alert, out);
        }
        verdict
    }

    /// Closes the open window, and raises `silent` if it is due. A tick does not advance the machine's time, and is
    /// ignored if a newer event has arrived.
    pub fn tick(&mut self, plant: &Plant, tick: &Tick, out: &mut Outputs) {
        if self.newest != Some(tick.after) {
            return;
        }
        self.budget = WorkBudget::default();
        self.timeline.quiet_until = self.timeline.quiet_until.max(Some(tick.after + tick.quiet));
        self.needs_evaluation |= self.waits_until.is_some_and(|time| tick.after + tick.quiet >= time);
        self.flush(plant, out);
        self.tick_tasks(plant, tick, out);
        self.timeline.catch_up(&self.profile);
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
                self.update_loads();
                self.close_window(plant, out);
                self.observe_windows(plant, out);
                self.check_standstill(plant, out);
                self.check_gap(time, plant, out);
                self.pass_time_for_tasks(plant, time, out);
                self.notices.expire(time);
                self.timeline.count_active_window();
                self.window_end = time.floor(self.profile.window) + self.profile.window;
            }
            if self.profile.silent_after.is_some() || self.alerts.is_silent() {
                self.end_silence(plant, time, out);
            }
            (self.newest, self.timeline.quiet_until) = (Some(time), None);
        }
        self.timeline.extend_to(time);
    }

    /// Pays into the budget for an event that is not a redelivery.
    #[inline]
    fn earn(&mut self, time: Time) {
        self.budget.earn(self.window_end - time > self.profile.window);
    }

    /// Takes the cost of a projection from the budget, if it is there.
    fn can_afford(&mut self, urgency: Urgency) -> bool {
        self.budget.try_spend(self.size(), urgency)
    }

    fn size(&self) -> usize {
        1 + self.series.all.len() + self.elements.len()
    }

    fn close_window(&mut self, plant: &Plant, out: &mut Outputs) {
        if !self.needs_evaluation {
            return;
        }
        if self.can_afford(Urgency::Routine) {
            self.flush(plant, out);
        } else {
            self.evaluate_intensity(plant, self.newest(), out);
            self.evaluate_changed(plant, out);
        }
    }

    /// Evaluates and publishes all that has changed, whatever it costs.
    fn flush(&mut self, plant: &Plant, out: &mut Outputs) {
        if self.needs_evaluation {
            let assessments = self.evaluate(plant, None, out);
            self.publish(plant, Some(assessments), out);
        }
    }

    /// Evaluates the parameters that have had readings, and the indexes and symptoms of their elements.
    fn evaluate_changed(&mut self, plant: &Plant, out: &mut Outputs) {
        let mut elements = BTreeSet::new();
        for at in 0..self.series.all.len() {
            let series = &self.series.all[at];
            if !series.needs_evaluation || elements.contains(&series.element) {
                continue;
            }
            if plant.indexes_of(&self.name, &series.element).next().is_some()
                || !plant.symptoms_of(&self.name, &series.element).is_empty()
            {
                elements.insert(series.element.clone());
            } else {
                self.evaluate_series(at, plant, out);
            }
        }
        if !elements.is_empty() {
            self.evaluate_elements(|name| elements.contains(name), plant, None, out);
        }
    }

    fn evaluate_series(&mut self, at: usize, plant: &Plant, out: &mut Outputs) {
        self.series.all[at].needs_evaluation = false;
        if self.profile.is_recording {
            return;
        }
        let (assessment, time) = (self.assess_series(at, plant), self.newest());
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .evaluate_parameters(assessment.as_slice(), &self.series, &context, time, false);
    }

    /// Also evaluates the elements that symptoms refer to. `work` is as for [`Machine::evaluate`].
    fn evaluate_elements(
        &mut self,
        is_chosen: impl Fn(&Name) -> bool,
        plant: &Plant,
        work: Option<Time>,
        out: &mut Outputs,
    ) {
        let chosen = self.series.all.iter_mut().filter(|series| series.needs_evaluation && is_chosen(&series.element));
        chosen.for_each(|series| series.needs_evaluation = false);
        if self.profile.is_recording {
            return;
        }
        let conditions = || plant.settings().symptom.iter().flat_map(|rule| &rule.when);
        let is_referred_to = |name: &Name| conditions().any(|condition| condition.element.as_deref() == Some(&**name));
        let assessments = self.assess_elements(plant, |name| is_chosen(name) || is_referred_to(name));
        let time = work.unwrap_or(self.newest());
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let mut evaluator =
            AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items };
        evaluator.evaluate_parameters(&assessments, &self.series, &context, time, work.is_some());
        evaluator.evaluate_symptoms(&assessments, &context, time, work.is_some());
        evaluator.evaluate_anomalies(&self.series, &context, time, work.is_some());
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
        self.review_readings(&assessments, plant, out);
        self.review_tasks(plant, time, self.newest(), out);
        self.review_strays(plant, out);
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

    fn publish_or_defer(&mut self, plant: &Plant, urgency: Urgency, out: &mut Outputs) {
        if self.can_afford(urgency) {
            self.publish(plant, None, out);
        } else {
            (self.alerts.has_changed, self.needs_evaluation) = (false, true);
        }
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
        let notices = self.notices();
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        projection::project(&self.name, assessments, &self.alerts, notices, self.usage.total(), plant, &context)
    }
}
