//! The steps of the per-reading and per-projection paths, one at a time.

use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use wearline_ingest::{DecodeContext, Origin, decode_own};
use wearline_models::wear::{self, Ending, Fleet, History, Life, Model, Point};
use wearline_processor::{Machine, Outputs, Plant};
use wearline_schemas::{Body, Collect, Event, Limits, Output, Quality, Reject, Span, Time};
use wearline_sink::archive::{Archive, ArchiveSettings, Rows};
use wearline_sink::encode::{AvroVersion, Encoder};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ELEMENTS: [&str; 5] = ["main-bearing", "gearbox", "drive-belt", "coolant-pump", "feed-screw"];
const PARAMETERS: [&str; 2] = ["vibration", "motor_current"];
const SETTINGS: &str = "[[parameter]]\nname = \"*\"\nnominal = 0.5\nmaintain_at = 8.0\nlimit = 10.0";

/// Between -0.03 and 0.03, the same in every run.
fn noise(index: usize) -> f64 {
    (index.wrapping_mul(2_654_435_761) % 61) as f64 / 1000.0 - 0.03
}

/// Each machine's ten rising parameters, once a second.
fn readings(machines: &[String], seconds: usize) -> Vec<Event<'_>> {
    let start: Time = "2026-01-05T06:00:00Z".parse().expect("a time");
    let reading = |index: usize| {
        let second = index / 10 / machines.len();
        let value = (500.0 + second as f64 * 0.2 + 1000.0 * noise(index)).round() / 1000.0;
        let (element, parameter) = (ELEMENTS[index / 2 % 5], PARAMETERS[index % 2]);
        let body = Body::Reading { element, parameter, value, quality: Quality::Good };
        let time = start + Span::from_seconds(second as i64);
        Event::new(&machines[index / 10 % machines.len()], time, body)
    };
    (0..10 * machines.len() * seconds).map(reading).collect()
}

fn names(count: usize) -> Vec<String> {
    (0..count).map(|index| format!("m{index:04}")).collect()
}

struct Discard;

impl Collect for Discard {
    fn event(&mut self, event: Event<'_>) {
        black_box(event);
    }

    fn reject(&mut self, reject: Reject) {
        panic!("the benchmark's input is rejected: {}", reject.reason);
    }
}

fn decoding(criterion: &mut Criterion) {
    let lines: Vec<_> = readings(&names(1), 1).iter().map(Event::to_json).collect();
    let (origin, context) = (Origin { source: "bench", position: &0, received: None }, DecodeContext::default());
    let mut group = criterion.benchmark_group("decoding");
    for (name, payload, count) in [
        ("one reading", lines[0].clone(), 1),
        ("ten lines", lines.join("\n"), 10),
        ("an array of ten", format!("[{}]", lines.join(",")), 10),
    ] {
        group.throughput(Throughput::Elements(count)).bench_function(name, |bencher| {
            bencher.iter(|| decode_own(black_box(payload.as_bytes()), &origin, &context, &mut Discard));
        });
    }
}

fn processor(criterion: &mut Criterion) {
    let plant = Plant::new(toml::from_str(SETTINGS).expect("TOML"), Limits::default(), None).expect("sound settings");
    let machines = names(1);
    let events = readings(&machines, 40 * 60);
    let live = || {
        let mut machine = Machine::new(&machines[0], &plant);
        let mut outputs = Outputs { with_projections: true, ..Outputs::default() };
        for event in &events {
            black_box(machine.apply(&plant, event, &mut outputs));
        }
        (machine, outputs)
    };
    let (mut machine, _) = live();
    let projection = Output::Projection(Box::new(machine.projection(&plant)));
    let mut state = Vec::new();
    machine.save(&mut state);

    let mut group = criterion.benchmark_group("processor");
    group.bench_function("save", |bencher| {
        bencher.iter_batched_ref(Vec::new, |state| machine.save(state), BatchSize::SmallInput);
    });
    group.bench_function("load", |bencher| bencher.iter(|| Machine::load(&state, &plant).expect("sound state")));
    for (name, encoder) in
        [("a projection as JSON", Encoder::json()), ("as Avro", Encoder::avro_single_object(AvroVersion::V1))]
    {
        group.bench_function(name, |bencher| bencher.iter(|| encoder.encode(&projection)));
    }
    group.throughput(Throughput::Elements(events.len() as u64));
    group.bench_function("readings, with a projection each minute", |bencher| bencher.iter(live));
}

fn wear_fit(criterion: &mut Criterion) {
    const LEVEL: f64 = 0.8;
    let points = |length: f64, watched_share: f64| -> Vec<Point> {
        let point = |index: usize| {
            let share = watched_share * index as f64 / 64.0;
            Point { age: share * length, wear: LEVEL * share.powf(1.6) + noise(index) / 3.0, windows: 4 }
        };
        (1..=64).map(point).collect()
    };
    let life = |length: f64| Life::from_points(&points(length, 1.0), true, LEVEL, Ending::Reached(length));
    let lives: Vec<_> = (0..20).filter_map(|index| life(800.0 + 20.0 * f64::from(index))).collect();
    let (fleet, half_worn) = (Fleet::learn(&lives).expect("twenty lives"), points(1000.0, 0.6));

    let mut group = criterion.benchmark_group("wear fit");
    for (name, fleet) in [("alone", None), ("with a fleet", Some(&fleet))] {
        let history = History { points: &half_worn, start_known: true, fleet, own_lives: &[] };
        let due = || wear::fit(black_box(&history), Model::Auto, LEVEL).and_then(|fit| fit.reach(LEVEL));
        group.bench_function(name, |bencher| bencher.iter(|| due().expect("a date")));
    }
}

fn archive(criterion: &mut Criterion) {
    let machines = names(100);
    let events = readings(&machines, 300);
    let gather = || {
        let mut rows = Rows::default();
        events.iter().for_each(|event| rows.event(event, event.time, false));
        rows
    };
    let empty_archive = || {
        let folder = tempfile::tempdir().expect("a folder");
        (Archive::open(&ArchiveSettings::default(), folder.path()).expect("sound settings"), folder)
    };
    let rows = gather();

    let mut group = criterion.benchmark_group("archive");
    group.sample_size(20).throughput(Throughput::Elements(events.len() as u64));
    group.bench_function("gather readings", |bencher| bencher.iter(gather));
    group.bench_function("write Parquet", |bencher| {
        let write = |(archive, _): &mut (Archive, _)| archive.write(&rows, 0, "bench").expect("a working disk");
        bencher.iter_batched_ref(empty_archive, write, BatchSize::PerIteration);
    });
}

criterion_group!(benches, decoding, processor, wear_fit, archive);
criterion_main!(benches);
