//! The real commit loop, processor and archive, with seeded faults at every step.
//!
//! Three instances share three partitions while events arrive: some twice, some shuffled, some in the wrong partition,
//! and some that make the processor panic. Calls fail before or after taking effect, and instances crash or freeze.
//! They restart with other settings, or reload them. The archive is compacted, torn and taken away. Whatever happens,
//! memory stays bounded, each input has one row, and outputs and archive equal those of one fault-free instance on the
//! same log.
//!
//! `WEARLINE_SEEDS=0..10000` chooses the seeds.

mod archiver;
mod backend;
mod inputs;
mod store;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use wearline_common::feed::Published;
use wearline_engine::{Placement, SPOOL_PREFIX};
use wearline_schemas::{AlertState, Channel, Notice, Output};
use wearline_sink::encode;

use backend::Partition;
use inputs::Input;
use world::{FaultCounts, INSTANCES, World};

/// The third partition stands for one that was added later.
const PARTITION_COUNT: i32 = 2;
const PARTITIONS: usize = 3;
/// Four parameters' worth for each machine, and room for the settings and the junk names.
const MAX_STATE_BYTES: usize = 80_000;

fn send(world: &World, input: &Input) {
    let mut state = world.state();
    let partition = match input.is_event() && state.chance(0.1) {
        true => state.random.random_range(0..PARTITIONS),
        false => Placement::of(&input.key, PARTITION_COUNT) as usize,
    };
    state.partitions[partition].log.push(Some(input.payload.clone()));
}

/// What a broker sends again: usually nothing, sometimes one input, and sometimes a shuffled backlog.
fn redeliveries(world: &World, sent: &[Input]) -> Vec<Input> {
    let mut state = world.state();
    let first = state.random.random_range(0..sent.len());
    let count = if state.chance(0.02) { 30 } else { usize::from(state.chance(0.15)) };
    let mut again: Vec<Input> = sent[first..].iter().take(count).filter(|input| input.may_repeat()).cloned().collect();
    again.shuffle(&mut state.random);
    again
}

fn run_with_faults(world: &Arc<World>, inputs: &[Input], with_compaction: bool) {
    let fault_rate = world.state().random.random_range(0.005..0.05);
    world.state().fault_rate = fault_rate;
    for (index, input) in inputs.iter().enumerate() {
        send(world, input);
        redeliveries(world, &inputs[..=index]).iter().for_each(|input| send(world, input));
        let mut state = world.state();
        let instance = state.random.random_range(0..INSTANCES);
        let (closes, compacts) = (state.chance(0.02), with_compaction && state.chance(0.05));
        let reloads = state.chance(0.15);
        state.archive_is_away ^= state.chance(0.02);
        if state.chance(0.03) {
            state.epochs += 1;
            let partition = state.random.random_range(0..PARTITIONS);
            state.partitions[partition].holder = (instance, state.epochs);
        }
        drop(state);
        if reloads {
            world.reload(instance);
        }
        (0..INSTANCES).for_each(|instance| world.step(instance));
        if compacts {
            world.compact(instance);
        }
        if closes {
            world.close(instance);
        }
    }
    world.state().fault_rate = 0.0;
    (1..INSTANCES).for_each(|instance| world.state().hand_over(instance, 0));
}

fn check_outputs_need_no_archive(world: &Arc<World>) {
    world.state().archive_is_away = true;
    let is_published = || world.state().partitions.iter().all(Partition::is_published);
    assert!(
        (0..1_000).any(|_| {
            world.step(0);
            is_published()
        }),
        "outputs wait for the archive"
    );
    world.state().archive_is_away = false;
}

fn finish(world: &Arc<World>) {
    // The first may be an instance that was fenced, or leave forwarded events behind.
    world.close(0);
    assert!(world.close(0));

    for partition in &world.state().partitions {
        assert!(!partition.state.keys().any(|key| key.starts_with(SPOOL_PREFIX)), "the spool is not empty");
        let bytes: usize = partition.state.values().map(Vec::len).sum();
        assert!(bytes <= MAX_STATE_BYTES, "{bytes} bytes of state");
    }
}

fn outputs(world: &World) -> Vec<Vec<Published>> {
    world.state().partitions.iter().map(|partition| partition.outputs.clone()).collect()
}

