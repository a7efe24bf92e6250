//! A dairy's milk-packing line. Its packers run, fail, wait, are cleaned daily and get new parts.
//!
//! After [`HISTORY`], each of six packers in a row is in a different condition.

mod elements;
mod part;

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use wearline_schemas::{Action, Body, Event, MachineState, Quality, Span, Time};

use super::{Machine, Random, Simulation, random};
use elements::{DOSER, ELEMENTS, Element, FILM_FEED, PNEUMATICS, TRANSVERSE_SEAL};
use part::{Part, Standing};

pub const HISTORY_DAYS: i64 = 42;
pub const HISTORY: Span = Span::from_days(HISTORY_DAYS);
pub const CONDITIONS: usize = 6;
pub const SEED: u64 = 1;

const CLEANING: Span = Span::from_minutes(120);
const WAITS_PER_HOUR: f64 = 0.04;
const WAIT_REASONS: [&str; 3] = ["waiting for milk", "film roll change", "crates full"];
const MEDIAN_REPAIR_HOURS: f64 = 0.25;
const MEDIAN_WAIT_HOURS: f64 = 0.4;

/// Every sixth packer's pneumatics fail far more often on these days, until they are replaced.
const TROUBLED_DAYS: std::ops::Range<i64> = HISTORY_DAYS - 6..HISTORY_DAYS + 3;
const TROUBLED_FAILURES_PER_HOUR: f64 = 0.6;
const TROUBLED_PACKER: usize = 2;

/// What sets a packer apart at the end of the history. Every other part is in the first half of its life.
fn standing(packer: usize, element: usize) -> Option<Standing> {
    let (used_share, replaced_in_days) = match (packer % CONDITIONS, element) {
        (0, FILM_FEED) => (0.93, Some(3)),
        (1, FILM_FEED) => (0.15, None),
        (TROUBLED_PACKER, PNEUMATICS) => (0.55, Some(TROUBLED_DAYS.end - HISTORY_DAYS)),
        (3, TRANSVERSE_SEAL) => (0.8, None),
        (4, DOSER) => (1.05, Some(4)),
        _ => return None,
    };
    Some(Standing { used_share, replaced_in_days })
}

/// The settings that describe these machines.
pub fn settings() -> String {
    let entry = |element: &Element| {
        let Element { name, parameter, unit, nominal, maintain_at, limit, .. } = element;
        format!(
            "\n[[parameter]]\nmachine = \"packer-*\"\nelement = \"{name}\"\nname = \"{parameter}\"\nunit = \"{unit}\"\n\
             nominal = {nominal:?}\nmaintain_at = {maintain_at:?}\nlimit = {limit:?}\n"
        )
    };
    "[alerts]\nhorizon = \"3d\"\n".to_owned() + &ELEMENTS.iter().map(entry).collect::<String>()
}

pub fn name(index: usize) -> String {
    format!("packer-{}", index + 1)
}

pub fn simulation(machines: usize, seed: u64, start: Time) -> Simulation {
    Simulation::of((0..machines).map(|index| Packer::new(index, seed, start)))
}

struct Packer {
    name: String,
    start: Time,
    troubled: bool,
    parts: [Part; ELEMENTS.len()],
    state: MachineState,
    since: Time,
    until: Time,
    /// Up to `since`.
    operating_hours: f64,
    /// Two streams, so that stops and replacements do not depend on how often readings are taken.
    fate: Random,
    noise: Random,
}

impl Packer {
    fn new(index: usize, seed: u64, start: Time) -> Packer {
        let mut fate = random(seed, index, 0);
        let parts = std::array::from_fn(|element| {
            let ordinary = Standing { used_share: fate.random_range(0.2..0.5), replaced_in_days: None };
            Part::new(&ELEMENTS[element], standing(index, element).unwrap_or(ordinary), &mut fate)
        });
        Packer {
            name: name(index),
            start,
            troubled: index % CONDITIONS == TROUBLED_PACKER,
            parts,
            state: MachineState::Off,
            since: start,
            until: start,
            operating_hours: 0.0,
            fate,
            noise: random(seed, index, 1),
        }
    }

