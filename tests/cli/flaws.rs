//! A clean history with one random flaw gives nearly the clean answer, or says what is wrong with it.
//!
//! `WEARLINE_SEEDS=0..10000` chooses the seeds. Run with `--nocapture` to see the figures.

use std::collections::{BTreeMap, BTreeSet};

use wearline_processor::{Machine, Outputs, Plant, Verdict};
use wearline_schemas::{Alert, AlertState, Body, Event, Limits, Output, Projection, Quality, Rule, Span, Tick, Time};
use wearline_simulator::flaws::{CleanHistory, Flaw};

use crate::support::data;

/// A date or a figure is nearly right within this share of the element's life, or of the figure.
const TOLERANCE: f64 = 0.1;
const LEVEL_RULES: [Rule; 2] = [Rule::MaintenanceLevel, Rule::LimitReached];

fn seeds() -> std::ops::Range<u64> {
    let seeds = std::env::var("WEARLINE_SEEDS").unwrap_or("0..600".to_owned());
    let (first, end) = seeds.split_once("..").expect("WEARLINE_SEEDS is a range like 0..10000");
    first.parse().unwrap()..end.parse().unwrap()
}

struct Outcome {
    projection: Projection,
    alerts: Vec<Alert>,
    /// The kinds of the notices, and `reject` and `sensor_fault`.
    doubts: BTreeSet<String>,
}

impl Outcome {
    fn of(settings: &str, events: &[Event]) -> Outcome {
        let plant = Plant::new(toml::from_str(settings).unwrap(), Limits::default(), None).unwrap();
        let (mut machine, mut out) = (Machine::new(events[0].machine, &plant), Outputs::default());
        let refused =
            events.iter().filter(|event| matches!(machine.apply(&plant, event, &mut out), Verdict::Refused(_)));
        let mut doubts = BTreeSet::from_iter((refused.count() > 0).then(|| "reject".to_owned()));
        let tick = Tick { machine: machine.name().to_owned(), after: machine.newest(), quiet: Span::ZERO };
        machine.tick(&plant, &tick, &mut out);
        let alerts: Vec<Alert> = out
            .items
            .into_iter()
            .filter_map(|item| if let Output::Alert(alert) = item { Some(alert) } else { None })
            .collect();
        doubts.extend(out.notices.into_iter().chain(machine.notices()).map(|notice| notice.kind));
        doubts
            .extend(alerts.iter().filter(|alert| alert.rule == Rule::SensorFault).map(|alert| alert.rule.to_string()));
        Outcome { projection: machine.projection(&plant), alerts, doubts }
    }

    fn times(&self, rule: Rule, state: AlertState) -> impl Iterator<Item = Time> {
        self.alerts.iter().filter(move |alert| (alert.rule, alert.state) == (rule, state)).map(|alert| alert.time)
    }

    /// What differs by more than the tolerance from the clean outcome of a history that began at `start`.
    fn difference_from(&self, clean: &Outcome, start: Time) -> Option<String> {
        let (found, expected) = (&self.projection, &clean.projection);
        let slack = TOLERANCE * (expected.due.unwrap_or(expected.time).max(expected.time) - start).hours();
        let dates = found.due.zip(expected.due).map(|(found, expected)| (found - expected).hours().abs() <= slack);
        if !dates.unwrap_or(found.due == expected.due) {
            return Some(format!("due {:?} for {:?}", found.due, expected.due));
        }
        let figures = |of: &Projection| {
            let reliability = &of.reliability;
            let figures =
                [Some(reliability.operating_hours), reliability.mtbf_hours, reliability.availability, of.usage];
            figures.map(Option::unwrap_or_default)
        };
        if figures(found)
            .iter()
            .zip(figures(expected))
            .any(|(found, expected)| (found - expected).abs() > TOLERANCE * expected)
        {
            return Some(format!("figures {:?} for {:?}", figures(found), figures(expected)));
        }
        LEVEL_RULES.into_iter().chain([Rule::MaintenanceDue, Rule::IntensityRising]).find_map(|rule| {
            // An alert that only one of them has is nearly right if it came just before the end.
            let [found, expected] =
                [self, clean].map(|it| it.times(rule, AlertState::Raised).next().unwrap_or(expected.time));
            ((found - expected).hours().abs() > slack).then(|| format!("{rule} at {found} for {expected}"))
        })
    }