/// Returns how many times a machine was quarantined.
fn check_outputs(published: &[Published]) -> u64 {
    let (mut is_open, mut quarantines) = (BTreeMap::new(), 0);
    for output in published {
        match encode::decode(output.channel, &output.payload).unwrap() {
            Output::Alert(alert) => {
                let raised = alert.state == AlertState::Raised;
                assert_ne!(is_open.insert(alert.id.clone(), raised).unwrap_or(false), raised, "{alert:?}");
            }
            Output::Projection(projection) => {
                for notice in projection.notices.iter().filter(|notice| notice.kind == Notice::QUARANTINED) {
                    assert!(notice.message.contains("injected by a test"), "{}", notice.message);
                    quarantines += 1;
                }
            }
            Output::Reject(_) => {}
        }
    }
    quarantines
}

/// Release 1's Avro and its archive lack these fields.
fn without_newer_fields(mut output: Output) -> String {
    if let Output::Projection(projection) = &mut output {
        (projection.notices, projection.status, projection.no_date, projection.act_by) = Default::default();
        for element in &mut projection.elements {
            (element.status, element.no_date, element.act_by, element.failure_chance) = Default::default();
            for each in &mut element.parameters {
                (each.last_good, each.stale, each.act_by) = Default::default();
            }
        }
    }
    serde_json::to_string(&output).unwrap()
}

fn simulate(seed: u64) -> FaultCounts {
    let mut random = ChaCha8Rng::seed_from_u64(!seed);
    let settings_change = seed % 2 == 1;
    let settings: Vec<_> = (0..if settings_change { 4 } else { 1 }).map(|_| inputs::settings(&mut random)).collect();
    let inputs = inputs::inputs(&mut random);
    let world = World::new(seed, vec![Partition::default(); PARTITIONS], PARTITION_COUNT, settings.clone());
    // A merge drops rows that are exactly equal, so only the seeds without compaction can show a doubled one.
    let with_compaction = seed % 4 < 2;
    run_with_faults(&world, &inputs, with_compaction);
    check_outputs_need_no_archive(&world);
    finish(&world);
    if with_compaction {
        world.finish_compaction();
    }

    let (published, tables) = (outputs(&world).concat(), world.store.tables());
    let mut expected = BTreeMap::new();
    inputs.iter().filter_map(|input| input.table).for_each(|table| *expected.entry(table).or_default() += 1);
    let count = |channel| published.iter().filter(|output| output.channel == channel).count();
    assert_eq!(count(Channel::Rejects), expected.get("rejects").copied().unwrap_or(0));
    for channel in [Channel::Alerts, Channel::Projections] {
        // Settings that change and change back can give the very same output twice, and one file holds it only once.
        let rows = tables.get(channel.as_str()).map_or(0, Vec::len);
        let of_channel = published.iter().filter(|output| output.channel == channel);
        let distinct: BTreeSet<_> =
            of_channel.map(|output| without_newer_fields(encode::decode(channel, &output.payload).unwrap())).collect();
        assert!((distinct.len()..=count(channel)).contains(&rows), "{rows} rows for {} {channel}", count(channel));
        expected.extend((rows > 0).then_some((channel.as_str(), rows)));
    }
    assert_eq!(tables.iter().map(|(table, rows)| (table.as_str(), rows.len())).collect::<BTreeMap<_, _>>(), expected);
    world.state().counts.quarantines = check_outputs(&published);

    // With changing settings there is no one fault-free run to compare with.
    if !settings_change {
        let logs = world.state().partitions.iter().map(|partition| Partition::holding(partition.log.clone())).collect();
        let fault_free = World::new(seed, logs, PARTITION_COUNT, settings);
        fault_free.state().takes_appends = false;
        assert!(fault_free.close(0));
        if with_compaction {
            fault_free.finish_compaction();
        }
        assert!(outputs(&world) == outputs(&fault_free), "the outputs differ");
        // A notice that comes and goes repeats a projection too. The number of rows was checked above.
        let [found, expected] = [tables, fault_free.store.tables()].map(|mut tables| {
            tables.get_mut(Channel::Projections.as_str()).into_iter().for_each(Vec::dedup);
            tables
        });
        let differing: Vec<_> = expected.keys().filter(|table| found.get(*table) != expected.get(*table)).collect();
        assert!(found == expected, "seed {seed}: the archives differ in {differing:?}");
    }
    world.state().counts
}

