//! What each kind of event does to a machine.

use wearline_schemas::{Action, Body, Event, EventType, Span, StopKind, is_placeholder};

use super::budget::Urgency;
use super::reading_notices::{IMPLAUSIBLE_RECOVERY, UNEXPLAINED_STEP};
use super::readings::Reading;
use super::{Machine, Outputs};
use crate::context::MachineContext;
use crate::deduplication::Fingerprint;
use crate::name::Name;
use crate::notices::{LATE_FAILURES, REPEATED_WORK, REUSED_ID};
use crate::plant::Plant;
use crate::plausibility::StepCause;
use crate::plausibility::clock::is_plausible_stop;
use crate::series::Series;
use crate::signals::{SIMILAR_NAMES, may_be_similar, similar_elements};
use crate::timeline::{EntryKind, SignalId, TimelineEntry, WorkIdCheck};
use crate::verdict::Verdict;
use crate::wear::WearTracker;

/// A later end, such as the year 9999, is a database's placeholder for a stop that has not ended.
const LONGEST_STOP: Span = Span::from_days(20 * 365);
/// Replaying this many entries of the timeline costs about as much as assessing one parameter.
const ENTRIES_PER_PARAMETER: usize = 8;

impl Machine {
    /// The error is the reason for refusing the event.
    #[inline]
    pub(super) fn try_apply(&mut self, plant: &Plant, event: &Event, out: &mut Outputs) -> Result<Verdict, String> {
        if event.event_type() != EventType::Withdrawal {
            self.check_time(event.time, plant, out)?;
        }
        let (kind, end, reason) = match event.body {
            Body::Reading { element, parameter, value, quality } => {
                let at = match self.series.find(element, parameter) {
                    Ok(at) => at,
                    Err(at) => self.add_series(at, element, parameter, plant, out)?,
                };
                self.advance_time(plant, event.time, out);
                let reading = Reading { time: event.time, value, quality, id_hash: Fingerprint::hash_id(event.id) };
                return Ok(self.apply_reading(at, reading, plant, out));
            }
            Body::Usage { value } => return Ok(self.apply_usage(event, value, plant, out)),
            Body::Withdrawal { .. } => return Ok(Verdict::PossibleDuplicate),
            Body::State { state, reason, .. } => (EntryKind::State(state), None, reason),
            Body::Stop { end, kind, reason, .. } => {
                (EntryKind::Stop(kind), end.filter(|end| *end - event.time <= LONGEST_STOP), reason)
            }
            Body::Maintenance { action, parameter, .. } => (EntryKind::Work(action), None, parameter),
        };
        let element = event.element().map(|element| self.intern_element(element, plant, out)).transpose()?;
        let (reason, id) = (reason.map(|reason| self.timeline.intern_reason(reason)), Fingerprint::hash_id(event.id));
        let signal = event.state_signal().map(SignalId::of);
        let assumed_end = match (kind, end) {
            (EntryKind::Stop(kind), Some(end)) if !is_plausible_stop(kind, end - event.time) => Some(event.time),
            _ => None,
        };
        let task = event.task().map(Name::from);
        let date_only = event.details.date_only.then_some(true);
        let (time, round) = (event.time, None);
        let entry = TimelineEntry { time, kind, end, element, reason, id, round, signal, assumed_end, task, date_only };
        Ok(self.apply_entry(entry, plant, out))
    }

    fn apply_usage(&mut self, event: &Event, count: f64, plant: &Plant, out: &mut Outputs) -> Verdict {
        self.advance_time(plant, event.time, out);
        let verdict = self.usage.add(event.time, count, event.id, self.profile.usage_rollover);
        if !self.profile.is_recording {
            self.usage.finalise();
        }
        self.report_counter_jump(plant, out);
        self.is_described = true;
        if verdict == Verdict::New {
            self.needs_evaluation = true;
            self.earn(event.time);
        }
        verdict
    }