    fn day(&self) -> i64 {
        (self.since - self.start).micros() / Span::from_days(1).micros()
    }

    fn day_end(&self) -> Time {
        self.start + Span::from_days(self.day() + 1)
    }

    fn failures_per_hour(&self, element: usize) -> f64 {
        let troubled = self.troubled && element == PNEUMATICS && TROUBLED_DAYS.contains(&self.day());
        if troubled { TROUBLED_FAILURES_PER_HOUR } else { ELEMENTS[element].failures_per_hour }
    }

    fn stops_per_hour(&self) -> f64 {
        WAITS_PER_HOUR + (0..ELEMENTS.len()).map(|element| self.failures_per_hour(element)).sum::<f64>()
    }

    /// Leaves the present state, at its end.
    fn change(&mut self, tell: &mut dyn FnMut(Event<'_>)) {
        if self.state == MachineState::Running {
            self.operating_hours += (self.until - self.since).hours();
        }
        self.since = self.until;
        if self.state == MachineState::Planned {
            self.replace_parts(tell);
        }
        let cleaning_start = self.day_end() - CLEANING;
        let (state, element, reason);
        if self.since >= cleaning_start {
            (state, element, reason) = (MachineState::Planned, None, Some("cleaning"));
            self.until = self.day_end();
        } else {
            let hours;
            (state, element, reason, hours) = match self.state {
                MachineState::Running => self.draw_stop(),
                _ => (MachineState::Running, None, None, self.fate.sample::<f64, _>(Exp1) / self.stops_per_hour()),
            };
            self.until = cleaning_start.min(self.since + Span::from_seconds((hours * 3600.0).ceil().max(1.0) as i64));
        }
        self.state = state;
        tell(Event { machine: &self.name, time: self.since, id: None, body: Body::State { state, element, reason } });
    }

    /// A stop's state, element, reason and hours.
    fn draw_stop(&mut self) -> (MachineState, Option<&'static str>, Option<&'static str>, f64) {
        let spread = (0.7 * self.fate.sample::<f64, _>(StandardNormal)).exp();
        let reason = [0, 0, 0, 1, 1, 2][self.fate.random_range(0..6)];
        let mut lot = self.fate.random::<f64>() * self.stops_per_hour();
        for (index, element) in ELEMENTS.iter().enumerate() {
            lot -= self.failures_per_hour(index);
            if lot < 0.0 {
                let hours = MEDIAN_REPAIR_HOURS * spread;
                return (MachineState::Fault, Some(element.name), Some(element.reasons[reason]), hours);
            }
        }
        (MachineState::Idle, None, Some(WAIT_REASONS[reason]), MEDIAN_WAIT_HOURS * spread)
    }

    fn replace_parts(&mut self, tell: &mut dyn FnMut(Event<'_>)) {
        let day = self.day();
        for part in &mut self.parts {
            if part.replace_if_due(day, self.operating_hours, &mut self.fate) {
                let body = Body::Maintenance { action: Action::Replace, element: Some(part.element.name) };
                tell(Event { machine: &self.name, time: self.since, id: None, body });
            }
        }
    }
}

impl Machine for Packer {
    fn name(&self) -> &str {
        &self.name
    }

    fn advance(&mut self, time: Time, tell: &mut dyn FnMut(Event<'_>)) {
        while self.until <= time {
            self.change(tell);
        }
        if self.state != MachineState::Running {
            return;
        }
        let operating_hours = self.operating_hours + (time - self.since).hours();
        for part in &self.parts {
            let Element { name: element, parameter, .. } = *part.element;
            let value = part.measure(operating_hours, &mut self.noise);
            let body = Body::Reading { element, parameter, value, quality: Quality::Good };
            tell(Event { machine: &self.name, time, id: None, body });
        }
    }
}
