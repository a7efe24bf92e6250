//! Short ways to write events and to read what they cause. Times are hours from Monday 2026-01-05, 00:00 UTC.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use wearline_models::wear::Priors;
use wearline_processor::{Machine, Outputs, Plant, Verdict};
use wearline_schemas::{
    Action, Alert, AlertState, Body, Event, Limits, MachineState, Output, ParameterProjection, Projection, Quality,
    Reliability, Rule, Span, StopKind, Tick, Time,
};

pub(crate) type StaticEvent = Event<'static>;

pub(crate) const MINUTE: f64 = 1.0 / 60.0;
pub(crate) const SECOND: f64 = 1.0 / 3600.0;

/// One parameter that wears from 0, is due at 8 and fails at 10. Further keys may follow.
pub(crate) const BEARING: &str =
    "[[parameter]]\nelement = 'bearing'\nname = 'play'\nnominal = 0\nmaintain_at = 8\nlimit = 10\n";

pub(crate) fn at(hours: f64) -> Time {
    "2026-01-05T00:00:00Z".parse::<Time>().unwrap() + Span::from_hours(hours)
}

pub(crate) fn hour_of(time: Option<Time>) -> f64 {
    (time.expect("a date") - at(0.0)).hours()
}

fn event(hours: f64, body: Body<'static>) -> StaticEvent {
    Event::new("m", at(hours), body)
}

pub(crate) fn reading(hours: f64, element: &'static str, parameter: &'static str, value: f64) -> StaticEvent {
    event(hours, Body::Reading { element, parameter, value, quality: Quality::Good })
}

pub(crate) fn play(hours: f64, value: f64) -> StaticEvent {
    reading(hours, "bearing", "play", value)
}

/// One reading of the bearing's play at each of these hours.
pub(crate) fn hourly(hours: std::ops::RangeInclusive<u32>, mut value: impl FnMut(f64) -> f64) -> Vec<StaticEvent> {
    hours.map(f64::from).map(|hour| play(hour, value(hour))).collect()
}

pub(crate) fn state(hours: f64, state: MachineState, element: Option<&'static str>) -> StaticEvent {
    event(hours, Body::State { state, element, reason: None, signal: None })
}

pub(crate) fn running(hours: f64) -> StaticEvent {
    state(hours, MachineState::Running, None)
}

pub(crate) fn stop(start: f64, end: Option<f64>, kind: StopKind, element: Option<&'static str>) -> StaticEvent {
    event(start, Body::Stop { end: end.map(at), kind, element, reason: None })
}

pub(crate) fn failure(start: f64, end: f64, element: &'static str) -> StaticEvent {
    stop(start, Some(end), StopKind::Failure, Some(element))
}

pub(crate) fn work(hours: f64, action: Action, element: Option<&'static str>) -> StaticEvent {
    event(hours, Body::Maintenance { action, element, parameter: None, task: None })
}

pub(crate) fn replace(hours: f64, element: &'static str) -> StaticEvent {
    work(hours, Action::Replace, Some(element))
}

pub(crate) fn usage(hours: f64, value: f64) -> StaticEvent {
    event(hours, Body::Usage { value })
}

pub(crate) fn with_id(id: &'static str, event: StaticEvent) -> StaticEvent {
    Event { id: Some(id), ..event }
}

pub(crate) fn plant_with(settings: &str, priors: Option<Priors>) -> Plant {
    Plant::new(toml::from_str(settings).unwrap(), Limits::default(), priors).unwrap()
}

pub(crate) fn plant(settings: &str) -> Plant {
    plant_with(settings, None)
}

/// A machine with its plant and everything that it has output.
pub(crate) struct Rig {
    pub plant: Plant,
    pub machine: Machine,
    pub out: Outputs,
}

impl Rig {
    pub(crate) fn of(name: &str, plant: Plant) -> Rig {
        Rig {
            machine: Machine::new(name, &plant),
            plant,
            out: Outputs { with_projections: true, ..Outputs::default() },
        }
    }

    pub(crate) fn new(settings: &str) -> Rig {
        Rig::of("m", plant(settings))
    }

    /// Sends the events, and a tick.
    pub(crate) fn after(settings: &str, events: impl IntoIterator<Item = StaticEvent>) -> Rig {
        let mut rig = Rig::new(settings);
        rig.feed(events);
        rig
    }

