//! The real commit loop, processor and archive, with seeded faults at every step.
//!
//! Three instances share three partitions while events arrive, some twice and some in the wrong partition. Calls fail
//! before or after taking effect, instances crash or freeze, and archive writes are torn. Whatever happens, outputs and
//! archive must equal those of one fault-free instance that reads the same log.
//!
//! `WEARLINE_SEEDS=0..10000` chooses the seeds.

mod cluster;
mod store;
mod world;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rayon::prelude::*;
use serde_json::{Value, json};
use wearline_common::feed::Published;
use wearline_common::log::Note;
use wearline_config::Settings;
use wearline_engine::Placement;
use wearline_schemas::{Channel, Reject, Span, Time};

use cluster::Partition;
use world::{FaultCounts, INSTANCES, World};

/// The third partition stands for one that was added later.
const PARTITION_COUNT: i32 = 2;
const PARTITIONS: usize = 3;

fn settings(maintain_at: f64) -> Settings {
    let text = format!(
        "[alerts]\nsilent_after = \"6s\"\n[[parameter]]\nmachine = \"*\"\nelement = \"belt\"\nname = \"slip\"\n\
         nominal = 0.0\nmaintain_at = {maintain_at:?}\nlimit = 10.0\n"
    );
    Settings::from_text(Path::new("simulated.toml"), &text).unwrap()
}

/// Distinct records, each with its key and the table that it must end up in. They straddle midnight.
fn inputs(random: &mut ChaCha8Rng) -> Vec<(String, Vec<u8>, &'static str)> {
    let start: Time = "2026-01-05T23:58:00Z".parse().unwrap();
    let mut slip = [0.0; 3];
    let input = |index: i64| {
        let which = random.random_range(0..slip.len());
        let (machine, time) = (["press", "packer", "lathe"][which].to_owned(), start + Span::from_seconds(3 * index));
        let (event, table) = match random.random_range(0..30) {
            0 => return (machine, format!("{{\"broken\": {index}").into_bytes(), "rejects"),
            1 => {
                let note = Note::Reject(Reject::new("mqtt", "plant/x", "unreadable", &index.to_le_bytes(), Some(time)))
                    .record();
                return (note.key, note.payload, "rejects");
            }
            2 => (
                json!({"machine": machine, "start": time, "end": time + Span::from_seconds(2), "element": "belt"}),
                "stops",
            ),
            3 => {
                slip[which] = 0.0;
                (json!({"machine": machine, "time": time, "action": "replace"}), "maintenance")
            }
            _ => {
                slip[which] += random.random_range(0.0..1.0);
                (
                    json!({"machine": machine, "element": "belt", "parameter": "slip", "time": time, "value": slip[which]}),
                    "readings",
                )
            }
        };
        (machine, event.to_string().into_bytes(), table)
    };
    (0..80).map(input).collect()
}

fn finish(world: &Arc<World>) {
    world.state().fault_rate = 0.0;
    (1..INSTANCES).for_each(|instance| world.state().hand_over(instance, 0));
    // The first may be an instance that was fenced, or leave forwarded events behind.
    world.close(0);
    assert!(world.close(0));
}

fn outputs(world: &World) -> Vec<Vec<Published>> {
    world.state().partitions.iter().map(|partition| partition.outputs.clone()).collect()
}

