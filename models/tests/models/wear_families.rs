//! Simulated families of wear. Run with `--nocapture` to see the figures.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Gamma, StandardNormal};
use wearline_models::wear::{Ending, Fleet, History, Interval, Life, Model, Point, TrainingLife, fit};

pub(crate) const LEVEL: f64 = 0.8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Linear,
    RunIn,
    Slowing,
    Power,
    Exponential,
    /// A crack under Paris's law.
    Crack,
    /// Slow, then suddenly fast.
    Knee,
    GammaProcess,
    CorrelatedNoise,
    Recoveries,
}

impl Family {
    /// Wear as a share of the level, at a share of life. `shape_factor`, about 1, tells one unit's shape from another's.
    fn wear(self, share: f64, shape_factor: f64) -> f64 {
        match self {
            Family::RunIn => 0.3 * shape_factor * (1.0 - (-20.0 * share).exp()) + (1.0 - 0.3 * shape_factor) * share,
            Family::Slowing => share.powf(0.55 * shape_factor),
            Family::Power => share.powf(2.0 * shape_factor),
            Family::Exponential => (3.0 * shape_factor * share).exp_m1() / (3.0 * shape_factor).exp_m1(),
            Family::Crack => share / (1.0 + 1.5 * shape_factor * (1.0 - share)).max(0.01),
            Family::Knee => {
                let onset = (0.55 * shape_factor).min(0.85);
                0.25 * share + 0.75 * (share - onset).max(0.0) / (1.0 - onset)
            }
            Family::Linear | Family::GammaProcess | Family::CorrelatedNoise | Family::Recoveries => share,
        }
    }
}

/// A life up to its first reading at the level.
pub(crate) struct Unit {
    pub points: Vec<Point>,
    pub length: f64,
}

impl Unit {
    pub(crate) fn until(&self, share: f64) -> &[Point] {
        &self.points[..self.points.partition_point(|point| point.age <= share * self.length)]
    }

    pub(crate) fn life(&self) -> Life {
        Life::from_points(&self.points, true, LEVEL, Ending::Reached(self.length)).unwrap()
    }

    pub(crate) fn error(&self, interval: Option<Interval>) -> f64 {
        interval.map_or(f64::INFINITY, |interval| (interval.due - self.length).abs() / self.length)
    }

    pub(crate) fn is_held_by(&self, interval: Option<Interval>) -> bool {
        interval.is_some_and(|interval| (interval.earliest..=interval.latest).contains(&self.length))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Design {
    pub family: Family,
    pub median_life: f64,
    /// Of the logarithm of life.
    pub deviation: f64,
    pub readings: f64,
    /// As a share of the level.
    pub noise: f64,
}

impl Design {
    pub(crate) fn of(family: Family) -> Design {
        Design { family, median_life: 1000.0, deviation: 0.25, readings: 40.0, noise: 0.015 }
    }

    pub(crate) fn units(self, count: usize, seed: u64) -> Vec<Unit> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        (0..count).map(|_| self.unit(&mut random)).collect()
    }

    fn unit(self, random: &mut ChaCha8Rng) -> Unit {
        let life = self.median_life * (self.deviation * normal(random)).exp();
        let (shape_factor, gap) = ((0.2 * normal(random)).exp(), self.median_life / self.readings);
        let memory = (-20.0 / self.readings).exp();
        let (mut points, mut departure) = (Vec::<Point>::new(), 0.0);
        loop {
            let age = points.len() as f64 * gap;
            let share = self.family.wear(age / life, shape_factor) + departure + self.noise * normal(random);
            let point = Point { age, wear: LEVEL * share, windows: 1 };
            if let Some(&before) = points.last().filter(|_| share >= 1.0) {
                points.push(point);
                return Unit { points, length: before.age + gap * (LEVEL - before.wear) / (point.wear - before.wear) };
            }
            points.push(point);
            departure = match self.family {
                Family::GammaProcess => {
                    departure + random.sample(Gamma::new(25.0 * gap / life, 1.0 / 25.0).unwrap()) - gap / life
                }
                Family::CorrelatedNoise => memory * departure + 0.04 * (1.0 - memory * memory).sqrt() * normal(random),
                Family::Recoveries if random.random::<f64>() < 6.0 / self.readings => {
                    memory * departure - 0.07 * random.sample::<f64, _>(Exp1)
                }
                _ => memory * departure,
            };
        }
    }
}

pub(crate) fn normal(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}

/// As `wearline learn` makes it.
pub(crate) fn fleet_of(units: &[Unit]) -> Fleet {
    let life = |unit: &Unit| TrainingLife {
        life: unit.life(),
        points: unit.points.clone(),
        start_known: true,
        level: LEVEL,
        rows: &[],
    };
    Fleet::learn_calibrated(&units.iter().map(life).collect::<Vec<_>>()).unwrap()
}

pub(crate) fn forecast(points: &[Point], fleet: Option<&Fleet>, own_lives: &[Life]) -> Option<Interval> {
    fit(&History { points, start_known: true, fleet, own_lives }, Model::Auto, LEVEL)?.reach(LEVEL)
}

pub(crate) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[derive(Default)]
struct Score {
    errors: Vec<f64>,
    held: usize,
}

impl Score {
    fn add(&mut self, unit: &Unit, interval: Option<Interval>) {
        self.errors.push(unit.error(interval));
        self.held += usize::from(unit.is_held_by(interval));
    }

