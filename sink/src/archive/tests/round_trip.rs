use std::path::Path;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{Action, MachineState, Output};

use wearline_schemas::{Alert, Projection, Rule};

use super::*;
use crate::archive::history;
use crate::archive::scan::Scan;
use crate::encode::tests::samples;
use crate::encode::v1;

const NAMES: [&str; 5] = ["a", "ab", "Лінія 1/A+#", "../x", "b"];

pub(super) fn random_event(random: &mut ChaCha8Rng, serial: i64) -> Event<'static> {
    let mut name = || NAMES[random.random_range(0..NAMES.len())];
    let (machine, element, parameter, text) = (name(), name(), name(), name());
    let value = match random.random_range(0..6) {
        0 => [0.0, -0.0, f64::MAX, f64::MIN, 5e-324, 9.3e14, -9.3e14, 0.00005][random.random_range(0..8)],
        1 => random.random::<f64>(),
        2 => f64::from(random.random::<i32>()) / 1e4,
        _ => f64::from(random.random_range(-300..300)) / 1e3,
    };
    let time = match random.random_range(0..40) {
        0 => Time::MIN + Span::from_micros(serial),
        1 => Time::MAX - Span::from_micros(serial),
        2 => Time::EPOCH - Span::from_micros(serial),
        _ => at(0, random.random_range(0..100_000)) + Span::from_micros(serial),
    };
    let mut maybe = || random.random_bool(0.3).then_some(text);
    let (id, optional, reason) = (maybe(), maybe(), maybe());
    let body = match random.random_range(0..12) {
        0 => Body::State { state: MachineState::Fault, element: optional, reason, signal: None },
        1 => Body::Stop { end: reason.map(|_| Time::MAX), kind: StopKind::Idle, element: optional, reason },
        2 => Body::Maintenance { action: Action::Overhaul, element: optional, parameter: None, task: None },
        3 => Body::Usage { value },
        4 => Body::Reading { element, parameter, value, quality: Quality::Bad },
        _ => Body::Reading { element: "seal", parameter, value, quality: Quality::Good },
    };
    Event { id, ..Event::new(machine, time, body) }
}

#[test]
fn any_events_come_back_bit_for_bit_before_and_after_compaction() {
    for seed in 0..4 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let events: Vec<_> = (0..3000).map(|serial| random_event(&mut random, serial)).collect();
        let archive = TestStore::new().archive();
        for (index, some) in events.chunks(1100).enumerate() {
            archive.write(&rows_of(some, false), 0, &index.to_string()).unwrap();
        }
        assert_eq!(sorted(read(&archive)), sorted(json(&events)), "seed {seed}");
        assert!(archive.compact(0, at(9, 0), &|| Some(Vec::new())).unwrap().replaced_files > 0);
        assert_eq!(sorted(read(&archive)), sorted(json(&events)), "seed {seed}");
    }
}

#[test]
fn readings_are_sorted_and_row_groups_end_with_a_machine() {
    let store = TestStore::new();
    let seconds = |machine| if machine == "long" { 0..70_000 } else { 0..17_000 };
    let event = |machine, second: i64| reading(machine, at(0, second), (second % 977) as f64 / 8.0);
    let events = |machines: [&'static str; 4]| {
        machines.into_iter().flat_map(move |it| seconds(it).map(move |second| event(it, second)))
    };
    let shuffled: Vec<_> = events(["m2", "long", "m1", "m3"]).rev().collect();
    store.archive().write(&rows_of(&shuffled, false), 0, "a").unwrap();
    assert!(read(&store.archive()).into_iter().eq(events(["long", "m1", "m2", "m3"]).map(|event| event.to_json())));

    let mut file = FileReader::open(&*store, &store.files(Table::Readings)[0]).unwrap();
    file.retain_row_groups(|bounds| bounds.keys.contains(&b"m3".to_vec()));
    assert_eq!(file.next_batch(usize::MAX).unwrap().unwrap().num_rows(), 17_000);
    assert!(file.next_batch(usize::MAX).unwrap().is_none());
}

#[test]
fn a_reading_takes_a_few_bytes_of_memory() {
    let machines: Vec<_> = (0..50).map(|index| format!("m{index}")).collect();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut rows = Rows::default();
    assert_eq!((rows.is_empty(), rows.bytes()), (true, 0));
    for (second, machine) in (0..1000).flat_map(|second| machines.iter().map(move |machine| (second, machine))) {
        let time = at(0, second) + Span::from_micros(random.random_range(0..50_000));
        rows.event(&reading(machine, time, f64::from(random.random_range(480..520)) / 1e3), time, false);
    }
    assert!((4 * 50_000..8 * 50_000).contains(&rows.bytes()), "{}", rows.bytes());
}

