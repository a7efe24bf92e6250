//! A seeded machine that sends every kind of event, for the properties that must hold of any log.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{Action, MachineState, StopKind};

use crate::support::*;

pub(crate) const SETTINGS: &str = "
    window = '1h'
    timezone = 'Europe/Berlin'
    [downtime]
    merge_gap = '10m'
    micro_stop = '5m'
    shifts = [{ start = '02:00', end = '23:00' }]
    [alerts]
    silent_after = '5h'
    horizon = '2d'
    [[parameter]]
    element = 'bearing'
    name = 'play'
    nominal = 0
    maintain_at = 8
    limit = 10
    inspection_interval = '1d'
    [[parameter]]
    element = 'bearing'
    name = 'heat'
    maintain_at = [20, 80]
    limit = [10, 90]
    normal = [30, 60]
    out_of_control = true
    clock = 'usage'
    [[parameter]]
    element = 'belt'
    name = 'tension'
    maintain_at = 42
    limit = 40
    clock = 'calendar'
    [[index]]
    element = 'bearing'
    name = 'health'
    parameters = ['play', 'heat']
    [[symptom]]
    element = 'bearing'
    name = 'friction'
    when = [{ parameter = 'heat', is = 'high' }]
    hold = '2h'
";

pub(crate) struct Simulated {
    pub hours: f64,
    /// Between readings.
    pub step_hours: f64,
    pub life_hours: f64,
    /// Jittered times, spikes, silences, and replacements that nobody enters.
    pub is_rough: bool,
}

impl Simulated {
    /// In order of time.
    pub(crate) fn events(&self, seed: u64) -> Vec<StaticEvent> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (mut events, mut now, mut renewed) = (vec![replace(0.0, "bearing")], 0.0, 0.0);
        while now < self.hours {
            now += self.step_hours * if self.is_rough { random.random_range(0.9..1.1) } else { 1.0 };
            if self.is_rough && random.random_bool(0.005) {
                now += 9.0;
            }
            if now - renewed > self.life_hours {
                renewed = now;
                events.extend((!self.is_rough || random.random_bool(0.7)).then(|| replace(now, "bearing")));
            }
            let wear = (now - renewed) / self.life_hours;
            let spike = if self.is_rough && random.random_bool(0.01) { 25.0 } else { 0.0 };
            events.extend([
                play(now, 9.0 * wear * wear + spike + random.random_range(0.0..0.1)),
                reading(now, "bearing", "heat", 45.0 + 20.0 * wear + random.random_range(0.0..1.0)),
                reading(now, "belt", "tension", 50.0 - 6.0 * now / self.hours + random.random_range(0.0..0.1)),
                usage(now, (now * 400.0).round() % 65_536.0),
            ]);
            events.extend(self.stops(now + 0.3 * self.step_hours, &mut random));
        }
        events.sort_by_key(|event| event.time);
        events
    }

    fn stops(&self, start: f64, random: &mut ChaCha8Rng) -> Vec<StaticEvent> {
        let end = start + random.random_range(0.0..1.5_f64).powi(2);
        let element = ["bearing", "belt", "seal"][random.random_range(0..3)];
        match random.random_range(0..40) {
            0 | 1 => vec![failure(start, end, element)],
            2 => vec![stop(start, None, StopKind::Failure, Some(element)), failure(start, end, element)],
            3 => vec![state(start, MachineState::Fault, Some(element)), running(end)],
            4 => vec![state(start, MachineState::Idle, None), running(end)],
            5 => vec![stop(start, Some(end), StopKind::Planned, None)],
            6 => vec![stop(start, None, StopKind::Failure, None), work(end, Action::Inspect, None), running(end)],
            _ => Vec::new(),
        }
    }
}
