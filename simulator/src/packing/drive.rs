//! A packer's main drive, whose signals follow the load, the shifts and the time of day.
//!
//! It has its own random streams, so it changes nothing else that the packer sends.

use std::f64::consts::TAU;

use rand::RngExt;
use rand_distr::StandardNormal;
use wearline_schemas::{Action, Body, Quality, Span};

use super::elements::{MOTOR, WearSpec};
use super::part::{FinalCondition, FittedPart};
use super::{DEFAULT_MACHINES, HISTORY_DAYS};
use crate::{SeededRng, round_to_three_decimals, seeded_rng};

const SHIFT: Span = Span::from_minutes(8 * 60);
/// The load of each pack size, in percent. Each shift packs one size, and the night shift always the smallest.
const PRODUCT_LOADS: [f64; 3] = [60.0, 80.0, 100.0];
const LOAD_NOISE: f64 = 1.0;
/// The motor draws this share of its full-load current with no load.
const NO_LOAD_CURRENT: f64 = 0.35;

/// The hall is warmest in the middle of the second shift.
const HALL_DEGREES: f64 = 20.0;
const HALL_SWING_DEGREES: f64 = 4.0;
const FULL_LOAD_RISE_DEGREES: f64 = 35.0;
/// The oil's time constant.
const WARM_UP_HOURS: f64 = 0.75;
const TEMPERATURE_NOISE: f64 = 0.3;

const HEALTHY_VIBRATION: f64 = 1.8;
const VIBRATION_NOISE: f64 = 0.06;
/// On these days the vibration of every sixth packer grows, until its gearbox is repaired.
const FAULTY_GEARBOX_DAYS: std::ops::Range<i64> = HISTORY_DAYS - 4..HISTORY_DAYS + 5;
const FAULTY_GEARBOX_PACKER: usize = 3;
const VIBRATION_GROWTH_PER_DAY: f64 = 0.4;

/// The crew greases each gearbox a week before its task is due.
const GREASING_DAYS: i64 = 28;
/// The day of each packer's first greasing. That of the second packer is its next work at the end of the history.
const FIRST_GREASING_DAYS: [i64; DEFAULT_MACHINES] = [2, 16, 4, 6, 8, 10];

/// The settings of the motor's current follow those of its wear, so `conditions` belongs to that entry.
const SETTINGS: &str = r#"conditions = ["load"]

[[parameter]]
machine = "packer-*"
element = "motor"
name = "load"
unit = "%"

[[parameter]]
machine = "packer-*"
element = "gearbox"
name = "oil_temperature"
unit = "°C"
maintain_at = 75.0
limit = 90.0

[[parameter]]
machine = "packer-*"
element = "gearbox"
name = "vibration"
unit = "mm/s"
anomaly = true

[[task]]
machine = "packer-*"
element = "gearbox"
name = "grease"
every = "35d"
clock = "calendar"
"#;

pub(super) fn settings() -> String {
    MOTOR.settings() + SETTINGS
}

/// All times are counted from the start of the simulation, which is the start of a morning shift.
pub(super) struct Drive {
    motor: FittedPart,
    has_faulty_gearbox: bool,
    first_greasing_day: i64,
    /// How much warmer the oil was than the hall at `updated`.
    oil_rise: f64,
    updated: Span,
    /// The load of the shift that `updated` lies in.
    load: f64,
    life_rng: SeededRng,
    product_rng: SeededRng,
    noise_rng: SeededRng,
}

impl Drive {
    pub(super) fn new(packer: usize, seed: u64) -> Drive {
        let mut life_rng = seeded_rng(seed, packer, 2);
        let condition = FinalCondition { used_share: life_rng.random_range(0.2..0.5), replaced_in_days: None };
        Drive {
            motor: FittedPart::new(&MOTOR, condition, &mut life_rng),
            has_faulty_gearbox: packer % DEFAULT_MACHINES == FAULTY_GEARBOX_PACKER,
            first_greasing_day: FIRST_GREASING_DAYS[packer % DEFAULT_MACHINES],
            oil_rise: 0.0,
            updated: Span::ZERO,
            load: PRODUCT_LOADS[PRODUCT_LOADS.len() - 1],
            life_rng,
            product_rng: seeded_rng(seed, packer, 3),
            noise_rng: seeded_rng(seed, packer, 4),
        }
    }

    /// Moves on to `time`. The packer has run all the way since the last call, or not at all.
    pub(super) fn advance(&mut self, time: Span, has_run: bool) {
        while self.updated < time {
            let next_shift = self.updated.micros() / SHIFT.micros() + 1;
            let shift_end = Span::from_micros(next_shift * SHIFT.micros());
            let until = shift_end.min(time);
            let steady_rise = if has_run { FULL_LOAD_RISE_DEGREES * self.load / 100.0 } else { 0.0 };
            let decay = (-(until - self.updated).hours() / WARM_UP_HOURS).exp();
            self.oil_rise = steady_rise + (self.oil_rise - steady_rise) * decay;
            self.updated = until;
            if until == shift_end {
                let is_night = next_shift % 3 == 2;
                let product = if is_night { 0 } else { self.product_rng.random_range(0..PRODUCT_LOADS.len()) };
                self.load = PRODUCT_LOADS[product];
            }
        }
    }

    /// The work that is done in the cleaning before `day`.
    pub(super) fn maintain(&mut self, day: i64, operating_hours: f64, emit: &mut dyn FnMut(Body<'_>)) {
        let mut work = |action, element, task| {
            emit(Body::Maintenance { action, element: Some(element), parameter: None, task });
        };
        if day % GREASING_DAYS == self.first_greasing_day {
            work(Action::Service, "gearbox", Some("grease"));
        }
        if self.motor.replace_if_due(day, operating_hours, &mut self.life_rng) {
            work(Action::Replace, MOTOR.element, None);
        }
        if self.has_faulty_gearbox && day == FAULTY_GEARBOX_DAYS.end {
            work(Action::Repair, "gearbox", None);
        }
    }

    /// The readings at the time of the last [`Drive::advance`].
    pub(super) fn measure(&mut self, operating_hours: f64, emit: &mut dyn FnMut(Body<'_>)) {
        let days = self.updated.hours() / 24.0;
        let full_load_current = self.motor.measure(operating_hours, &mut self.noise_rng);
        let mut noise = |deviation: f64| deviation * self.noise_rng.sample::<f64, _>(StandardNormal);
        let load = self.load + noise(LOAD_NOISE);
        let current = full_load_current * (NO_LOAD_CURRENT + (1.0 - NO_LOAD_CURRENT) * load / 100.0);
        let hall = HALL_DEGREES - HALL_SWING_DEGREES * (TAU * days).cos();
        let is_faulty = self.has_faulty_gearbox && FAULTY_GEARBOX_DAYS.contains(&(days as i64));
        let growth = if is_faulty { VIBRATION_GROWTH_PER_DAY * (days - FAULTY_GEARBOX_DAYS.start as f64) } else { 0.0 };
        let WearSpec { element: motor, parameter: motor_current, .. } = MOTOR;
        for (element, parameter, value) in [
            (motor, "load", load),
            (motor, motor_current, current),
            ("gearbox", "oil_temperature", hall + self.oil_rise + noise(TEMPERATURE_NOISE)),
            ("gearbox", "vibration", HEALTHY_VIBRATION + growth + noise(VIBRATION_NOISE)),
        ] {
            emit(Body::Reading { element, parameter, value: round_to_three_decimals(value), quality: Quality::Good });
        }
    }
}
