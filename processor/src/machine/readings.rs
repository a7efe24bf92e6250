//! What a reading does to a machine: deduplication, the notices about its id and time, and the fit.

use wearline_schemas::{Quality, Span, Time};

use super::budget::Urgency;
use super::{Machine, Outputs};
use crate::context::MachineContext;
use crate::deduplication::{Fingerprint, Novelty};
use crate::notices::{FROZEN_CLOCK, REUSED_ID, Repetitions};
use crate::plant::Plant;
use crate::series::Series;
use crate::verdict::Verdict;
use crate::wear::Sample;

/// A reading without the names of its series.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub time: Time,
    pub value: f64,
    pub quality: Quality,
    pub id_hash: Option<u64>,
}

impl Machine {
    #[inline]
    pub(super) fn apply_reading(&mut self, at: usize, reading: Reading, plant: &Plant, out: &mut Outputs) -> Verdict {
        let Reading { time, value, quality, id_hash } = reading;
        let (series, window) = (&mut self.series.all[at], self.profile.window);
        let opens_its_window = series.timestamps.is_newest(time)
            || !series.timestamps.holds_any(time.floor(window), time.floor(window) + window);
        let fingerprint = Fingerprint::new(time, value, quality == Quality::Good, id_hash);
        let (verdict, shares_time) = match series.fingerprints.insert(&mut series.timestamps, time, fingerprint) {
            Novelty::New { shares_time } => (Verdict::New, shares_time),
            Novelty::Duplicate => return Verdict::Duplicate,
            // The windows keep no id and no quality, so they can tell only about a reading that has neither.
            Novelty::Unsure { .. }
                if id_hash.is_none()
                    && quality == Quality::Good
                    && series.repetitions.is_none()
                    && series.tracker.as_ref().is_some_and(|tracker| tracker.shows(time, value, window)) =>
            {
                return Verdict::Duplicate;
            }
            // The windows may still show that the fit does not have it.
            Novelty::Unsure { shares_time: false }
                if series.tracker.as_ref().is_some_and(|tracker| tracker.holds(time, window) == Some(false)) =>
            {
                series.fingerprints.push(fingerprint, &series.timestamps);
                (Verdict::PossibleDuplicate, false)
            }
            Novelty::Unsure { .. } => {
                if let Some(repetitions) = series.repetitions.as_mut().filter(|each| each.may_be_freezing())
                    && series.timestamps.newest() == Some(time)
                {
                    repetitions.note_time(true);
                    let name = Some((&series.element, &*series.parameter));
                    self.notices.set(FROZEN_CLOCK, name, repetitions.has_frozen_clock(), &mut out.notices);
                    self.needs_evaluation |= repetitions.has_frozen_clock();
                }
                series.tracker.iter_mut().for_each(|tracker| tracker.note_unused_arrival());
                return Verdict::PossibleDuplicate;
            }
        };
        let is_unusual = shares_time || id_hash.is_some() || series.repetitions.is_some();
        if series.as_condition.is_some() && quality == Quality::Good {
            series.note_as_condition(time, value, &plant.member.settings, window);
        }
        if let (Quality::Good, Some(tracker)) = (quality, &mut series.tracker) {
            let at_standstill = tracker.spec.settings.running_only && {
                self.timeline.refresh(&self.profile);
                !self.timeline.runs_at(time - Span::from_micros(1), &self.profile)
            };
            let is_starting = tracker.spec.settings.start_up.is_some_and(|span| {
                !MachineContext::new(&mut self.timeline, &self.usage, &self.profile).has_run_for(span, time)
            });
            if !is_starting && (at_standstill || !tracker.try_add(time, value)) {
                let sample = Sample { time, value, windows: u32::from(opens_its_window) };
                self.fit_reading(at, sample, at_standstill, shares_time, plant, out);
            }
            self.series.all[at].needs_evaluation = true;
        } else if let Some(tracker) = &mut series.tracker {
            tracker.note_unusable(Sample::reading(time, value));
        }
        self.standstill.reading = self.standstill.reading.max(Some(time));
        self.needs_evaluation = true;
        self.earn(time);
        if is_unusual {
            self.note_repetitions(at, reading, shares_time, plant, out);
        }
        verdict
    }

    fn fit_reading(
        &mut self,
        at: usize,
        reading: Sample,
        at_standstill: bool,
        shares_time: bool,
        plant: &Plant,
        out: &mut Outputs,
    ) {
        let Some(reading) = self.prepare_load(at, reading, out) else { return };
        // A parameter that lags behind the machine, as in a backlog, closes its own windows.
        let Series { needs_evaluation, tracker, .. } = &self.series.all[at];
        if tracker.as_ref().is_some_and(|tracker| tracker.is_past_open_window(reading.time)) {
            if *needs_evaluation {
                self.close_own_window(at, plant, out);
            }
            if self.series.all[at].is_watched() {
                self.observe_own_window(at, plant, out);
            }
        }
        let Some(tracker) = &mut self.series.all[at].tracker else { return };
        let has_reached_level = !at_standstill && tracker.note_arrival(reading, shares_time, self.profile.window);
        tracker.add(reading, at_standstill, &MachineContext::new(&mut self.timeline, &self.usage, &self.profile));
        self.series.all[at].pass_on_shift();
        self.report_step(at, plant, out);
        if has_reached_level {
            self.evaluate_series(at, plant, out);
        }
    }

    fn close_own_window(&mut self, at: usize, plant: &Plant, out: &mut Outputs) {
        if self.can_afford(Urgency::Routine) {
            self.flush(plant, out);
        } else {
            self.evaluate_series(at, plant, out);
        }
    }

    fn note_repetitions(&mut self, at: usize, reading: Reading, shares_time: bool, plant: &Plant, out: &mut Outputs) {
        let series = &mut self.series.all[at];
        let repetitions = series.repetitions.get_or_insert_default();
        repetitions.note_id(reading.id_hash);
        repetitions.note_time(shares_time && series.timestamps.newest() == Some(reading.time));
        let repetitions = **repetitions;
        series.repetitions.take_if(|repetitions| **repetitions == Repetitions::default());
        let name = Some((&series.element, &*series.parameter));
        self.notices.set(REUSED_ID, name, repetitions.has_reused_id(), &mut out.notices);
        self.notices.set(FROZEN_CLOCK, name, repetitions.has_frozen_clock(), &mut out.notices);
        if repetitions.completes_frozen_window() {
            self.close_own_window(at, plant, out);
        }
    }
}
