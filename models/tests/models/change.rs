//! The change detector on simulated machines and public logs. Run with `--nocapture` to see the figures.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use wearline_models::intensity::Intensity;

use crate::classic_intensity::{intensity_of, public_log};

#[derive(Clone, Copy, Debug)]
enum Gaps {
    Exponential,
    Weibull(f64),
    Lognormal,
    /// Exponential with a mean of two minutes, on a clock that shows whole minutes: many tie, and a fifth are zero.
    Rounded,
}

#[derive(Clone, Copy, Debug)]
enum Elements {
    /// The machine's gaps are drawn, and each failure is attributed to one of this many elements at random.
    Sharing(usize),
    /// Each of this many elements draws gaps of its own.
    Independent(usize),
}

struct Machine {
    random: ChaCha8Rng,
    gaps: Gaps,
    hours: f64,
    whole: Intensity,
    elements: Vec<Intensity>,
    /// When each source of failures fails next.
    next_hours: Vec<f64>,
}

impl Machine {
    fn new(seed: u64, gaps: Gaps, elements: Elements) -> Machine {
        let (elements, sources) = match elements {
            Elements::Sharing(count) => (count, 1),
            Elements::Independent(count) => (count, count),
        };
        let (random, elements) = (ChaCha8Rng::seed_from_u64(seed), vec![Intensity::default(); elements]);
        let mut machine =
            Machine { random, gaps, hours: 0.0, whole: Intensity::default(), elements, next_hours: vec![] };
        machine.next_hours = (0..sources).map(|_| machine.gap()).collect();
        machine
    }

    fn gap(&mut self) -> f64 {
        let exponential: f64 = self.random.sample(Exp1);
        match self.gaps {
            Gaps::Exponential => exponential,
            Gaps::Weibull(shape) => exponential.powf(1.0 / shape),
            Gaps::Lognormal => self.random.sample::<f64, _>(StandardNormal).exp(),
            Gaps::Rounded => (2.0 * exponential).round() / 60.0,
        }
    }

    /// Runs to the next failure, with each source at its own multiple of the steady rate. Tells if any stage is alarmed.
    fn fail(&mut self, rate: impl Fn(usize) -> f64) -> bool {
        let waits =
            self.next_hours.iter().enumerate().map(|(source, next)| (source, (next - self.hours) / rate(source)));
        let (source, wait) = waits.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        self.next_hours.iter_mut().enumerate().for_each(|(source, next)| *next -= wait * (rate(source) - 1.0));
        self.hours += wait;
        self.next_hours[source] = self.hours + self.gap();
        let element = if self.next_hours.len() > 1 { source } else { self.random.random_range(0..self.elements.len()) };
        self.whole.push_with(&mut self.elements[element], self.hours);
        self.whole.rise(self.hours).is_some() || self.elements[element].rise(self.hours).is_some()
    }

    fn first_alarm(&mut self, failures: usize, rate: f64) -> Option<usize> {
        (1..=failures).find(|_| self.fail(|_| rate))
    }
}

const MACHINES: u64 = 2000;

/// Those that ran through their steady failures without an alarm.
fn without_false_alarm(count: u64, steady: usize, elements: Elements) -> impl Iterator<Item = Machine> {
    (0..count).filter_map(move |seed| {
        let mut machine = Machine::new(seed, Gaps::Exponential, elements);
        machine.first_alarm(steady, 1.0).is_none().then_some(machine)
    })
}

fn median(mut values: Vec<usize>) -> usize {
    values.sort_unstable();
    values[values.len() / 2]
}

#[test]
fn at_most_six_in_a_hundred_steady_machines_alarm_in_either_stage() {
    let mut worst: f64 = 0.0;
    let kinds = [Gaps::Exponential, Gaps::Weibull(0.6), Gaps::Weibull(2.0), Gaps::Lognormal, Gaps::Rounded];
    let layouts = [Elements::Sharing(1), Elements::Sharing(6), Elements::Independent(2), Elements::Independent(6)];
    for (kind, gaps) in (0..).zip(kinds) {
        for elements in layouts {
            let seeds = kind * MACHINES..(kind + 1) * MACHINES;
            let alarmed = seeds.filter_map(|seed| Machine::new(seed, gaps, elements).first_alarm(500, 1.0)).count();
            let share = alarmed as f64 / MACHINES as f64;
            println!("{gaps:?}, {elements:?}: {:.1}% alarm within 500 failures", 100.0 * share);
            worst = worst.max(share);
        }
    }
    assert!(worst <= 0.06);
}

#[test]
fn a_doubled_rate_is_seen_within_a_median_of_33_failures() {
    for (steady, elements, rate, most) in
        [(200, 1, 2.0, 33), (1000, 1, 2.0, 33), (200, 6, 2.0, 33), (1000, 6, 2.0, 33), (200, 1, 3.0, 20)]
    {
        let machines = without_false_alarm(MACHINES, steady, Elements::Sharing(elements));
        let delays: Vec<usize> = machines.map(|mut machine| machine.first_alarm(200, rate).unwrap_or(200)).collect();
        let share = delays.iter().filter(|delay| **delay <= most).count() as f64 / delays.len() as f64;
        let delay = median(delays);
        println!("rate × {rate} after {steady}, {elements} elements: median {delay}, {share:.3} within {most}");
        assert!(delay <= most);
    }
}

