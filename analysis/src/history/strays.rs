//! Turns events with stray dates into rejects, such as those of a reset clock or a mistyped year.
//!
//! A date is judged only against the other dates of the history, so the result is the same on any day.

use std::collections::HashMap;
use std::io;
use std::mem::{Discriminant, discriminant};
use std::ops::RangeInclusive;

use rayon::prelude::*;
use wearline_processor::reject_event;
use wearline_schemas::{Body, Event, Span, StopKind, Time};

use super::clusters::{self, Cluster, FEW, GAP, MANY};
use super::{History, SpooledRejects};

/// A gap is out of character for a kind of event if this many of them would usually fall into it.
const MISSING_EVENTS: f64 = 30.0;
const YEAR: Span = Span::from_minutes(525_960);
const YEAR_TOLERANCE: Span = Span::from_days(7);

/// Events that come at a rate of their own: the readings of one parameter, failures, or another type of event.
#[derive(PartialEq, Eq, Hash)]
enum EventKind {
    Reading(String, String),
    Stop(Discriminant<StopKind>),
    State,
    Usage,
    Maintenance,
}

impl EventKind {
    fn of(event: &Event) -> EventKind {
        match event.body {
            Body::Reading { element, parameter, .. } => EventKind::Reading(element.to_owned(), parameter.to_owned()),
            Body::Stop { kind, .. } => EventKind::Stop(discriminant(&kind)),
            Body::State { .. } => EventKind::State,
            Body::Usage { .. } => EventKind::Usage,
            Body::Maintenance { .. } | Body::Withdrawal { .. } => EventKind::Maintenance,
        }
    }
}

impl History {
    /// Afterwards the events, the period and the machines are as if the strays had never been read.
    pub(super) fn reject_strays(&mut self) -> io::Result<()> {
        if self.period().is_none_or(|(first, last)| last - first <= GAP) {
            return Ok(());
        }
        let of_machines: Vec<_> =
            (0..self.machines.len()).into_par_iter().map(|at| self.clusters(at)).collect::<io::Result<_>>()?;
        let of_plant = clusters::merged(of_machines.concat());
        let Some(plant_period) = clusters::period(clusters::without_far_ones(&of_plant)) else { return Ok(()) };
        let believed = of_machines.par_iter().enumerate().map(|(at, all)| self.believed_period(at, all, &plant_period));
        let believed: Vec<_> = believed.collect::<io::Result<_>>()?;

        for (at, period) in believed.iter().enumerate() {
            if *period != clusters::period(&of_machines[at]) {
                self.reject_outside(at, period.as_ref(), &plant_period)?;
            }
        }
        for (machine, period) in self.all.iter_mut().zip(believed) {
            machine.period = period.map(RangeInclusive::into_inner);
        }
        self.list_machines();
        Ok(())
    }

    fn clusters(&self, machine: usize) -> io::Result<Vec<Cluster>> {
        let mut found = Vec::new();
        self.for_each_event(machine, |event| clusters::add(&mut found, event.time))?;
        Ok(clusters::merged(found))
    }

    /// `None` if all of the machine's events are strays.
    fn believed_period(
        &self,
        machine: usize,
        all: &[Cluster],
        plant_period: &RangeInclusive<Time>,
    ) -> io::Result<Option<RangeInclusive<Time>>> {
        // A few events cannot outvote each other, so the other machines decide.
        let mut near = all.to_vec();
        near.retain(|cluster| clusters::times(all) >= MANY || plant_period.contains(&cluster.first));
        let near = clusters::without_far_ones(&near);
        let is_large = |cluster: &Cluster| cluster.times >= MANY;
        let Some((from, to)) = near.iter().position(is_large).zip(near.iter().rposition(is_large)) else {
            return Ok(clusters::period(near));
        };
        let core = near[from].first..=near[to].last;
        let from = if self.are_mistyped(machine, &near[..from], &core)? { from } else { 0 };
        let to = if self.are_mistyped(machine, &near[to + 1..], &core)? { to } else { near.len() - 1 };
        Ok(clusters::period(&near[from..=to]))
    }

    /// Whether the clusters on one side of `core` are a few events, of kinds that are otherwise frequent.
    fn are_mistyped(&self, machine: usize, outer: &[Cluster], core: &RangeInclusive<Time>) -> io::Result<bool> {
        let Some(period) = clusters::period(outer) else { return Ok(false) };
        let is_plausible = match clusters::times(outer) {
            1 => true,
            count => count <= FEW && outer.iter().all(|cluster| fits_in_another_year(cluster.first, core)),
        };
        if !is_plausible {
            return Ok(false);
        }
        let (mut outer_kinds, mut in_core) = (Vec::new(), HashMap::<EventKind, Cluster>::new());
        self.for_each_event(machine, |event| {
            if period.contains(&event.time) {
                outer_kinds.push(EventKind::of(&event));
            } else if core.contains(&event.time) {
                let seen = in_core.entry(EventKind::of(&event)).or_insert(Cluster::at(event.time));
                seen.extend(event.time.max(seen.last));
            }
        })?;
        let is_earlier = period.end() < core.start();
        let gap = if is_earlier { *core.start() - *period.end() } else { *period.start() - *core.end() };
        let is_frequent = |seen: &Cluster| {
            seen.times >= MANY && MISSING_EVENTS * (seen.last - seen.first).hours() <= gap.hours() * seen.times as f64
        };
        // Early maintenance says when a part was installed.
        let is_installation = is_earlier && outer_kinds.contains(&EventKind::Maintenance);
        Ok(!is_installation && outer_kinds.iter().all(|kind| in_core.get(kind).is_some_and(is_frequent)))
    }

    fn reject_outside(
        &mut self,
        machine: usize,
        believed: Option<&RangeInclusive<Time>>,
        plant_period: &RangeInclusive<Time>,
    ) -> io::Result<()> {
        let (whose, period) = believed.map_or(("the history's", plant_period), |period| ("this machine's", period));
        let reason = format!(
            "its date is far from {whose} other events, which run from {} to {}; a clock was probably reset, or the \
             year mistyped. Correct the date, or remove the row",
            period.start().date(),
            period.end().date()
        );
        let (mut rejects, mut outcome) = (SpooledRejects::default(), Ok(()));
        self.for_each_event(machine, |event| {
            if outcome.is_ok() && !believed.is_some_and(|period| period.contains(&event.time)) {
                outcome = self.spool_reject(&reject_event(&event, "history", &reason, None), &mut rejects);
            }
        })?;
        outcome?;
        self.event_count -= rejects.count;
        self.add_rejects(rejects)
    }
}

/// Whether the same day of another year falls within `period`.
fn fits_in_another_year(time: Time, period: &RangeInclusive<Time>) -> bool {
    let into_period = (time - *period.start() + YEAR_TOLERANCE).micros().rem_euclid(YEAR.micros());
    into_period <= (*period.end() - *period.start()).micros() + 2 * YEAR_TOLERANCE.micros()
}
