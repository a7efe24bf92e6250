//! The stable bytes of outputs, settings and priors. See `stable_fields!` for how to add a field.

use wearline_models::lifetime::{FleetLifetime, LifetimePrior};
use wearline_models::wear::Priors;
use wearline_schemas::plant::{
    AlertSettings, Clock, Condition, Day, DowntimeSettings, Every, IndexSettings, IntensityAlert, IntensitySettings,
    Level, MachineSettings, Needs, Nominal, ParameterSettings, PlantSettings, Shift, Sign, SymptomSettings,
    TaskSettings, WearModel,
};
use wearline_schemas::{
    Action, Alert, AlertState, Basis, Chart, ElementProjection, MachineState, Notice, ParameterProjection, Projection,
    Reliability, Rule, Severity, Span, Status, StopKind, TaskProjection, Time,
};

use super::{StableBytes, stable_fields};

// Outputs. A projection's id is the hash of these bytes.
stable_fields!(
    Projection: id, machine, time, due, earliest, latest, element, basis, verdict, reliability, usage, elements, alerts;
    notices = Vec::new(), status = Status::Unknown, no_date = None, act_by = None, retired = None
);
stable_fields!(Notice: kind, element, parameter, message);
stable_fields!(
    ElementProjection: element, due, earliest, latest, basis, work, reliability, parameters;
    status = Status::Unknown, no_date = None, act_by = None, failure_chance = None, tasks = Vec::new()
);
stable_fields!(TaskProjection: task, due, last_done);
stable_fields!(
    ParameterProjection: parameter, unit, value, moving_range, wear, maintain_wear, speed_per_hour, mean_speed_due,
    power_law_coefficient, power_law_exponent, power_law_due, model, due, earliest, latest, limit_chance,
    skippable_inspections, life_start, life_inferred; last_good = None, stale = false, act_by = None,
    at_equal_load = None, normal_low = None, normal_high = None, learned = None
);
stable_fields!(
    Reliability: failures, micro_stops, operating_hours, downtime_hours, mtbf_hours, mttr_hours, availability,
    windowed_per_hour, beta, trend, chart
);
stable_fields!(Chart: per_hour, mean, moving_range, ucl, due);
stable_fields!(Alert: id, machine, element, parameter, time, rule, state, severity, message);

// Settings. A machine's state holds their hash, to notice when they change.
stable_fields!(PlantSettings: window, timezone, downtime, intensity, alerts, machine, parameter, index, symptom; task = Vec::new());
stable_fields!(DowntimeSettings: merge_gap, micro_stop, open_stop, shifts);
stable_fields!(Shift: days, start, end);
stable_fields!(IntensitySettings: alert, window);
stable_fields!(AlertSettings: horizon, silent_after);
stable_fields!(MachineSettings: name, shifts, merge_gap, micro_stop, horizon, silent_after, usage_rollover; aliases = Vec::new());
stable_fields!(
    ParameterSettings: machine, element, name, unit, nominal, maintain_at, limit, clock, model, work, valid,
    running_only, infer_replacements, out_of_control, baseline, normal, inspection_interval, failure_cost,
    replacement_cost, inspection_cost, inspection_risk; sensor_fault = true, anomaly = false,
    conditions = Vec::new(), start_up = None, delay = None, clear_at = None
);
stable_fields!(
    IndexSettings: machine, element, name, parameters, weights, maintain_at, clock, model, work, inspection_interval;
    conditions = Vec::new()
);
stable_fields!(SymptomSettings: machine, element, name, when, needs, hold, absent_after, verdict);
stable_fields!(TaskSettings: machine, element, name, every, clock, work, failure_cost, replacement_cost);
stable_fields!(Condition: element, parameter, is);
stable_fields!(LifetimePrior: machine, element, clock, failures_since, lifetime);
stable_fields!(
    FleetLifetime: scale, shape, oldest, failures, lives, is_renewed_by_failure, has_assumed_starts, rate,
    machine_variance
);

/// Implements [`StableBytes`] for an enum of words. The list is frozen: a listed variant is written as its position in
/// the list, and any newer one as its word.
macro_rules! stable_words {
    ($type:ident: $($variant:ident),+) => {
        impl StableBytes for $type {
            fn write(&self, out: &mut Vec<u8>) {
                let listed = [$($type::$variant),+];
                match listed.iter().position(|variant| variant == self) {
                    Some(position) => position.write(out),
                    None => (listed.len(), self.as_str()).write(out),
                }
            }
        }
    };
}

stable_words!(Action: Replace, Overhaul, Repair, Inspect);
stable_words!(AlertState: Raised, Cleared);
stable_words!(Basis: Wear, Intensity);
stable_words!(Clock: Operating, Calendar, Usage);
stable_words!(Day: Mon, Tue, Wed, Thu, Fri, Sat, Sun);
stable_words!(IntensityAlert: Change, Chart);
stable_words!(MachineState: Running, Idle, Planned, Fault, Off);
stable_words!(Rule: IntensityRising, MaintenanceDue, MaintenanceLevel, LimitReached, OutOfControl, Symptom, Silent);
stable_words!(Severity: Info, Warning, Critical);
stable_words!(Sign: Normal, High, Low, Absent);
stable_words!(Status: Critical, Due, Soon, Unknown, Ok);
stable_words!(StopKind: Failure, Planned, Idle);
stable_words!(WearModel: Auto, MeanSpeed, PowerLaw);

impl StableBytes for Time {
    fn write(&self, out: &mut Vec<u8>) {
        self.micros().write(out);
    }
}

impl StableBytes for Span {
    fn write(&self, out: &mut Vec<u8>) {
        self.micros().write(out);
    }
}

impl StableBytes for Level {
    fn write(&self, out: &mut Vec<u8>) {
        self.values().iter().for_each(|value| value.write(out));
    }
}

impl StableBytes for Nominal {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Nominal::First => out.push(0),
            Nominal::Value(value) => value.write(out),
        }
    }
}

impl StableBytes for Needs {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Needs::All => out.push(0),
            Needs::Any => out.push(1),
            Needs::AtLeast(count) => count.write(out),
        }
    }
}

impl StableBytes for Every {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Every::Span(span) => (0u32, span).write(out),
            Every::Usage(count) => (1u32, count).write(out),
            Every::Learned => 2u32.write(out),
        }
    }
}

impl StableBytes for Priors {
    fn write(&self, out: &mut Vec<u8>) {
        postcard::to_io(&self.hashed_fields(), &mut *out).expect("writing to a vector cannot fail");
        self.lifetimes().iter().for_each(|prior| ("lifetime", prior).write(out));
        for load in self.loads() {
            postcard::to_io(load, &mut *out).expect("writing to a vector cannot fail");
        }
    }
}
