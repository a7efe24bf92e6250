//! A dairy's milk-packing line. Its packers run, fail, wait, are cleaned daily and get new parts.
//!
//! After [`HISTORY`], each of six consecutive packers is in a different, scripted condition.

mod drive;
mod elements;
mod part;

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use wearline_schemas::{Action, Body, Event, MachineState, Quality, Span, Time};

use super::{SeededRng, SimulatedMachine, Simulation, seeded_rng};
use drive::Drive;
use elements::{DOSER, ELEMENTS, FILM_FEED, LONGITUDINAL_SEAL, PNEUMATICS, TRANSVERSE_SEAL, WearSpec};
use part::{FinalCondition, FittedPart};

/// [`HISTORY`] in days.
pub const HISTORY_DAYS: i64 = 42;
/// The simulated time from the start until each packer is in its scripted condition.
pub const HISTORY: Span = Span::from_days(HISTORY_DAYS);
/// The number of scripted conditions. Packer `i` is in condition `i % DEFAULT_MACHINES`.
pub const DEFAULT_MACHINES: usize = 6;
/// The default seed, which the demo uses.
pub const SEED: u64 = 1;

const CLEANING: Span = Span::from_minutes(120);
const WAITS_PER_HOUR: f64 = 0.04;
const WAIT_REASONS: [&str; 3] = ["waiting for milk", "film roll change", "crates full"];
const MEDIAN_REPAIR_HOURS: f64 = 0.25;
const MEDIAN_WAIT_HOURS: f64 = 0.4;

/// Every sixth packer's pneumatics fail far more often on these days, until they are replaced.
const FAULTY_PNEUMATICS_DAYS: std::ops::Range<i64> = HISTORY_DAYS - 6..HISTORY_DAYS + 3;
const FAULTY_PNEUMATICS_FAILURES_PER_HOUR: f64 = 0.6;
const FAULTY_PNEUMATICS_PACKER: usize = 2;

/// In the demo, one sensor of the packer that has no scripted condition repeats its last value on these days.
const STUCK_SENSOR_DAYS: std::ops::Range<i64> = HISTORY_DAYS - 4..HISTORY_DAYS + 3;
const STUCK_SENSOR_PACKER: usize = 5;

/// The scripted condition of a part at the end of the history. Parts without one are in the first half of their life.
fn final_condition(packer: usize, element: usize) -> Option<FinalCondition> {
    let (used_share, replaced_in_days) = match (packer % DEFAULT_MACHINES, element) {
        (0, FILM_FEED) => (0.93, Some(3)),
        (1, FILM_FEED) => (0.15, None),
        (FAULTY_PNEUMATICS_PACKER, PNEUMATICS) => (0.55, Some(FAULTY_PNEUMATICS_DAYS.end - HISTORY_DAYS)),
        (3, TRANSVERSE_SEAL) => (0.8, None),
        (4, DOSER) => (1.05, Some(4)),
        _ => return None,
    };
    Some(FinalCondition { used_share, replaced_in_days })
}

/// The `[alerts]` table and the entries that describe these machines, as TOML.
pub fn settings() -> String {
    let wear: String = ELEMENTS.iter().map(|element| element.wear.settings()).collect();
    format!("[alerts]\nhorizon = \"3d\"\n{wear}{}", drive::settings())
}

/// The name of the packer at `index`: `packer-1` for 0.
pub fn name(index: usize) -> String {
    format!("packer-{}", index + 1)
}

/// Creates a line of `machines` packers, whose first day begins at `start`.
pub fn simulation(machines: usize, seed: u64, start: Time) -> Simulation {
    Simulation::of((0..machines).map(|index| Packer::new(index, seed, start)))
}

/// Creates the demo's line: the default one, in which a sensor also sticks for the last days of the history.
pub fn demo_simulation(start: Time) -> Simulation {
    Simulation::of((0..DEFAULT_MACHINES).map(|index| Packer {
        sticking_sensor:
            (index == STUCK_SENSOR_PACKER).then_some(StickingSensor { element: LONGITUDINAL_SEAL, held: None }),
        ..Packer::new(index, SEED, start)
    }))
}

struct StickingSensor {
    element: usize,
    /// The value that it repeats while it is stuck.
    held: Option<f64>,
}

impl StickingSensor {
    fn read(&mut self, true_value: f64, day: i64) -> f64 {
        if STUCK_SENSOR_DAYS.contains(&day) { *self.held.get_or_insert(true_value) } else { true_value }
    }
}

struct Packer {
    name: String,
    start: Time,
    has_faulty_pneumatics: bool,
    sticking_sensor: Option<StickingSensor>,
    parts: [FittedPart; ELEMENTS.len()],
    drive: Drive,
    state: MachineState,
    /// When the current state began.
    since: Time,
    /// When the current state will end.
    until: Time,
    /// Total running time up to `since`.
    operating_hours: f64,
    /// Separate from `noise_rng`, so that stops and replacements do not depend on how often readings are taken.
    event_rng: SeededRng,
    noise_rng: SeededRng,
}

impl Packer {
    fn new(index: usize, seed: u64, start: Time) -> Packer {
        let mut event_rng = seeded_rng(seed, index, 0);
        let parts = std::array::from_fn(|element| {
            let ordinary = FinalCondition { used_share: event_rng.random_range(0.2..0.5), replaced_in_days: None };
            FittedPart::new(
                &ELEMENTS[element].wear,
                final_condition(index, element).unwrap_or(ordinary),
                &mut event_rng,
            )
        });
        Packer {
            name: name(index),
            start,
            has_faulty_pneumatics: index % DEFAULT_MACHINES == FAULTY_PNEUMATICS_PACKER,
            sticking_sensor: None,
            parts,
            drive: Drive::new(index, seed),
            state: MachineState::Off,
            since: start,
            until: start,
            operating_hours: 0.0,
            event_rng,
            noise_rng: seeded_rng(seed, index, 1),
        }
    }