    fn error(&self) -> f64 {
        median(self.errors.iter().copied())
    }

    fn coverage(&self) -> f64 {
        self.held as f64 / self.errors.len() as f64
    }
}

/// Mean speed and own readings at three quarters of life, then a fleet at half life.
fn scores(family: Family) -> [Score; 3] {
    let mut scores = [Score::default(), Score::default(), Score::default()];
    let designs = [(3, 8.0, 0.01), (3, 150.0, 0.02), (10, 20.0, 0.005), (30, 50.0, 0.015), (100, 2000.0, 0.02)];
    for (round, &(lives, readings, noise)) in designs.iter().cycle().take(20).enumerate() {
        let units = Design { readings, noise, ..Design::of(family) }.units(lives + 10, round as u64);
        let fleet = fleet_of(&units[..lives]);
        for unit in &units[lives..] {
            let history = History { points: unit.until(0.75), start_known: true, fleet: None, own_lives: &[] };
            scores[0].add(unit, fit(&history, Model::MeanSpeed, LEVEL).and_then(|fitted| fitted.reach(LEVEL)));
            scores[1].add(unit, forecast(unit.until(0.75), None, &[]));
            scores[2].add(unit, forecast(unit.until(0.5), Some(&fleet), &[]));
        }
    }
    scores
}

#[test]
fn every_family_is_forecast_well_and_held_by_its_interval() {
    let bounds = [
        (Family::Linear, 0.03, 0.03),
        (Family::RunIn, 0.06, 0.08),
        (Family::Slowing, 0.08, 0.08),
        (Family::Power, 0.05, 0.10),
        (Family::Exponential, 0.06, 0.10),
        (Family::Crack, 0.10, 0.07),
        (Family::Knee, 0.15, 0.12),
        (Family::GammaProcess, 0.12, 0.16),
        (Family::CorrelatedNoise, 0.08, 0.09),
        (Family::Recoveries, 0.06, 0.06),
    ];
    let (mut own_coverage, mut fleet_coverage) = (0.0, 0.0);
    for (family, own_bound, fleet_bound) in bounds {
        let [mean_speed, own, fleet] = scores(family);
        println!(
            "{family:?}: mean speed {:.1}%; own readings {:.1}%, held {:.0}%; fleet at half life {:.1}%, held {:.0}%",
            100.0 * mean_speed.error(),
            100.0 * own.error(),
            100.0 * own.coverage(),
            100.0 * fleet.error(),
            100.0 * fleet.coverage(),
        );
        assert!(own.error() <= own_bound && fleet.error() <= fleet_bound, "{family:?}");
        assert!(fleet.coverage() >= 0.75, "{family:?}");
        own_coverage += own.coverage() / bounds.len() as f64;
        fleet_coverage += fleet.coverage() / bounds.len() as f64;
    }
    println!("pooled: own readings held {:.0}%, fleet {:.0}%", 100.0 * own_coverage, 100.0 * fleet_coverage);
    assert!((0.85..=0.96).contains(&own_coverage) && (0.85..=0.96).contains(&fleet_coverage));
}