    /// Whether a level alert that the clean history ends with was cleared after it had become true.
    fn has_cleared_a_true_alert(&self, clean: &Outcome) -> bool {
        let true_alerts = clean.projection.alerts.iter().filter(|alert| LEVEL_RULES.contains(&alert.rule));
        true_alerts.into_iter().any(|alert| self.times(alert.rule, AlertState::Cleared).any(|time| time > alert.time))
    }
}

/// The doubts that lead a reader to this flaw.
fn names_of(flaw: Flaw) -> &'static [&'static str] {
    match flaw {
        Flaw::Stuck | Flaw::StuckElsewhere | Flaw::CutWire => &["sensor_fault", "unconfirmed_reading"],
        Flaw::SilentSensor | Flaw::ErrorCodes | Flaw::BadQuality => &["sensor_fault"],
        Flaw::Dropout | Flaw::MistypedReading => &["sensor_fault", "lone_reading", "unconfirmed_reading"],
        Flaw::WrongUnit => &["wrong_unit"],
        Flaw::Offset => &["unexplained_step", "unconfirmed_reading"],
        Flaw::LostRestart => &["assumed_running", "unended_stop"],
        Flaw::ClockReset | Flaw::WrongYear => &["implausible_time", "reject"],
        Flaw::LateStopEnd => &["implausible_stop", "assumed_running"],
        Flaw::CounterGlitch | Flaw::SwappedMeter => &["counter_jump"],
        Flaw::LostReadings | Flaw::RepeatedMessages | Flaw::DelayedMessages => &[],
    }
}

#[test]
fn one_flaw_gives_nearly_the_clean_answer_or_is_named() {
    // For each flaw, the histories that were nearly right, those in which it was named, and the rest.
    let mut counts: BTreeMap<Flaw, [u32; 3]> = BTreeMap::new();
    let (mut cleared, mut doubted) = (Vec::new(), 0);
    for seed in seeds() {
        let history = CleanHistory::new(seed);
        let flaws = Flaw::ALL.into_iter().cycle().skip(seed as usize % Flaw::ALL.len());
        let (flaw, events) = flaws.into_iter().find_map(|flaw| Some((flaw, flaw.apply(&history, seed)?))).unwrap();
        let [clean, flawed] = [&history.events, &events].map(|events| Outcome::of(&history.settings, events));
        let class = match flawed.difference_from(&clean, history.events[0].time) {
            None => 0,
            Some(_) if names_of(flaw).iter().any(|name| flawed.doubts.contains(*name)) => 1,
            Some(difference) => {
                println!("seed {seed}, {flaw:?}: {difference}, with the doubts {:?}", flawed.doubts);
                2
            }
        };
        counts.entry(flaw).or_default()[class] += 1;
        cleared.extend(flawed.has_cleared_a_true_alert(&clean).then_some((seed, flaw)));
        if !clean.doubts.is_empty() {
            println!("seed {seed}, clean: {:?}", clean.doubts);
            doubted += 1;
        }
    }
    counts.iter().for_each(|(flaw, counts)| println!("{flaw:?}: nearly right, named, wrong in silence: {counts:?}"));
    let (total, wrong) = (seeds().count() as f64, f64::from(counts.values().map(|counts| counts[2]).sum::<u32>()));
    println!("{:.2}% of {total} hold; {doubted} clean histories have a doubt", 100.0 * (1.0 - wrong / total));
    assert_eq!(cleared, []);
    // A share of 1%, with room for chance in a short run.
    assert!(wrong <= 0.01 * total + (0.01 * total).sqrt() && f64::from(doubted) < 0.01 * total);
}