#[test]
fn outputs_and_archive_are_those_of_a_fault_free_run() {
    let seeds = std::env::var("WEARLINE_SEEDS").unwrap_or_else(|_| "0..100".to_owned());
    let (first, end) = seeds.split_once("..").expect("WEARLINE_SEEDS is a range like 0..10000");
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !wearline_common::panic_is_caught() {
            report_panic(panic);
        }
    }));
    let run = |seed| std::panic::catch_unwind(|| simulate(seed)).map_err(|_| seed);
    let runs: Vec<Result<FaultCounts, u64>> =
        (first.parse::<u64>().unwrap()..end.parse().unwrap()).into_par_iter().map(run).collect();
    let failed: Vec<u64> = runs.iter().filter_map(|run| run.err()).collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    let runs: Vec<FaultCounts> = runs.into_iter().flatten().collect();
    let total = |kind: fn(&FaultCounts) -> u64| runs.iter().map(kind).sum::<u64>();
    let totals = [
        ("outages", total(|counts| counts.outages)),
        ("crashes", total(|counts| counts.crashes)),
        ("freezes", total(|counts| counts.freezes)),
        ("fenced commits", total(|counts| counts.fenced)),
        ("torn archive writes", total(|counts| counts.torn_archive_writes)),
        ("writes to an absent archive", total(|counts| counts.archive_errors)),
        ("reads of the spool", total(|counts| counts.spool_reads)),
        ("files merged", total(|counts| counts.merged_files)),
        ("slices of checkpoints", total(|counts| counts.slices)),
        ("reloads", total(|counts| counts.reloads)),
        ("quarantines", total(|counts| counts.quarantines)),
    ];
    let most_memory = runs.iter().map(|counts| counts.most_buffered_bytes).max();
    println!("{} seeds: {totals:?}; at most {most_memory:?} bytes buffered", runs.len());
    assert!(totals.iter().all(|(_, count)| *count > 0), "{totals:?}");
}

#[test]
fn a_reload_gives_the_outputs_of_a_restart_at_the_same_entry() {
    let mut changed_outputs = 0;
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let [old, new] = [(); 2].map(|()| inputs::settings(&mut random));
        let inputs = inputs::inputs(&mut random);
        let (before, after) = inputs.split_at(random.random_range(0..inputs.len()));
        let run = |change: &dyn Fn(&Arc<World>)| {
            let world = World::new(seed, vec![Partition::default(); PARTITIONS], PARTITION_COUNT, vec![old.clone()]);
            // Ticks follow the clock, which the runs do not share.
            world.state().takes_appends = false;
            before.iter().for_each(|input| send(&world, input));
            (0..20).for_each(|_| world.step(0));
            change(&world);
            after.iter().for_each(|input| send(&world, input));
            finish(&world);
            outputs(&world)
        };
        let reloaded = run(&|world| world.reload_with(0, &new));
        let restarted = run(&|world| {
            world.crash(0);
            // It has loaded nothing yet, so this only chooses the settings that it starts with.
            world.reload_with(0, &new);
        });
        assert!(reloaded == restarted, "seed {seed}: the outputs differ");
        changed_outputs += usize::from(reloaded != run(&|_| ()));
    }
    assert!(changed_outputs >= 5, "other settings changed only {changed_outputs} runs");
}

/// The seeds above are too short for a leak to pass the bound on memory, which every step checks.
#[test]
fn a_long_outage_of_the_archive_takes_no_memory() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let world =
        World::new(1, vec![Partition::default(); PARTITIONS], PARTITION_COUNT, vec![inputs::settings(&mut random)]);
    // Small budgets and batches, with hardly any fault.
    world.state().fault_rate = 1e-12;
    world.state().archive_is_away = true;
    const COUNT: usize = 2_000;
    for index in 0..COUNT {
        let noise: String = (0..400).map(|_| random.random_range('a'..='z')).collect();
        send(
            &world,
            &Input { key: "lathe".into(), payload: format!("{{\"broken\": {index}{noise}").into(), table: None },
        );
        world.step(0);
    }
    let saved: usize =
        world.state().partitions.iter().flat_map(|partition| partition.state.values()).map(Vec::len).sum();
    assert!(saved > 2 * world::MAX_BUFFERED_BYTES, "only {saved} bytes wait for the archive");
    world.state().fault_rate = 0.0;
    check_outputs_need_no_archive(&world);
    finish(&world);
    assert_eq!(world.store.tables()["rejects"].len(), COUNT);
}