    fn apply_entry(&mut self, entry: TimelineEntry, plant: &Plant, out: &mut Outputs) -> Verdict {
        let (time, kind) = (entry.time, entry.kind);
        self.is_retiring = kind == EntryKind::Work(Action::Retire) && entry.element.is_none();
        self.advance_time(plant, time, out);
        self.is_retiring = false;
        if self.timeline.is_duplicate(&entry) {
            return Verdict::Duplicate;
        }
        match self.timeline.check_work_id(&entry) {
            WorkIdCheck::Repeats => {
                self.notices.set(REPEATED_WORK, None, true, &mut out.notices);
                self.needs_evaluation = true;
                return Verdict::New;
            }
            WorkIdCheck::Restores(earlier) => drop(self.apply_entry(earlier, plant, out)),
            WorkIdCheck::Counts => {}
        }
        self.earn(time);
        // A late entry is always stored. Its effect is worked out now only if the budget covers a replay.
        let replay_cost = self.size() + self.timeline.entries().len() / ENTRIES_PER_PARAMETER;
        let (is_late, is_final) = (self.timeline.is_late(time), self.timeline.is_final(time));
        let is_deferred = is_late && !self.budget.try_spend(replay_cost, Urgency::Routine);
        let is_work = matches!(kind, EntryKind::Work(_));
        let evaluates_all = is_work && !is_deferred && self.can_afford(Urgency::Alert);
        if is_work && self.needs_evaluation {
            // Readings from before the maintenance must raise their alerts before it clears them.
            if evaluates_all {
                self.evaluate(plant, None, out);
            } else {
                self.evaluate_changed(plant, out);
            }
        }
        self.review_standstill(&entry, plant, out);
        let failures = (!is_deferred).then(|| self.failures());
        let verdict = self.timeline.add(entry.clone(), &self.profile);
        if !self.profile.is_recording {
            self.timeline.finalise(&self.profile);
        }
        if matches!(kind, EntryKind::Stop(_)) && verdict == Verdict::New {
            self.notices.set(REUSED_ID, None, self.timeline.has_reused_id(&entry), &mut out.notices);
        }
        if kind == EntryKind::Stop(StopKind::Failure) && verdict == Verdict::New && (is_final || !is_late) {
            self.notices.set(LATE_FAILURES, None, is_final, &mut out.notices);
        }
        (self.is_described, self.needs_evaluation) = (true, true);
        match kind {
            EntryKind::Work(action) => {
                self.notices.set(REPEATED_WORK, None, false, &mut out.notices);
                if action == Action::Retire {
                    self.clear_retired(time, plant, out);
                }
                let tasks = &self.profile.tasks;
                self.timeline.tasks.note_work(action, entry.element.as_ref(), entry.task.as_ref(), time, tasks);
                let element = entry.element.as_deref();
                let affects_wear = self.apply_work(&entry, action, plant, out);
                if evaluates_all {
                    let assessments = self.evaluate(plant, Some(time), out);
                    self.publish(plant, Some(assessments), out);
                    return verdict;
                }
                if !is_deferred {
                    self.evaluate_intensity(plant, time, out);
                    self.review_tasks(plant, time, self.newest(), out);
                }
                if affects_wear {
                    self.evaluate_elements(|name| element.is_none_or(|each| *each == **name), plant, Some(time), out);
                }
            }
            // Publish only when the failure count changes, so that a flood of alarms gives one projection.
            _ if failures.is_some_and(|failures| self.failures() != failures) => {
                self.evaluate_intensity(plant, time, out);
                let urgency = if self.alerts.has_changed { Urgency::Alert } else { Urgency::Routine };
                self.publish_or_defer(plant, urgency, out);
            }
            _ => {}
        }
        verdict
    }

    fn failures(&mut self) -> u64 {
        self.timeline.catch_up(&self.profile);
        self.timeline.present().statistics.machine.failures
    }

