//! One machine with one wearing element, whose habits are drawn at random.

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use wearline_schemas::{Action, Body, Event, MachineState, Quality, Span, StopKind, Time};

use crate::{round_to_three_decimals, seeded_rng};

const ELEMENT: &str = "bearing";
pub(super) const PARAMETER: &str = "vibration";
/// 2026-01-05, in days since 1970.
const START_DAY: i64 = 20_458;
/// `maintain_at` lies this far along the way from nominal to the limit.
const MAINTENANCE_WEAR: f64 = 0.8;

/// A history with no flaw. It ends somewhere between the middle of the element's life and well past its limit.
pub struct CleanHistory {
    /// The plant's settings, as TOML.
    pub settings: String,
    /// In order of time.
    pub events: Vec<Event<'static>>,
    /// The value of a new element.
    pub nominal: f64,
    /// The value at which it fails.
    pub limit: f64,
}

impl CleanHistory {
    /// Readings come every half hour to every week. Stops come as states or as records, and half of the machines have
    /// a usage counter.
    pub fn new(seed: u64) -> CleanHistory {
        let mut rng = seeded_rng(seed, 0, 2);
        let interval: f64 = [0.5, 1.0, 1.0, 4.0, 24.0, 168.0][rng.random_range(0..6)];
        let life =
            interval * if interval < 24.0 { rng.random_range(200.0..400.0) } else { rng.random_range(40.0..100.0) };
        let (end, exponent) = (life * rng.random_range(0.5..1.4), [1.0, 1.0, 1.5, 2.0][rng.random_range(0..4)]);
        let (nominal, span) = [(0.0, 10.0), (1.5, 9.5), (40.0, 45.0)][rng.random_range(0..3)];
        let noise = span * rng.random_range(0.002..0.015);
        let (sends_states, has_counter, measures_at_rest): (bool, bool, bool) = rng.random();
        let clock = if has_counter && rng.random() { "usage" } else { "operating" };
        let first_count = rng.random_range(1000.0..50_000.0_f64).round();

        let time = |hours: f64| Time::EPOCH + Span::from_days(START_DAY) + Span::from_seconds((hours * 3600.0) as i64);
        let event = |hours: f64, body| Event::new("pump-1", time(hours), body);
        let state = |state, element| Body::State { state, element, reason: None, signal: None };
        let reading = |element, parameter, value| Body::Reading {
            element,
            parameter,
            value: round_to_three_decimals(value),
            quality: Quality::Good,
        };
        let mut events =
            vec![event(0.0, Body::Maintenance { action: Action::Replace, element: None, parameter: None, task: None })];
        let (mut now, mut operating, mut next_reading) = (0.0, 0.0, 0.5 * interval);
        while operating < end {
            let run = (life / 15.0 * (0.2 + rng.sample::<f64, _>(Exp1))).min(end - operating + 1e-6);
            let rest = if operating + run < end { life / 120.0 * (0.2 + rng.sample::<f64, _>(Exp1)) } else { 0.0 };
            let (stop, restart, is_failure) = (now + run, now + run + rest, rng.random_bool(0.6));
            if rest > 0.0 && sends_states {
                let stopped =
                    if is_failure { state(MachineState::Fault, Some("seal")) } else { state(MachineState::Idle, None) };
                events.extend([event(stop, stopped), event(restart, state(MachineState::Running, None))]);
            } else if rest > 0.0 {
                let kind = if is_failure { StopKind::Failure } else { StopKind::Idle };
                events.push(event(stop, Body::Stop { end: Some(time(restart)), kind, element: None, reason: None }));
            }
            while next_reading < restart {
                let age = operating + (next_reading - now).min(run);
                let [one, other]: [f64; 2] = [rng.sample(StandardNormal), rng.sample(StandardNormal)];
                let value = nominal + span * MAINTENANCE_WEAR * (age / life).powf(exponent) + noise * one;
                if next_reading < stop || measures_at_rest {
                    events.push(event(next_reading, reading(ELEMENT, PARAMETER, value)));
                    events.push(event(next_reading, reading("motor", "current", 12.0 + 0.2 * other)));
                }
                let count = first_count + (60.0 * age).round();
                events.extend(has_counter.then(|| event(next_reading, Body::Usage { value: count })));
                next_reading += interval;
            }
            (now, operating) = (restart, operating + run);
        }
        events.sort_by_key(|event| event.time);
        let (level, limit, horizon) = (nominal + MAINTENANCE_WEAR * span, nominal + span, (life / 10.0).ceil());
        let settings = format!(
            "[alerts]\nhorizon = '{horizon}h'\n\n[[parameter]]\nname = '{PARAMETER}'\nnominal = {nominal:?}\n\
             maintain_at = {level:?}\nlimit = {limit:?}\nclock = '{clock}'\n\n[[parameter]]\nname = 'current'\n"
        );
        CleanHistory { settings, events, nominal, limit }
    }
}
