//! The forecast from earlier lives: which stage of theirs does this unit resemble?
//!
//! Each stage implies a length for the present life. Its posterior weight is the chance of that length times the
//! chance of the unit's profile at that stage. So age decides while wear is still flat, and wear once it moves.

use std::sync::LazyLock;

use libm::{exp, log, log1p};

use super::interval::Remaining;
use super::life::{CURVE_CELLS, Curve, Life};
use super::series::Series;
use super::square;
use super::stage::{EDGES, Mismatch, PARTS, Profile, Stage, profile_of};

/// Stages are evenly spaced in the logarithm of remaining time over age.
const STAGE_COUNT: usize = 37;
const FIRST_LOG_RATIO: f64 = -5.0;
const STAGE_GAP: f64 = 0.25;
const STEPS_PER_GAP: usize = 8;
/// Younger units than the last stage look like it, and are told apart by age alone.
const NODE_COUNT: usize = STAGE_COUNT + 40;
/// The deviation of log length between lives, before lives have shown it.
const PRIOR_LENGTH_DEVIATION: f64 = 0.35;
const LEAST_LENGTH_DEVIATION: f64 = 0.02;
/// A unit at this squared distance from its best stage gets half the trust.
const UNLIKE_DISTANCE: f64 = 30.0;
/// An element's own life counts as this many of the fleet's in the shape of wear.
const OWN_WEIGHT: f64 = 2.0;

/// For each node, the share of life that has passed, and the logarithm of whole length over age.
static NODES: LazyLock<[(f64, f64); NODE_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|node| {
        let ratio = exp(FIRST_LOG_RATIO + STAGE_GAP * node as f64);
        (1.0 / (1.0 + ratio), log1p(ratio))
    })
});

/// The distribution of the logarithm of lives' lengths.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Lengths {
    pub lives: f64,
    pub mean: f64,
    pub scatter: f64,
}

impl Lengths {
    pub fn add(&mut self, log_length: f64, weight: f64) {
        let (offset, share) = (log_length - self.mean, weight / (self.lives + weight));
        self.mean += share * offset;
        self.scatter += self.lives * share * square(offset);
        self.lives += weight;
    }

    /// The variance of the next life about `mean`.
    pub fn variance(&self) -> f64 {
        let lives = self.lives.max(1.0);
        let prior_lives = 2.0 / lives;
        let pooled = (self.scatter + prior_lives * square(PRIOR_LENGTH_DEVIATION)) / (lives - 1.0 + prior_lives);
        pooled * (1.0 + 1.0 / lives) + square(LEAST_LENGTH_DEVIATION)
    }

    /// The mean and variance for an element with lives of its own. Half of the fleet's variance is taken to lie
    /// between machines, and more if this machine's lives are far from the fleet's.
    fn with_own(&self, own: &Lengths) -> (f64, f64) {
        if own.lives == 0.0 || self.lives == 0.0 {
            let known = if own.lives == 0.0 { self } else { own };
            return (known.mean, known.variance());
        }
        let half = 0.5 * self.variance();
        let within = (own.scatter + 2.0 * half) / (own.lives + 1.0);
        let between = half.max(0.5 * square(own.mean - self.mean));
        let share = between / (between + within / own.lives);
        (self.mean + share * (own.mean - self.mean), within + (1.0 - share) * between)
    }
}

/// The sums over earlier lives that a forecast needs. Their size does not depend on the number of lives.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Experience {
    stages: [Stage; STAGE_COUNT],
    pub lengths: Lengths,
    own_lengths: Lengths,
    /// The weighted sum of wear in each cell of life, and of the weights.
    cells: [(f64, f64); CURVE_CELLS],
    overrun: (f64, f64),
}

/// What earlier lives say of a unit.
#[derive(Clone, Debug)]
pub(super) struct Likeness {
    pub remaining: Remaining,
    /// From 1, for a unit like the earlier lives, to 0.
    pub trust: f64,
    pub lives: f64,
    /// The usual curve, the share of it that the unit has passed, and the usual speed beyond its end.
    curve: Curve,
    share: f64,
    overrun_speed: f64,
}

impl Experience {
    pub fn new() -> Experience {
        Experience {
            stages: [Stage::default(); STAGE_COUNT],
            lengths: Lengths::default(),
            own_lengths: Lengths::default(),
            cells: [(0.0, 0.0); CURVE_CELLS],
            overrun: (0.0, 0.0),
        }
    }

    /// Adds the shape of a life that lasted, or would have lasted, `length`.
    pub fn add_shape(&mut self, life: &Life, length: f64, weight: f64) {
        let curve = Curve::new(life.wear.map(f64::from));
        let (seen, log_length) = (life.length / length, log(length));
        for (stage, &(share, _)) in self.stages.iter_mut().zip(NODES.iter()) {
            // An unfinished life stands in for the stages that it did not reach only if it came close.
            if share <= seen || seen > 0.5 {
                stage.add(extended_profile(&curve, seen, share), log_length, weight);
            }
        }
        for (index, cell) in self.cells.iter_mut().enumerate() {
            let share = (index as f64 + 0.5) / CURVE_CELLS as f64;
            if share <= seen || seen > 0.5 {
                *cell = (cell.0 + weight * extended_wear(&curve, seen, share), cell.1 + weight);
            }
        }
        self.overrun.0 += f64::from(life.overrun.0);
        self.overrun.1 += f64::from(life.overrun.1);
    }

