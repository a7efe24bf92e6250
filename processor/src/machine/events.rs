//! What each kind of event does to a machine.

use wearline_schemas::{Action, Body, Event, Quality, Span, Time};

use super::{Machine, Outputs};
use crate::plant::Plant;
use crate::seen::{Sighting, mark};
use crate::series::Series;
use crate::timeline::{Entry, Kind};
use crate::wear::{Sample, Surroundings, Track};
use crate::{Name, Verdict};

/// An end further off than this, such as the year 9999, is how a database says that a stop has none yet.
const LONGEST_STOP: Span = Span::from_days(20 * 365);

impl Machine {
    /// The error is the reason for refusing the event.
    #[inline]
    pub(super) fn take(&mut self, plant: &Plant, event: &Event, out: &mut Outputs) -> Result<Verdict, String> {
        let (kind, end, reason) = match event.body {
            Body::Reading { element, parameter, value, quality } => {
                let at = match self.series.find(element, parameter) {
                    Ok(at) => at,
                    Err(at) => self.add_series(at, element, parameter, plant)?,
                };
                if self.repeats_an_id(event, [element, parameter]) {
                    return Ok(Verdict::Duplicate);
                }
                self.pass_time(plant, event.time, out);
                return Ok(self.take_reading(at, event.time, (quality == Quality::Good).then_some(value), plant, out));
            }
            Body::Usage { value } => return Ok(self.take_usage(event, value, plant, out)),
            Body::State { state, reason, .. } => (Kind::State(state), None, reason),
            Body::Stop { end, kind, reason, .. } => {
                (Kind::Stop(kind), end.filter(|end| *end - event.time <= LONGEST_STOP), reason)
            }
            Body::Maintenance { action, .. } => (Kind::Work(action), None, None),
        };
        let element = event.element().map(|element| self.name_element(element, plant)).transpose()?;
        // A stop with a known id is a correction, which the timeline tells from a repeat.
        let scope = match kind {
            Kind::State(state) => Some(state.as_str()),
            Kind::Work(action) => Some(action.as_str()),
            Kind::Stop(_) => None,
        };
        if scope.is_some_and(|scope| self.repeats_an_id(event, [event.element().unwrap_or_default(), scope])) {
            return Ok(Verdict::Duplicate);
        }
        let (reason, id) =
            (reason.map(|reason| self.timeline.share(reason)), event.id.map(|id| mark(&[id.as_bytes()])));
        Ok(self.take_entry(Entry { time: event.time, kind, end, element, reason, id }, plant, out))
    }

    /// One message's id may be on all of its events, so an id counts within a scope.
    #[inline]
    fn repeats_an_id(&mut self, event: &Event, scope: [&str; 2]) -> bool {
        let Some(id) = event.id else { return false };
        let id = mark(&[id.as_bytes(), scope[0].as_bytes(), scope[1].as_bytes()]);
        let is_known = self.ids.contains(id);
        if !is_known {
            self.ids.insert(id);
        }
        is_known
    }

    /// `value` is `None` for bad quality.
    #[inline]
    fn take_reading(&mut self, at: usize, time: Time, value: Option<f64>, plant: &Plant, out: &mut Outputs) -> Verdict {
        let (series, window) = (&mut self.series.all[at], self.profile.window);
        let opens_its_window =
            series.seen.is_newest(time) || !series.seen.holds_any(time.floor(window), time.floor(window) + window);
        let sighting = series.seen.insert(time);
        let is_new = match sighting {
            Sighting::New => true,
            Sighting::Repeat => false,
            Sighting::Unsure { shuffled } => match series.track.as_ref().and_then(|track| track.holds(time, window)) {
                Some(true) => return Verdict::Duplicate,
                Some(false) => true,
                None => shuffled,
            },
        };
        if let (true, Some(value), Some(track)) = (is_new, value, &mut series.track) {
            let just_before = time - Span::from_micros(1);
            let at_standstill = track.spec.settings.running_only && !self.timeline.runs_at(just_before, &self.profile);
            if at_standstill || !track.try_add(time, value) {
                self.fit_reading(
                    at,
                    Sample { time, value, windows: u32::from(opens_its_window) },
                    at_standstill,
                    plant,
                    out,
                );
            }
            self.series.all[at].is_unjudged = true;
        }
        self.is_unjudged |= is_new;
        sighting.verdict()
    }