    pub(crate) fn send(&mut self, event: Event) -> Verdict {
        self.machine.apply(&self.plant, &event, &mut self.out)
    }

    /// Sends the events, and a tick.
    pub(crate) fn feed<'a>(&mut self, events: impl IntoIterator<Item = Event<'a>>) {
        for event in events {
            self.send(event);
        }
        self.tick(0.0);
    }

    pub(crate) fn tick(&mut self, quiet_hours: f64) {
        let (machine, after) = (self.machine.name().to_owned(), self.machine.newest());
        self.machine.tick(&self.plant, &Tick { machine, after, quiet: Span::from_hours(quiet_hours) }, &mut self.out);
    }

    pub(crate) fn saved(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.machine.save(&mut bytes);
        bytes
    }

    pub(crate) fn restart(&mut self) {
        self.machine = Machine::load(&self.saved(), &self.plant).unwrap();
    }

    pub(crate) fn restart_with(&mut self, settings: &str) {
        self.plant = plant(settings);
        self.restart();
    }

    pub(crate) fn projection(&mut self) -> Projection {
        self.machine.projection(&self.plant)
    }

    pub(crate) fn reliability(&mut self) -> Reliability {
        self.projection().reliability
    }

    pub(crate) fn failures_of(&mut self, element: &str) -> u64 {
        let elements = self.projection().elements;
        elements.iter().find(|each| each.element == element).map_or(0, |each| each.reliability.failures)
    }

    pub(crate) fn parameter(&mut self, name: &str) -> ParameterProjection {
        let mut parameters = self.projection().elements.into_iter().flat_map(|element| element.parameters);
        parameters.find(|each| each.parameter == name).expect("the parameter has a projection")
    }

    pub(crate) fn alerts(&self) -> Vec<&Alert> {
        self.out
            .items
            .iter()
            .filter_map(|item| if let Output::Alert(alert) = item { Some(alert) } else { None })
            .collect()
    }

    pub(crate) fn published(&self) -> Vec<&Projection> {
        self.out
            .items
            .iter()
            .filter_map(|item| if let Output::Projection(each) = item { Some(&**each) } else { None })
            .collect()
    }

    /// The kinds of the notices that were raised, each once.
    pub(crate) fn raised_notices(&self) -> Vec<&str> {
        let kinds = self.out.notices.iter().map(|notice| notice.kind.as_str());
        kinds.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    /// The hours at which a rule's alerts were raised, and those at which they were cleared.
    pub(crate) fn history(&self, rule: Rule) -> (Vec<f64>, Vec<f64>) {
        let hours = |state| {
            let alerts = self.alerts().into_iter().filter(|alert| (alert.rule, alert.state) == (rule, state));
            alerts.map(|alert| hour_of(Some(alert.time))).collect()
        };
        (hours(AlertState::Raised), hours(AlertState::Cleared))
    }
}

#[track_caller]
pub(crate) fn near(found: impl Into<Option<f64>>, expected: f64, tolerance: f64) {
    let found = found.into().expect("a known figure");
    assert!((found - expected).abs() <= tolerance, "found {found}, expected {expected} ± {tolerance}");
}

/// The rows of a CSV file with the columns machine, element, parameter, time and value.
pub(crate) fn readings_in(text: &str) -> Vec<Event<'_>> {
    let rows = text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    rows.map(|row| {
        Event::new(
            row[0],
            row[3].parse().unwrap(),
            Body::Reading {
                element: row[1],
                parameter: row[2],
                value: row[4].parse().unwrap(),
                quality: Quality::Good,
            },
        )
    })
    .collect()
}

/// Seeded noise with a bell shape and this standard deviation.
pub(crate) fn noise(seed: u64, deviation: f64) -> impl FnMut() -> f64 {
    let mut rng = StdRng::seed_from_u64(seed);
    move || deviation * ((0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0)
}

/// Hourly readings that wear by 0.01 an hour, so that the bearing is due at hour 800.
pub(crate) fn wearing(hours: std::ops::RangeInclusive<u32>, deviation: f64) -> Vec<StaticEvent> {
    let mut noise = noise((*hours.start()).into(), deviation);
    hourly(hours, |hour| 0.01 * hour + noise())
}