    /// Returns false if it has certainly changed no parameter.
    fn apply_work(&mut self, work: &TimelineEntry, action: Action, plant: &Plant, out: &mut Outputs) -> bool {
        let (element, time) = (work.element.as_deref(), work.time);
        let is_date_only = work.date_only.is_some();
        let latest = if is_date_only { time + Span::from_days(1) - Span::from_micros(1) } else { time };
        let mut affects_wear = false;
        self.update_loads();
        for at in 0..self.series.all.len() {
            let series = &mut self.series.all[at];
            // A calibration keeps its parameter in the place of a reason.
            let is_concerned = element.is_none_or(|element| *series.element == *element)
                && (action != Action::Calibrate
                    || work.reason.as_deref().is_none_or(|name| *series.parameter == *name));
            let Some(tracker) = series.tracker.as_mut().filter(|_| is_concerned) else { continue };
            let cause = match action {
                Action::Replace | Action::Overhaul if tracker.may_be_renewed_at(latest) => None,
                Action::Repair if Some(time) > tracker.chart_since => Some(StepCause::Repair),
                Action::Calibrate => Some(StepCause::Calibration),
                _ => continue,
            };
            let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
            match cause {
                Some(cause) => tracker.note_work(time, cause, &context),
                None if is_date_only => tracker.renew_on(time, &context),
                None => tracker.renew(time, &context),
            }
            series.pass_on_shift();
            for kind in [UNEXPLAINED_STEP, IMPLAUSIBLE_RECOVERY] {
                self.notices.set(kind, Some((&series.element, &series.parameter)), false, &mut out.notices);
            }
            self.report_step(at, plant, out);
            affects_wear = true;
        }
        if affects_wear && action.starts_a_life() {
            self.remember_index_lives(element, time, latest, plant);
        }
        self.note_work_for_anomalies(action, element, work.reason.as_deref(), latest) || affects_wear
    }

    #[cold]
    fn add_series(
        &mut self,
        at: usize,
        element: &str,
        parameter: &str,
        plant: &Plant,
        out: &mut Outputs,
    ) -> Result<usize, String> {
        if self.series.all.len() >= plant.limits.parameters {
            return Err(self.too_many("parameters", plant));
        }
        let element = self.intern_element(element, plant, out)?;
        self.series.all.insert(at, Series::new(element, parameter));
        self.describe_series(at, plant);
        Ok(at)
    }

    /// Gives a series its settings, and starts to track its wear if they describe it.
    pub(super) fn describe_series(&mut self, at: usize, plant: &Plant) {
        let series = &mut self.series.all[at];
        self.near_misses.add([&self.name, &series.element, &series.parameter], plant);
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
        let Series { element, parameter, tracker, as_condition, .. } = &mut self.series.all[at];
        if let Some(tracker) = tracker {
            tracker.follow(plant.conditions_of(&self.name, element, parameter));
            self.has_followers |= tracker.follower.is_some();
        }
        let is_condition = plant.conditions.is_condition(&self.name, element, parameter);
        *as_condition = is_condition.then(|| as_condition.take().unwrap_or_default());
    }

    fn intern_element(&mut self, element: &str, plant: &Plant, out: &mut Outputs) -> Result<Name, String> {
        if let Some(name) = self.elements.get(element) {
            return Ok(name.clone());
        }
        if self.elements.len() >= plant.limits.parameters {
            return Err(self.too_many("elements", plant));
        }
        let name = Name::from(element);
        let is_doubtful = is_placeholder(element) || self.elements.iter().any(|known| may_be_similar(known, element));
        self.elements.insert(name.clone());
        if is_doubtful {
            let notices = similar_elements(self.elements.iter().map(|name| &**name));
            self.notices.replace_all(SIMILAR_NAMES, notices, &mut out.notices);
        }
        self.add_tasks_of(&name, plant);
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