    /// Adds one of the element's own lives.
    pub fn add_own(&mut self, life: &Life, length: f64, weight: f64) {
        let shape_weight = if self.lengths.lives > 0.0 { OWN_WEIGHT } else { 1.0 };
        self.add_shape(life, length, weight * shape_weight);
        self.own_lengths.add(log(length), weight);
    }

    /// Whether every stage of life has been seen.
    pub fn is_whole(&self) -> bool {
        self.stages[0].lives > 0.0
    }

    pub fn compare(&self, series: &Series, start_known: bool) -> Option<Likeness> {
        if !self.is_whole() {
            return None;
        }
        let curve = Curve::new(self.cells.map(|(sum, weight)| sum / weight));
        let (mean, variance) = self.lengths.with_own(&self.own_lengths);
        let unseen = if start_known { 0.0 } else { self.unseen_age(series, &curve, mean, variance) };
        let age = unseen + series.last().age;
        if age <= 0.0 {
            return None;
        }
        let (profile, noise) = observe(series, unseen, &curve);
        let lives = self.lengths.lives + self.own_lengths.lives;
        let doubt = square(0.5 * unseen / age);
        let weigher = Weigher { log_age: log(age), mean, variance: variance + doubt, lives };
        let (quantiles, distance) = weigher.posterior(|node| {
            let stage = node.min(STAGE_COUNT - 1);
            self.stages[stage].compare(NODES[stage].0, &profile, &noise, weigher.log_age + NODES[node].1)
        })?;
        let [early, median, late] = quantiles;
        let widened = |edge: f64| (square(edge) + doubt).sqrt();
        let final_speed = (curve.at(1.0) - curve.at(0.8)) / 0.2;
        Some(Likeness {
            remaining: Remaining {
                median: weigher.log_age + median,
                below: widened(median - early),
                above: widened(late - median),
            },
            trust: 1.0 / (1.0 + square(square(distance / UNLIKE_DISTANCE))),
            lives,
            share: 1.0 / (1.0 + exp(median)),
            overrun_speed: ((self.overrun.1 + 0.05 * final_speed) / (self.overrun.0 + 0.05)).max(0.1),
            curve,
        })
    }

    /// How old the unit was when watching began, judged from its first wear and from its pace since.
    fn unseen_age(&self, series: &Series, curve: &Curve, mean: f64, variance: f64) -> f64 {
        let first_wear = series.mean_over(0.0, 0.05);
        if first_wear <= curve.at(0.0) + 2.5 * self.stages[STAGE_COUNT - 1].start_deviation() {
            return 0.0;
        }
        let first_share = curve.share_of(first_wear);
        let passed = curve.share_of(series.mean_over(0.95, 1.0)) - first_share;
        if passed <= 0.0 {
            return first_share * exp(mean);
        }
        let pace_variance = (square(0.03) + square(series.noise)) / square(passed);
        let share = variance / (variance + pace_variance);
        first_share * exp(mean + share * (log(0.95 * series.span() / passed) - mean))
    }
}

/// A life that was seen up to `seen` of its length goes on in a straight line to the level.
fn extended_wear(curve: &Curve, seen: f64, share: f64) -> f64 {
    if share <= seen {
        return curve.at(share / seen);
    }
    curve.at(1.0) + (1.0 - curve.at(1.0)) * (share - seen) / (1.0 - seen)
}

fn extended_profile(curve: &Curve, seen: f64, share: f64) -> Profile {
    if share <= seen {
        return profile_of(curve, share / seen);
    }
    let areas = EDGES.map(|edge| {
        let (within, beyond) = ((edge * share).min(seen), (edge * share - seen).max(0.0));
        seen * curve.area_to(within / seen) + 0.5 * beyond * (curve.at(1.0) + extended_wear(curve, seen, edge * share))
    });
    std::array::from_fn(|part| (areas[part + 1] - areas[part]) / (share * (EDGES[part + 1] - EDGES[part])))
}

/// The unit's profile, and the variance of each part. Before it was watched, it is taken to have followed `curve`.
fn observe(series: &Series, unseen: f64, curve: &Curve) -> (Profile, Profile) {
    let age = unseen + series.last().age;
    let first_share = curve.share_of(series.mean_over(0.0, 0.05));
    let windows = series.windows();
    // Too few points to measure their noise may have any.
    let noise_variance = square(series.noise) + square(0.05 / windows);
    let (mut profile, mut noise) = ([0.0; PARTS], [0.0; PARTS]);
    for part in 0..PARTS {
        let (from, to) = (EDGES[part] * age, EDGES[part + 1] * age);
        let split = unseen.clamp(from, to);
        if split > from {
            let area_to = |age: f64| curve.area_to(first_share * age / unseen) * unseen / first_share.max(1e-9);
            profile[part] = (area_to(split) - area_to(from)) / (to - from);
        }
        profile[part] += series.mean_between(split - unseen, to - unseen) * (to - split) / (to - from);
        noise[part] = noise_variance / (1.0 + windows * (to - split) / series.last().age.max(f64::MIN_POSITIVE));
    }
    (profile, noise)
}

