//! What a seed sends, and the settings that it runs under.

use std::path::Path;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::json;
use wearline_common::log::{MachineCommand, Note, QuarantineAction};
use wearline_config::Settings;
use wearline_schemas::{Reject, Span, Time};

const MACHINES: [&str; 3] = ["motor-1", "motor-2", "lathe"];
const INPUT_COUNT: usize = 100;
/// Processing a reading of this value panics.
pub(crate) const POISON: f64 = 6.66;

#[derive(Clone)]
pub(crate) struct Input {
    pub key: String,
    pub payload: Vec<u8>,
    /// Where its one row must end up. A command has none.
    pub table: Option<&'static str>,
}

impl Input {
    /// Bytes that cannot be read are known by their offset, so each copy in the log is a reject of its own.
    pub(crate) fn may_repeat(&self) -> bool {
        !self.payload.starts_with(b"{\"broken")
    }

    /// Only an event is forwarded to its machine's partition.
    pub(crate) fn is_event(&self) -> bool {
        self.table.is_some_and(|table| table != "rejects")
    }
}

/// Distinct records in order of time, but for one stretch that is shuffled. They straddle midnight.
pub(crate) fn inputs(random: &mut ChaCha8Rng) -> Vec<Input> {
    let mut time: Time = "2026-01-05T23:58:00Z".parse().unwrap();
    let mut wear = [0.0; MACHINES.len()];
    let has_poison = random.random_bool(0.3);
    let input = |index: usize| {
        let which = random.random_range(0..MACHINES.len());
        let machine = MACHINES[which];
        let reading = |machine: &str, parameter: &str, time: Time, value: f64| json!({"machine": machine, "element": "belt", "parameter": parameter, "time": time, "value": value});
        let note = |note: Note, table| Input { key: note.record().key, payload: note.record().payload, table };
        let kind = random.random_range(0..40);
        // Some readings share the time of the event before them.
        if kind < 34 {
            time = time + Span::from_micros(random.random_range(2_000_000..4_000_000));
        }
        let (event, table) = match kind {
            0 => {
                return Input {
                    key: machine.into(),
                    payload: format!("{{\"broken\": {index}").into(),
                    table: Some("rejects"),
                };
            }
            1 => {
                let reject = Reject::new("mqtt", "plant/x", "unreadable", &index.to_le_bytes(), Some(time));
                return note(Note::Reject(reject), Some("rejects"));
            }
            2 | 3 if has_poison => {
                let action = *[QuarantineAction::Release, QuarantineAction::Reset].choose(random).unwrap();
                return note(Note::Command(MachineCommand { machine: machine.into(), action }), None);
            }
            4 if has_poison => (reading(machine, "temperature", time, POISON), "readings"),
            5 | 6 => (
                json!({"machine": machine, "start": time, "end": time + Span::from_seconds(2), "element": "belt"}),
                "stops",
            ),
            7 => {
                wear[which] = 0.0;
                (json!({"machine": machine, "time": time, "action": "replace"}), "maintenance")
            }
            8 | 9 => {
                let state = ["running", "running", "fault", "idle"].choose(random).unwrap();
                (json!({"machine": machine, "time": time, "state": state}), "states")
            }
            10 => (json!({"machine": machine, "time": time, "value": index * 10}), "usage"),
            11..=13 => (reading(&format!("junk-{}", random.random_range(0..30)), "noise", time, 1.0), "readings"),
            _ => {
                wear[which] += random.random_range(0.01..1.0);
                (
                    reading(machine, ["temperature", "temperature", "load"].choose(random).unwrap(), time, wear[which]),
                    "readings",
                )
            }
        };
        Input { key: event["machine"].as_str().unwrap().into(), payload: event.to_string().into(), table: Some(table) }
    };
    let mut inputs: Vec<Input> = (0..INPUT_COUNT).map(input).collect();
    let start = random.random_range(0..INPUT_COUNT);
    inputs[start..INPUT_COUNT.min(start + random.random_range(0..40))].shuffle(random);
    inputs
}

/// Every kind of setting that outputs depend on takes one of a few values.
pub(crate) fn settings(random: &mut ChaCha8Rng) -> Settings {
    let mut pick = |choices: &[&str]| format!("{}\n", choices.choose(random).unwrap());
    let mut text = [
        pick(&["", "window = '1s'", "window = '10s'", "window = '1h'"]),
        pick(&["", "timezone = 'Asia/Kolkata'"]),
        pick(&["", "priors = 'priors-1.json'"]),
        // Low enough that junk names overflow it, and never low enough to refuse a real machine.
        pick(&["", "[limits]\nmachines = 3\nparameters = 2"]),
        pick(&["", "", "[kafka]\nformat = 'avro'"]),
        pick(&[
            "",
            "[downtime]\nmerge_gap = '30s'\nmicro_stop = '3s'",
            "[downtime]\nshifts = [{ start = '22:00', end = '24:00' }]",
        ]),
        pick(&["", "[intensity]\nalert = 'chart'\nwindow = '1m'"]),
        pick(&["", "[alerts]\nhorizon = '1m'"]),
        pick(&[
            "",
            "[[machine]]\nname = 'motor-*'\nsilent_after = '6s'",
            "[[machine]]\nname = 'lathe'\nusage_rollover = 500",
        ]),
    ]
    .concat();
    for name in ["temperature", "load"] {
        if name == "load" && pick(&["", "described", "described"]).trim().is_empty() {
            continue;
        }
        text += &format!("[[parameter]]\nname = '{name}'\nnormal = [1.0, 3.0]\n");
        text += &pick(&[
            "nominal = 0.0\nmaintain_at = 4.0\nlimit = 10.0",
            "nominal = 0.0\nmaintain_at = 2.0\nlimit = 5.0",
            "nominal = 'first'\nlimit = 7.0",
            "nominal = 3.0\nmaintain_at = [1.0, 5.0]",
            "",
        ]);
        text += &pick(&["", "clock = 'calendar'", "clock = 'usage'"]);
        text += &pick(&["", "", "model = 'mean-speed'", "model = 'power-law'"]);
        text += &pick(&["", "out_of_control = true\nbaseline = 3", "running_only = true", "valid = [0.5, 9.0]"]);
    }
    text += &pick(&["", "[[index]]\nmachine = 'motor-*'\nname = 'health'\nparameters = ['temperature', 'load']"]);
    text += &pick(&["", "[[symptom]]\nname = 'hot'\nwhen = [{ parameter = 'temperature', is = 'high' }]"]);
    let beside_the_priors = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/simulated.toml");
    Settings::from_text(&beside_the_priors, &text).unwrap()
}