#[test]
fn a_machines_later_projections_are_compressed_against_an_earlier_one() {
    let (_, Output::Projection(mut projection)) = samples().remove(2) else { panic!("the third is a projection") };
    let (mut rows, mut datums) = (Rows::default(), Vec::new());
    for minute in 0..200 {
        projection.machine = format!("m{}", minute / 100);
        projection.time = at(0, minute * 60);
        projection.elements[minute as usize % 2].parameters[0].wear = Some(minute as f64 / 7.0);
        let output = Output::Projection(projection.clone());
        datums.push(datum_of(&output));
        rows.output(&output, Time::EPOCH);
    }
    assert!(rows.bytes() < datums.concat().len() / 3, "{}", rows.bytes());
    let store = TestStore::new();
    store.archive().write(&rows, 0, "a").unwrap();
    assert!(store.datums(Table::Projections) == datums);
}

fn datum_of(output: &Output) -> Vec<u8> {
    let mut datum = Vec::new();
    v1::put_output(output, &mut datum);
    datum
}

fn with_outputs(mut rows: Rows) -> Rows {
    samples().iter().for_each(|(_, output)| rows.output(output, at(0, 0)));
    rows
}

#[test]
fn outputs_keep_every_field_through_compaction() {
    let store = TestStore::new();
    for stem in ["a", "b"] {
        store.archive().write(&with_outputs(Rows::default()), 0, stem).unwrap();
    }
    store.archive().compact(0, at(9, 0), &|| Some(Vec::new())).unwrap();
    let datums = samples().into_iter().map(|(_, output)| datum_of(&output));
    let stored = [Table::Alerts, Table::Projections, Table::Rejects].map(|table| store.datums(table)).concat();
    assert_eq!(sorted(stored), sorted(datums.collect()));
}

#[test]
fn a_sensor_fault_is_stored_in_release_1s_tables() {
    let alert = Alert { rule: Rule::SensorFault, time: at(0, 0), ..crate::encode::defaults::blank_alert() };
    let projection = Projection { time: at(0, 0), alerts: vec![alert.clone()], ..Projection::default() };
    for (table, output) in
        [(Table::Alerts, Output::Alert(alert)), (Table::Projections, Output::Projection(projection.into()))]
    {
        let (store, mut rows) = (TestStore::new(), Rows::default());
        rows.output(&output, at(0, 0));
        store.archive().write(&rows, 0, "a").unwrap();
        let stored = store.datums(table);
        assert_eq!(stored, [datum_of(&output)]);
        assert!(memchr::memmem::find(&stored[0], b"sensor_fault").is_some());
    }
}

#[test]
fn a_write_that_fails_at_any_step_is_completed_by_the_same_call() {
    let earlier = [reading("press", at(0, 1), 1.0), stop(at(0, 1), "jam")];
    let later = [earlier[0], earlier[1], reading("press", at(0, 2), 2.0), reading("press", at(1, 0), 3.0)];
    let rows = with_outputs(rows_of(&later, true));
    let run = |failing_step| {
        let store = TestStore::new();
        store.archive().write(&rows_of(&earlier, false), 1, "a").unwrap();
        store.fail_at(failing_step);
        let failed = store.archive().write(&rows, 0, "b").is_err();
        store.fail_at(None);
        store.archive().write(&rows, 0, "b").unwrap();
        assert_eq!(sorted(read(&store.archive())), sorted(json(&later)));
        (failed, store.everything())
    };
    let (_, undisturbed) = run(None);
    let failures = (0..).map(|step| run(Some(step))).take_while(|(failed, _)| *failed);
    assert!(failures.inspect(|(_, files)| assert!(*files == undisturbed)).count() > 20);
}

#[test]
fn corrections_come_in_their_order_wherever_they_move_the_start() {
    let reasons: Vec<_> = (0..60).map(|index| format!("cause {}", index % 7)).collect();
    let versions: Vec<_> =
        reasons.iter().zip(0..).map(|(it, index)| stop(at(-(index % 3), 9 - index % 7), it)).collect();
    let archive = TestStore::new().archive();
    for (checkpoint, some) in versions.chunks(20).enumerate() {
        let mut rows = Rows::default();
        // Four versions share each record of the log.
        some.iter().for_each(|event| rows.event(event, at(9, checkpoint as i64), false));
        archive.write(&rows, 0, &(9 - checkpoint).to_string()).unwrap();
    }
    assert_eq!(read(&archive), json(&versions));
    archive.compact(0, at(9, 0), &|| Some(Vec::new())).unwrap();
    let (mut seen, mut scan) = (Vec::new(), Scan::new(&*archive.store, &archive.index, None));
    history::read_events(&mut scan, None, Day::FIRST..=Day::LAST, 1000, &|_| {}, |it| seen.push(it.to_json())).unwrap();
    assert_eq!(seen, json(&versions), "with too little memory for one pass");
}

/// The stored files stay as they are in every later release.
#[test]
fn an_archive_in_format_1_opens() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/archive-1");
    let expected = std::fs::read_to_string(folder.join("events.jsonl")).unwrap();
    let archive = in_folder(&folder);
    assert_eq!(read(&archive), expected.lines().collect::<Vec<_>>());
    for table in [Table::Alerts, Table::Projections, Table::Rejects] {
        let entries = archive.store.list(&FileFilter::day(table, Day::of(at(0, 0)))).unwrap();
        let cursor = RecordCursor::start(FileReader::open(&*archive.store, &entries[0]).unwrap()).unwrap();
        assert!(cursor.unwrap().record().key.contains("Лінія"));
    }
}