/// Weighs the stages for one unit. Both densities are Student's, so that neither can overrule the other outright.
struct Weigher {
    log_age: f64,
    mean: f64,
    variance: f64,
    lives: f64,
}

impl Weigher {
    /// The density at a place between two nodes, and the squared distance there.
    fn density(&self, node: usize, part: f64, from: &Mismatch, to: &Mismatch) -> (f64, f64) {
        let between = |from: f64, to: f64| from + part * (to - from);
        let (length_freedom, profile_freedom) = ((self.lives + 2.0).min(6.0), (self.lives + 3.0).min(12.0));
        let log_length = self.log_age + between(NODES[node].1, NODES[node + 1].1);
        let length_distance = square(log_length - self.mean) / self.variance;
        let profile_distance: f64 =
            from.errors.iter().zip(to.errors).map(|(&from, to)| square(between(from, to))).sum();
        let log_density = -0.5 * (length_freedom + 1.0) * log(1.0 + length_distance / length_freedom)
            - 0.5 * (profile_freedom + PARTS as f64) * log(1.0 + profile_distance / profile_freedom);
        let share_left = 1.0 - between(NODES[node].0, NODES[node + 1].0);
        (exp(log_density) * share_left / between(from.volume, to.volume), length_distance + profile_distance)
    }

    /// The 5%, 50% and 95% points of log remaining time over age, and the squared distance at the likeliest stage.
    fn posterior(&self, mismatch_at: impl Fn(usize) -> Mismatch) -> Option<([f64; 3], f64)> {
        let longest = self.mean + 5.0 * self.variance.sqrt() - self.log_age;
        let node_count = NODES.partition_point(|node| node.1 < longest).clamp(STAGE_COUNT, NODE_COUNT);
        let mut mismatches = [Mismatch::default(); NODE_COUNT];
        for (node, mismatch) in mismatches[..node_count].iter_mut().enumerate() {
            *mismatch = mismatch_at(node);
        }
        let density = |gap: usize, part: f64| self.density(gap, part, &mismatches[gap], &mismatches[gap + 1]);
        let mut coarse = [0.0; NODE_COUNT];
        for (gap, mass) in coarse[..node_count - 1].iter_mut().enumerate() {
            *mass = density(gap, 0.5).0;
        }
        let worth_refining = 1e-3 * coarse.iter().copied().fold(0.0, f64::max);
        let mut masses = [0.0; NODE_COUNT * STEPS_PER_GAP];
        let masses = &mut masses[..(node_count - 1) * STEPS_PER_GAP];
        let mut likeliest = (0.0, f64::INFINITY);
        for (step, mass) in masses.iter_mut().enumerate() {
            let gap = step / STEPS_PER_GAP;
            *mass = coarse[gap];
            if *mass >= worth_refining {
                let fine = density(gap, ((step % STEPS_PER_GAP) as f64 + 0.5) / STEPS_PER_GAP as f64);
                *mass = fine.0;
                if fine.0 > likeliest.0 {
                    likeliest = fine;
                }
            }
        }
        let total: f64 = masses.iter().sum();
        total.is_normal().then(|| ([0.05, 0.5, 0.95].map(|chance| quantile(masses, chance * total)), likeliest.1))
    }
}

fn quantile(masses: &[f64], mut mass_below: f64) -> f64 {
    let mut steps = 0.0;
    for &mass in masses {
        if mass_below < mass {
            steps += mass_below / mass;
            break;
        }
        mass_below -= mass;
        steps += 1.0;
    }
    FIRST_LOG_RATIO + steps * STAGE_GAP / STEPS_PER_GAP as f64
}

impl Likeness {
    /// The time until wear is `level`, where 1 is the level at which the earlier lives finished.
    pub fn remaining_to(&self, level: f64, present_wear: f64) -> Remaining {
        let stretch = if level >= 1.0 {
            1.0 + (level - 1.0) / (self.overrun_speed * (1.0 - self.share))
        } else {
            // The unit is taken to close its present gap to the usual curve by the end.
            let covered = ((level - present_wear) / (1.0 - present_wear)).clamp(1e-3, 1.0);
            let (from, to) = (self.curve.at(self.share), self.curve.at(1.0));
            ((self.curve.share_of(from + covered * (to - from)) - self.share) / (1.0 - self.share)).max(0.1 * covered)
        };
        // Beyond the end, part of the time is certain to be needed, and the rest is known less well.
        let edge = |edge: f64| if stretch > 1.0 { edge / stretch + 0.4 * (1.0 - 1.0 / stretch) } else { edge };
        let Remaining { median, below, above } = self.remaining;
        Remaining { median: median + log(stretch), below: edge(below), above: edge(above) }
    }
}