/// Returns how many rows each table must have.
fn run_with_faults(world: &Arc<World>) -> BTreeMap<&'static str, usize> {
    let inputs = inputs(&mut world.state().random);
    let fault_rate = world.state().random.random_range(0.01..0.1);
    world.state().fault_rate = fault_rate;
    let mut expected = BTreeMap::new();
    for (index, (.., table)) in inputs.iter().enumerate() {
        *expected.entry(*table).or_default() += 1;
        let mut state = world.state();
        let repeated = state.chance(0.15).then(|| state.random.random_range(0..=index));
        // Bytes that cannot be read are known by their offset, so only in the log itself is each copy its own reject.
        let repeated = repeated.filter(|earlier| !inputs[*earlier].1.starts_with(b"{\"broken"));
        for (key, payload, table) in [index].into_iter().chain(repeated).map(|index| &inputs[index]) {
            let misrouted = *table != "rejects" && state.chance(0.1);
            let partition = if misrouted {
                state.random.random_range(0..PARTITIONS)
            } else {
                Placement::of(key, PARTITION_COUNT) as usize
            };
            state.partitions[partition].log.push(Some(payload.clone()));
        }
        let (instance, closes) = (state.random.random_range(0..INSTANCES), state.chance(0.02));
        if state.chance(0.03) {
            state.epochs += 1;
            let partition = state.random.random_range(0..PARTITIONS);
            state.partitions[partition].holder = (instance, state.epochs);
        }
        drop(state);
        (0..INSTANCES).for_each(|instance| world.step(instance));
        if closes {
            world.close(instance);
        }
    }
    finish(world);
    expected
}

fn check_alerts_alternate(published: &[Published]) {
    let mut is_open = BTreeMap::new();
    for alert in published.iter().filter(|output| output.channel == Channel::Alerts) {
        let alert: Value = serde_json::from_slice(&alert.payload).unwrap();
        let raised = alert["state"] == "raised";
        assert_ne!(is_open.insert(alert["id"].to_string(), raised).unwrap_or(false), raised, "{alert}");
    }
}

fn simulate(seed: u64) -> FaultCounts {
    let settings_change = seed % 4 == 3;
    let settings = if settings_change { vec![settings(4.0), settings(7.0)] } else { vec![settings(4.0)] };
    let world = World::new(seed, vec![Partition::default(); PARTITIONS], PARTITION_COUNT, settings.clone());
    let mut expected = run_with_faults(&world);

    let (published, tables) = (outputs(&world).concat(), world.store.tables());
    let count = |channel| published.iter().filter(|output| output.channel == channel).count();
    assert_eq!(count(Channel::Rejects), expected.get("rejects").copied().unwrap_or(0));
    expected.extend([("alerts", count(Channel::Alerts)), ("projections", count(Channel::Projections))]);
    assert_eq!(tables.iter().map(|(table, rows)| (table.as_str(), rows.len())).collect::<BTreeMap<_, _>>(), expected);
    check_alerts_alternate(&published);

    // With changing settings there is no one fault-free run to compare with.
    if !settings_change {
        let logs = world.state().partitions.iter().map(|partition| Partition::holding(partition.log.clone())).collect();
        let fault_free = World::new(seed, logs, PARTITION_COUNT, settings);
        fault_free.state().takes_appends = false;
        assert!(fault_free.close(0));
        assert!(outputs(&world) == outputs(&fault_free), "the outputs differ");
        assert!(tables == fault_free.store.tables(), "the archives differ");
    }
    world.state().counts
}

#[test]
fn outputs_and_archive_are_those_of_a_fault_free_run() {
    let seeds = std::env::var("WEARLINE_SEEDS").unwrap_or_else(|_| "0..300".to_owned());
    let (first, end) = seeds.split_once("..").expect("WEARLINE_SEEDS is a range like 0..10000");
    let run = |seed| std::panic::catch_unwind(|| simulate(seed)).unwrap_or_else(|_| panic!("seed {seed} failed"));
    let runs: Vec<FaultCounts> =
        (first.parse::<u64>().unwrap()..end.parse().unwrap()).into_par_iter().map(run).collect();
    let total = |kind: fn(&FaultCounts) -> u64| runs.iter().map(kind).sum::<u64>();
    let totals = [
        ("outages", total(|counts| counts.outages)),
        ("crashes", total(|counts| counts.crashes)),
        ("freezes", total(|counts| counts.freezes)),
        ("fenced commits", total(|counts| counts.fenced)),
        ("torn archive writes", total(|counts| counts.torn_archive_writes)),
    ];
    println!("{} seeds: {totals:?}", runs.len());
    assert!(totals.iter().all(|(_, count)| *count > 0), "{totals:?}");
}
