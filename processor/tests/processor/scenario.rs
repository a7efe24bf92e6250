//! Turns any bytes into valid settings and events, runs them, and checks what must always hold.
//!
//! The test in `fuzz.rs` gives it seeded random bytes, and the fuzz target `processor` gives it libFuzzer's.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use wearline_processor::{Machine, Outputs, Plant, Verdict};
use wearline_schemas::{
    Action, AlertState, Body, Event, Limits, MachineState, Output, Quality, Span, StopKind, Tick, Time,
};

const ELEMENTS: [&str; 2] = ["bearing", "belt"];
const PARAMETERS: [&str; 2] = ["play", "heat"];
const SPANS: [&str; 8] = ["1m", "1h", "1s", "1d", "7m", "30d", "1ms", "3650d"];
const LEVELS: [&str; 9] = [
    "nominal = 0\nmaintain_at = 8\nlimit = 10",
    "maintain_at = 8\nlimit = 10",
    "nominal = 12\nmaintain_at = 4\nlimit = 1",
    "nominal = 5\nmaintain_at = [2, 8]\nlimit = [0, 10]",
    "limit = [1, 9]",
    "maintain_at = 6",
    "nominal = 0\nlimit = 1e-300",
    "nominal = -1e308\nlimit = 1e308",
    "",
];
const EXTREMES: [f64; 10] = [0.0, -0.0, 5e-324, 1e-300, 9999.0, -127.0, 1e29, -1e29, f64::MAX, f64::MIN];
/// Four parameters, and a timeline whose tail is full.
const MAX_STATE_BYTES: usize = 100_000;

/// The input, as a series of choices. When it runs out, every choice is the first.
struct Choices<'a>(&'a [u8]);

impl Choices<'_> {
    fn below(&mut self, count: usize) -> usize {
        self.0.split_off_first().map_or(0, |byte| usize::from(*byte) % count)
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == count - 1
    }

    /// Each key is left out half of the time.
    fn keys(&mut self, text: &mut String, keys: &[(&str, &[&str])]) {
        for (key, values) in keys {
            if self.one_in(2) {
                let value = self.pick(values);
                let quote =
                    if value.ends_with(char::is_alphabetic) && !["true", "false"].contains(&value) { "'" } else { "" };
                writeln!(text, "{key} = {quote}{value}{quote}").unwrap();
            }
        }
    }

    /// `None` if the keys contradict each other.
    fn plant(&mut self) -> Option<Plant> {
        let (clocks, models) = (["operating", "calendar", "usage"], ["auto", "mean-speed", "power-law"]);
        let shifts = ["[{ start = '22:00', end = '06:00' }]", "[{ days = ['sun'], start = '02:00', end = '02:01' }]"];
        let text = &mut String::new();
        self.keys(text, &[("window", &SPANS), ("timezone", &["Europe/Berlin", "Pacific/Apia"])]);
        text.push_str("[downtime]\n");
        self.keys(text, &[("merge_gap", &SPANS), ("micro_stop", &SPANS), ("open_stop", &SPANS), ("shifts", &shifts)]);
        text.push_str("[intensity]\n");
        self.keys(text, &[("alert", &["chart", "change"]), ("window", &SPANS)]);
        text.push_str("[alerts]\n");
        self.keys(text, &[("horizon", &SPANS), ("silent_after", &SPANS)]);
        text.push_str("[[machine]]\n");
        self.keys(text, &[("usage_rollover", &["10", "65536", "1e308", "1e-300"])]);
        for name in PARAMETERS {
            if self.one_in(8) {
                continue;
            }
            writeln!(text, "[[parameter]]\nname = '{name}'\n{}", self.pick(&LEVELS)).unwrap();
            self.keys(text, &[("clock", &clocks), ("model", &models), ("inspection_interval", &SPANS)]);
            self.keys(text, &[("valid", &["[-1, 20]", "[-1e308, 1e308]"]), ("normal", &["[2, 6]"])]);
            self.keys(text, &[("running_only", &["true", "false"]), ("infer_replacements", &["false"])]);
            self.keys(text, &[("out_of_control", &["true"]), ("baseline", &["2", "5"])]);
            let costs = ["0", "10", "1e308"];
            self.keys(text, &[("failure_cost", &costs), ("replacement_cost", &costs), ("inspection_cost", &costs)]);
        }
        if self.one_in(2) {
            text.push_str("[[index]]\nname = 'health'\nparameters = ['play', 'heat']\n");
            self.keys(text, &[("maintain_at", &["0.7", "1e-300"]), ("clock", &clocks), ("model", &models)]);
        }
        if self.one_in(3) {
            text.push_str("[[symptom]]\nname = 'rub'\nwhen = [{ parameter = 'play', is = 'high' }, ");
            text.push_str("{ element = 'belt', parameter = 'heat', is = 'absent' }]\n");
            self.keys(text, &[("needs", &["any"]), ("hold", &SPANS), ("absent_after", &SPANS)]);
        }
        Plant::new(toml::from_str(text).expect(text), Limits::default(), None).ok()
    }
}

/// Sends events that mostly follow one another in time and value, as a plant's do.
struct Sender {
    now: Time,
    step: Span,
    value: f64,
    slope: f64,
    /// One event in this many is extreme, or far out of order.
    calm: usize,
    reading_share: usize,
}

impl Sender {
    fn time(&mut self, choices: &mut Choices) -> Time {
        self.now = self.now + self.step;
        if !choices.one_in(self.calm) {
            return self.now;
        }
        let back = Span::from_micros(self.step.micros().saturating_mul(choices.below(256) as i64) / 3);
        let time = choices.pick(&[self.now - back, self.now - back, self.now + back, self.now + Span::from_micros(1)]);
        if choices.one_in(32) { choices.pick(&[Time::MIN, Time::MAX, Time::EPOCH]) } else { time }
    }