    fn day(&self) -> i64 {
        (self.since - self.start).micros() / Span::from_days(1).micros()
    }

    fn day_end(&self) -> Time {
        self.start + Span::from_days(self.day() + 1)
    }

    fn failures_per_hour(&self, element: usize) -> f64 {
        let is_faulty =
            self.has_faulty_pneumatics && element == PNEUMATICS && FAULTY_PNEUMATICS_DAYS.contains(&self.day());
        if is_faulty { FAULTY_PNEUMATICS_FAILURES_PER_HOUR } else { ELEMENTS[element].failures_per_hour }
    }

    fn stops_per_hour(&self) -> f64 {
        WAITS_PER_HOUR + (0..ELEMENTS.len()).map(|element| self.failures_per_hour(element)).sum::<f64>()
    }

    /// Ends the current state at `until`, and starts the next one.
    fn enter_next_state(&mut self, emit: &mut dyn FnMut(Event<'_>)) {
        if self.state == MachineState::Running {
            self.operating_hours += (self.until - self.since).hours();
        }
        self.drive.advance(self.until - self.start, self.state == MachineState::Running);
        self.since = self.until;
        if self.state == MachineState::Planned {
            self.replace_parts(emit);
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
                _ => (MachineState::Running, None, None, self.event_rng.sample::<f64, _>(Exp1) / self.stops_per_hour()),
            };
            self.until = cleaning_start.min(self.since + Span::from_seconds((hours * 3600.0).ceil().max(1.0) as i64));
        }
        self.state = state;
        emit(Event::new(&self.name, self.since, Body::State { state, element, reason, signal: None }));
    }

    /// Draws a random stop: its state, element, reason and length in hours.
    fn draw_stop(&mut self) -> (MachineState, Option<&'static str>, Option<&'static str>, f64) {
        let spread = (0.7 * self.event_rng.sample::<f64, _>(StandardNormal)).exp();
        let reason = [0, 0, 0, 1, 1, 2][self.event_rng.random_range(0..6)];
        let mut draw = self.event_rng.random::<f64>() * self.stops_per_hour();
        for (index, element) in ELEMENTS.iter().enumerate() {
            draw -= self.failures_per_hour(index);
            if draw < 0.0 {
                let hours = MEDIAN_REPAIR_HOURS * spread;
                return (MachineState::Fault, Some(element.wear.element), Some(element.reasons[reason]), hours);
            }
        }
        (MachineState::Idle, None, Some(WAIT_REASONS[reason]), MEDIAN_WAIT_HOURS * spread)
    }

    fn replace_parts(&mut self, emit: &mut dyn FnMut(Event<'_>)) {
        let day = self.day();
        for part in &mut self.parts {
            if part.replace_if_due(day, self.operating_hours, &mut self.event_rng) {
                let body = Body::Maintenance {
                    action: Action::Replace,
                    element: Some(part.spec.element),
                    parameter: None,
                    task: None,
                };
                emit(Event::new(&self.name, self.since, body));
            }
        }
        let (machine, time) = (&self.name, self.since);
        self.drive.maintain(day, self.operating_hours, &mut |body| emit(Event::new(machine, time, body)));
    }
}

impl SimulatedMachine for Packer {
    fn name(&self) -> &str {
        &self.name
    }

    fn advance(&mut self, time: Time, emit: &mut dyn FnMut(Event<'_>)) {
        while self.until <= time {
            self.enter_next_state(emit);
        }
        if self.state != MachineState::Running {
            return;
        }
        let operating_hours = self.operating_hours + (time - self.since).hours();
        let day = self.day();
        for (index, part) in self.parts.iter().enumerate() {
            let WearSpec { element, parameter, .. } = *part.spec;
            let mut value = part.measure(operating_hours, &mut self.noise_rng);
            if let Some(sensor) = self.sticking_sensor.as_mut().filter(|sensor| sensor.element == index) {
                value = sensor.read(value, day);
            }
            let body = Body::Reading { element, parameter, value, quality: Quality::Good };
            emit(Event::new(&self.name, time, body));
        }
        self.drive.advance(time - self.start, true);
        self.drive.measure(operating_hours, &mut |body| emit(Event::new(&self.name, time, body)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The JSON of each event in a history with a reading every two hours.
    fn history(mut simulation: Simulation) -> Vec<String> {
        let mut lines = Vec::new();
        for step in 0..HISTORY_DAYS * 12 {
            for machine in &mut simulation.machines {
                machine.advance(Time::EPOCH + Span::from_minutes(120 * step), &mut |event| {
                    let mut json = Vec::new();
                    event.write_json(&mut json);
                    lines.push(String::from_utf8(json).unwrap());
                });
            }
        }
        lines
    }

    #[test]
    fn the_demo_differs_from_the_default_line_only_in_one_stuck_sensor() {
        let (plain, demo) =
            (history(simulation(DEFAULT_MACHINES, SEED, Time::EPOCH)), history(demo_simulation(Time::EPOCH)));
        assert_eq!(plain.len(), demo.len());
        let changed: Vec<_> =
            demo.iter().zip(&plain).filter(|(demo, plain)| demo != plain).map(|pair| pair.0).collect();
        assert!(changed.len() > 30, "{}", changed.len());
        let value = |line: &str| line.split_once("\"value\":").unwrap().1.to_owned();
        for line in &changed {
            assert!(line.contains("packer-6") && line.contains("heater_resistance"), "{line}");
            assert_eq!(value(line), value(changed[0]));
        }
    }
}