/// A public table: its file, the columns of the machine and of the time, the hours in one unit of that time (0 for
/// dates), and the columns of the values.
type Table = (&'static str, Option<usize>, usize, f64, std::ops::Range<usize>);

const TABLES: [Table; 13] = [
    ("wear/laser/readings.csv", Some(0), 3, 0.0, 4..5),
    ("wear/alloy/readings.csv", Some(0), 3, 0.0, 4..5),
    ("wear/filter/readings.csv", Some(0), 3, 0.0, 4..5),
    ("wear/battery/readings.csv", Some(0), 3, 0.0, 4..5),
    ("signals/ETTh1.csv", None, 0, 0.0, 1..8),
    ("signals/room-temperature.csv", None, 0, 0.0, 1..2),
    ("signals/pump-rig.csv", Some(10), 0, 0.0, 1..9),
    ("signals/bearings-femto.csv", Some(0), 1, 10.0 / 3600.0, 2..3),
    ("signals/bearings-ims-2.csv", None, 0, 0.0, 1..5),
    ("signals/turbofan-six-regimes.csv", Some(0), 1, 24.0, 5..19),
    ("signals/turbofan-two-faults.csv", Some(0), 1, 24.0, 5..19),
    ("signals/cells-knee.csv", Some(0), 1, 2.0, 2..3),
    ("signals/leds.csv", Some(2), 0, 1.0, 3..4),
];

/// The doubts about each parameter of a table. One with no settings gets limits just outside the range of its values.
fn doubts_in((file, machine, time, hours, columns): Table) -> Vec<BTreeSet<String>> {
    let text = std::fs::read_to_string(data(file)).unwrap();
    let mut machines: BTreeMap<&str, Vec<Vec<&str>>> = BTreeMap::new();
    for row in text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>()) {
        machines.entry(machine.map_or("m", |at| row[at])).or_default().push(row);
    }
    let time_of = |cell: &str| match cell.parse::<f64>() {
        Ok(count) => Time::EPOCH + Span::from_hours(count * hours),
        Err(_) => format!("{}Z", cell.trim_end_matches('Z').replace(' ', "T")).parse().unwrap(),
    };
    let settings = std::fs::read_to_string(data(&file.replace("readings.csv", "wearline.toml")))
        .ok()
        .filter(|_| file.starts_with("wear"));
    let doubts = |(machine, rows): (&&str, &Vec<Vec<&str>>), column: usize| {
        let rows: Vec<_> = rows.iter().filter(|row| !row[column].is_empty()).collect();
        let values = || rows.iter().map(|row| row[column].parse::<f64>().unwrap());
        let (low, high) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
        let margin = 0.1 * (high - low) + 1e-6;
        let made_up = format!("[[parameter]]\nname = '*'\nlimit = [{:?}, {:?}]", low - margin, high + margin);
        let reading = |(at, value): (usize, f64)| {
            let row = &rows[at];
            let (element, parameter) = if settings.is_some() { (row[1], row[2]) } else { ("e", "p") };
            Event::new(machine, time_of(row[time]), Body::Reading { element, parameter, value, quality: Quality::Good })
        };
        Outcome::of(settings.as_ref().unwrap_or(&made_up), &values().enumerate().map(reading).collect::<Vec<_>>())
            .doubts
    };
    machines
        .iter()
        .flat_map(|machine| columns.clone().map(move |column| (machine, column)))
        .map(|(machine, column)| doubts(machine, column))
        .collect()
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn few_parameters_of_the_public_sets_are_doubted() {
    let (mut total, mut doubted) = (0, 0);
    for table in TABLES {
        let all = doubts_in(table.clone());
        let found: Vec<_> = all.iter().filter(|doubts| !doubts.is_empty()).collect();
        let kinds: BTreeSet<_> = found.iter().copied().flatten().collect();
        println!("{}: {} of {}, with {kinds:?}", table.0, found.len(), all.len());
        // Its authors caused a fault in every run, so its steps are true.
        if table.0 != "signals/pump-rig.csv" {
            (total, doubted) = (total + all.len(), doubted + found.len());
        }
    }
    println!("{doubted} of {total} parameters have a notice or a sensor fault");
    assert!(total > 3000 && 100 * doubted < total);
}