    fn fit_reading(&mut self, at: usize, reading: Sample, at_standstill: bool, plant: &Plant, out: &mut Outputs) {
        // A parameter that lags behind the machine, as in a backlog, closes its own windows.
        let Series { is_unjudged, track, .. } = &self.series.all[at];
        if *is_unjudged && track.as_ref().is_some_and(|track| track.is_past_open_window(reading.time)) {
            self.close_window(plant, out);
        }
        if let Some(track) = &mut self.series.all[at].track {
            track.add(reading, at_standstill, &Surroundings::new(&mut self.timeline, &self.usage, &self.profile));
        }
    }

    fn take_usage(&mut self, event: &Event, count: f64, plant: &Plant, out: &mut Outputs) -> Verdict {
        if self.repeats_an_id(event, ["", "usage"]) {
            return Verdict::Duplicate;
        }
        self.pass_time(plant, event.time, out);
        let verdict = self.usage.add(event.time, count, self.profile.usage_rollover);
        if !self.profile.is_recording {
            self.usage.settle();
        }
        self.is_described = true;
        self.is_unjudged |= verdict == Verdict::New;
        verdict
    }

    fn take_entry(&mut self, entry: Entry, plant: &Plant, out: &mut Outputs) -> Verdict {
        let (time, kind, element) = (entry.time, entry.kind, entry.element.clone());
        self.pass_time(plant, time, out);
        if self.timeline.repeats(&entry) {
            return Verdict::Duplicate;
        }
        if matches!(kind, Kind::Work(_)) && self.is_unjudged {
            // What was read before the work is judged before it.
            self.judge(plant, None, out);
        }
        let failures = self.failures();
        let verdict = self.timeline.add(entry, &self.profile);
        if !self.profile.is_recording {
            self.timeline.settle(&self.profile);
        }
        (self.is_described, self.is_unjudged) = (true, true);
        match kind {
            Kind::Work(action) => {
                self.work_on(element.as_deref(), action, time, plant);
                let outlooks = self.judge(plant, Some(time), out);
                self.publish(plant, Some(outlooks), out);
            }
            // In a flood of alarms, only the one that makes a failure is worth a projection of its own.
            _ if self.failures() != failures => {
                self.judge_intensity(plant, time, out);
                self.publish(plant, None, out);
            }
            _ => {}
        }
        verdict
    }

    fn failures(&mut self) -> u64 {
        self.timeline.catch_up(&self.profile);
        self.timeline.present().accounts.machine.failures
    }

    fn work_on(&mut self, element: Option<&str>, action: Action, time: Time, plant: &Plant) {
        let around = Surroundings::new(&mut self.timeline, &self.usage, &self.profile);
        let concerned =
            self.series.all.iter_mut().filter(|series| element.is_none_or(|element| *series.element == *element));
        for track in concerned.filter_map(|series| series.track.as_mut()) {
            match action {
                Action::Replace | Action::Overhaul => track.renew(time, &around),
                Action::Repair => track.restart_chart(time),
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
        let element = self.name_element(element, plant)?;
        self.series.all.insert(at, Series::new(element, parameter));
        self.describe_series(at, plant);
        Ok(at)
    }

    pub(super) fn describe_series(&mut self, at: usize, plant: &Plant) {
        let series = &mut self.series.all[at];
        match (plant.spec(&self.name, &series.element, &series.parameter), &mut series.track) {
            (spec, Some(track)) => track.bind(spec.unwrap_or_else(|| plant.member.clone())),
            (Some(spec), track @ None) => {
                let track = track.insert(Box::new(Track::new(spec)));
                let around = Surroundings::new(&mut self.timeline, &self.usage, &self.profile);
                around.clocks.timeline.renewals(&series.element).for_each(|time| track.renew(time, &around));
                self.is_described = true;
            }
            (None, None) => {}
        }
    }

    fn name_element(&mut self, element: &str, plant: &Plant) -> Result<Name, String> {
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