    fn value(&mut self, choices: &mut Choices) -> f64 {
        self.value = (self.value + self.slope).rem_euclid(12.0);
        if choices.one_in(self.calm) { choices.pick(&EXTREMES) } else { self.value + 0.05 * choices.below(3) as f64 }
    }

    fn event(&mut self, choices: &mut Choices) -> Event<'static> {
        let (time, element) = (self.time(choices), choices.pick(&[ELEMENTS[0], ELEMENTS[0], ELEMENTS[1]]));
        let named = Some(element).filter(|_| !choices.one_in(3));
        let body = match choices.below(self.reading_share + 5) {
            0 => {
                use MachineState::{Fault, Idle, Off, Planned, Running};
                let state = choices.pick(&[Running, Running, Running, Fault, Fault, Idle, Planned, Off]);
                Body::State { state, element: named, reason: None, signal: None }
            }
            1 | 2 => {
                let length = choices.pick(&[0, 1, 60, 60, 4000, 600_000_000]);
                let end = Some(time + Span::from_seconds(length)).filter(|_| !choices.one_in(8));
                let kind = choices.pick(&[StopKind::Failure, StopKind::Failure, StopKind::Idle, StopKind::Planned]);
                Body::Stop { end, kind, element: named, reason: choices.pick(&[None, Some("jam")]) }
            }
            3 if choices.one_in(4) => {
                let action = choices.pick(&[Action::Replace, Action::Overhaul, Action::Repair, Action::Inspect]);
                Body::Maintenance { action, element: named, parameter: None, task: None }
            }
            3 | 4 => Body::Usage { value: self.value(choices) },
            _ => {
                let quality = if choices.one_in(32) { Quality::Bad } else { Quality::Good };
                Body::Reading { element, parameter: choices.pick(&PARAMETERS), value: self.value(choices), quality }
            }
        };
        Event { id: choices.one_in(8).then(|| choices.pick(&["a", "b", "c"])), ..Event::new("m", time, body) }
    }
}

fn saved(machine: &Machine) -> Vec<u8> {
    let mut bytes = Vec::new();
    machine.save(&mut bytes);
    assert!(bytes.len() < MAX_STATE_BYTES, "{} bytes of state", bytes.len());
    bytes
}

/// Looks at the figures and at the numbers in messages.
fn assert_finite(output: &impl std::fmt::Debug) {
    let text = format!("{output:?}");
    let mut words = text.split(|each: char| !each.is_alphanumeric());
    assert!(!words.any(|word| word == "NaN" || word == "inf"), "{text}");
}

/// Panics if the processor does, or breaks one of its promises.
pub(crate) fn check(input: &[u8]) {
    let choices = &mut Choices(input);
    let Some(mut plant) = choices.plant() else { return };
    let start =
        choices.pick(&[1_767_571_200_000_000, 1_792_886_400_000_000, 0, Time::MIN.micros(), Time::MAX.micros()]);
    let mut sender =
        Sender { now: Time::clamped(start), step: Span::ZERO, value: 0.0, slope: 0.0, calm: 1, reading_share: 0 };
    // The second is loaded from its saved state after each round. That must change nothing.
    let mut machines = [Machine::new("m", &plant), Machine::new("m", &plant)];
    let mut open = BTreeMap::new();
    while !choices.0.is_empty() {
        let seconds = choices.pick(&[60, 60, 3600, 1, 0, 86_400, 20, -60, -3600, 40_000_000]);
        (sender.step, sender.slope) = (Span::from_seconds(seconds), choices.pick(&[0.01, 0.1, 0.0, -0.05, 1.0, 5.0]));
        (sender.calm, sender.reading_share) = (choices.pick(&[256, 256, 16, 2]), choices.pick(&[250, 250, 20, 0]));
        let events: Vec<_> = (0..choices.pick(&[5, 1, 20, 60, 200])).map(|_| sender.event(choices)).collect();
        let quiet = choices.one_in(2).then(|| Span::from_days(choices.pick(&[0, 1, 100_000])));
        let [steady, restarted] = machines.each_mut().map(|machine| {
            let mut out = Outputs { with_projections: true, ..Outputs::default() };
            let verdicts: Vec<Verdict> = events.iter().map(|event| machine.apply(&plant, event, &mut out)).collect();
            if let Some(quiet) = quiet {
                machine.tick(&plant, &Tick { machine: "m".to_owned(), after: machine.newest(), quiet }, &mut out);
            }
            (verdicts, out.items, out.notices)
        });
        assert!(steady == restarted, "a restart changed the outputs");
        for output in &steady.1 {
            if let Output::Alert(alert) = output {
                assert_finite(alert);
                let key = (alert.rule, alert.element.clone(), alert.parameter.clone());
                match alert.state {
                    AlertState::Raised => assert_eq!(open.insert(key, alert.id.clone()), None, "{alert:?}"),
                    AlertState::Cleared => assert_eq!(open.remove(&key).as_ref(), Some(&alert.id), "{alert:?}"),
                }
            }
        }
        steady.1.iter().rev().step_by(8).for_each(assert_finite);
        let projection = machines[1].projection(&plant);
        assert_eq!(projection.alerts.len(), open.len());
        assert_finite(&(projection, machines[1].detail(&plant)));
        if let Some(changed) = choices.one_in(3).then(|| choices.plant()).flatten() {
            plant = changed;
            machines[0] = Machine::load(&saved(&machines[0]), &plant).unwrap();
        }
        machines[1] = Machine::load(&saved(&machines[1]), &plant).unwrap();
    }
}