#[test]
fn the_second_stage_names_the_element_that_went_bad() {
    let (mut machines, mut named, mut likeliest, mut others_named) = (0, 0, 0, 0);
    for mut machine in without_false_alarm(300, 300, Elements::Independent(6)) {
        for _ in 0..80 {
            machine.fail(|element| if element == 2 { 8.0 } else { 1.0 });
        }
        let Some(rise) = machine.whole.rise(machine.hours) else { continue };
        let rates = machine.elements.iter().map(|element| element.per_hour_since(rise.since_hours, machine.hours));
        let alarmed: Vec<bool> = machine.elements.iter().map(|element| element.rise(machine.hours).is_some()).collect();
        machines += 1;
        likeliest += usize::from(wearline_models::planning::diagnosis::check_order(&rates.collect::<Vec<_>>())[0] == 2);
        named += usize::from(alarmed[2]);
        others_named += alarmed.iter().filter(|alarmed| **alarmed).count() - usize::from(alarmed[2]);
    }
    println!("of {machines} alarmed: {named} name it, {likeliest} check it first; {others_named} others named");
    assert!(machines > 250 && named * 100 > machines * 97 && likeliest * 100 > machines * 97);
    assert!(others_named * 100 < machines * 5);
}

#[test]
fn an_alarm_holds_while_the_rate_is_high_and_clears_when_it_is_back() {
    let (mut alarmed, mut held, mut waits) = (0, 0, vec![]);
    for mut machine in without_false_alarm(300, 200, Elements::Sharing(1)) {
        if machine.first_alarm(100, 2.0).is_some() {
            alarmed += 1;
            held += usize::from((0..300).all(|_| machine.fail(|_| 2.0)));
            waits.push((1..500).find(|_| !machine.fail(|_| 1.0)).unwrap_or(500));
        }
    }
    let wait = median(waits);
    println!("{held} of {alarmed} held for 300 failures; cleared a median of {wait} failures after the rate fell back");
    assert!(held * 100 > alarmed * 85 && wait <= 35);
}

#[test]
fn the_interval_holds_nine_in_ten_of_the_next_failures() {
    let (mut forecasts, mut inside) = (0, 0);
    for mut machine in without_false_alarm(200, 100, Elements::Sharing(1)) {
        for _ in 0..80 {
            let rise = machine.whole.rise(machine.hours);
            machine.fail(|_| 3.0);
            if let Some(rise) = rise {
                forecasts += 1;
                inside += usize::from((rise.earliest_hours..rise.latest_hours).contains(&machine.hours));
            }
        }
    }
    println!("{inside} of {forecasts} next failures fell inside the interval");
    assert!((0.88..0.92).contains(&(inside as f64 / forecasts as f64)));
}

/// Fifty gaps of 10 hours, then forty of `gap_hours`.
fn stepped(gap_hours: f64) -> (Intensity, f64) {
    let steady = (1..=50).map(|failure| f64::from(failure) * 10.0);
    let hours: Vec<f64> = steady.chain((1..=40).map(|failure| 500.0 + f64::from(failure) * gap_hours)).collect();
    (intensity_of(&hours), hours[89])
}

#[test]
fn a_rise_tells_when_it_began_and_how_large_it_is() {
    let (intensity, now) = stepped(2.0);
    let rise = intensity.rise(now).unwrap();
    assert_eq!((rise.failures, rise.since_hours, rise.before_per_hour, rise.after_per_hour), (40, 500.0, 0.1, 0.5));
    assert!(now < rise.earliest_hours && rise.earliest_hours < rise.due_hours && rise.due_hours < rise.latest_hours);
}

#[test]
fn a_long_quiet_or_an_overhaul_clears_the_alarm() {
    let (mut intensity, now) = stepped(2.0);
    let mut overhauled = intensity.clone();
    assert!(intensity.rise(now + 59.0).is_some() && intensity.rise(now + 61.0).is_none());
    intensity.push(now + 61.0);
    assert_eq!(intensity.rise(now + 61.0), None);
    overhauled.restart(now);
    for failure in 0..100 {
        assert_eq!(overhauled.rise(now + f64::from(failure) * 2.0), None);
        overhauled.push(now + f64::from(failure + 1) * 2.0);
    }
}

#[test]
fn a_slight_rise_is_no_alarm_and_a_burst_has_a_finite_rate() {
    let (slight, now) = stepped(9.9);
    assert_eq!(slight.rise(now), None);
    let (burst, now) = stepped(0.0);
    let rise = burst.rise(now).unwrap();
    assert!(rise.after_per_hour.is_finite() && rise.latest_hours.is_finite());
}

#[test]
fn state_is_bounded_and_survives_saving() {
    let mut machine = Machine::new(1, Gaps::Exponential, Elements::Sharing(1));
    for _ in 0..20_000 {
        machine.fail(|_| 1.0);
    }
    let saved = minicbor::to_vec(&machine.whole).unwrap();
    assert!(saved.len() < 4096, "{} bytes", saved.len());
    assert_eq!(minicbor::decode::<Intensity>(&saved).unwrap(), machine.whole);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn halfbeak_alarms_by_failure_32_and_grampus_never() {
    let alarms = |name: &str| {
        let (mut machine, mut element) = (Intensity::default(), Intensity::default());
        let stages = |hours: f64| {
            machine.push_with(&mut element, hours);
            [machine.rise(hours).is_some(), element.rise(hours).is_some()]
        };
        public_log(name).0.into_iter().map(stages).collect::<Vec<_>>()
    };
    let halfbeak = alarms("halfbeak");
    let first = halfbeak.iter().position(|stages| stages[0]).unwrap();
    println!("Halfbeak alarms at failure {}", first + 1);
    assert!((18..32).contains(&first) && halfbeak[first..].iter().all(|stages| *stages == [true, true]));
    assert!(alarms("grampus").iter().all(|stages| *stages == [false, false]));
}
