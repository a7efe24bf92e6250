//! The similarity-based forecast from earlier lives, and how much weight it gets for this unit.

use libm::{exp, log};

use super::fleet::FleetStatistics;
use super::group::{LifeGroup, ObservedUnit, Posterior};
use super::interval::{EDGE_DEVIATIONS, RemainingLife};
use super::lengths::LengthDistribution;
use super::life::LifeCurve;
use super::series::CleanSeries;
use super::square;
use super::stage::{EDGES, PARTS};

/// A unit at this squared distance from its nearest stage gets half the trust.
const HALF_TRUST_DISTANCE: f64 = 40.0;
/// The relative growth of that distance when the earlier lives put the date at the late edge of the unit's own
/// interval.
const OPTIMISM_PENALTY: f64 = 0.5;
/// The prior weights of the fleet as a whole and of each own life. The fleet's clusters share a weight of 1.
const WHOLE_FLEET_WEIGHT: f64 = 0.3;
const OWN_LIFE_WEIGHT: f64 = 0.5;
/// Student's tails overstate the late side, so the interval ends short of the 95% point.
const LATE_CHANCE: f64 = 0.935;
/// With this many earlier lives, the weight of the unit's own readings is halved.
const HALVING_LIVES: f64 = 6.0;
/// With this many lives that look straight, the weight of mean speed is halved.
const STRAIGHT_LIVES: f64 = 16.0;
/// The error of a curve's start, as a multiple of how sharply it bends there.
const START_ERROR: f64 = 2.5;
/// A unit that shows no wear, and is unlike the fleet, is expected to need this many times its age to wear out.
const DOUBTFUL_AGES: f64 = 2.0;
/// The half-width of that guess, in log remaining time.
const DOUBTFUL_EDGE: f64 = 2.0;

/// The forecast for a unit from earlier lives.
#[derive(Clone, Debug)]
pub(super) struct SimilarityForecast {
    /// The time until the level at which the earlier lives finished.
    remaining: RemainingLife,
    /// The unit's squared distance from the nearest stage of the earlier lives.
    distance: f64,
    /// Whether it would have to last far longer than they did.
    outlives: bool,
    lives: f64,
    /// The unit's age, including the estimated time before its first reading.
    age: f64,
    /// Whether it was watched from new.
    pub is_seen_whole: bool,
    usual_length: f64,
    curve: LifeCurve,
    overrun_speed: f64,
    straightness: f64,
}

impl SimilarityForecast {
    /// `None` without earlier lives.
    pub(super) fn of(
        series: &CleanSeries,
        start_known: bool,
        fleet: Option<&FleetStatistics>,
        own: Option<&LifeGroup>,
    ) -> Option<SimilarityForecast> {
        let usual = fleet.map(|fleet| &fleet.whole).or(own)?;
        let fleet_lengths = fleet.map_or_else(LengthDistribution::default, |fleet| fleet.whole.lengths);
        let own_lengths = own.map_or_else(LengthDistribution::default, |own| own.lengths);
        let expected = fleet_lengths.with_own(&own_lengths);
        let unobserved = if start_known { 0.0 } else { unobserved_age(series, usual, expected) };
        let age = (unobserved + series.last().age).max(1e-4 * exp(expected.0));
        let unit = observe(series, unobserved, age, &usual.curve);
        let age_variance = square(0.4 * unobserved / age);

        let mut posterior = Posterior::new();
        let mut add = |group: &LifeGroup, weight: f64, (mean, variance): (f64, f64)| {
            posterior.add(&unit, group, weight, (mean, variance + age_variance))
        };
        let fleet_mass = fleet.map_or(0.0, |FleetStatistics { whole, clusters }| {
            let lives: f64 = clusters.iter().map(|cluster| cluster.lengths.lives).sum();
            let of_cluster = |cluster: &LifeGroup| {
                add(cluster, cluster.lengths.lives / lives, cluster.lengths.with_own(&own_lengths))
            };
            clusters.iter().map(of_cluster).sum::<f64>()
                + add(whole, WHOLE_FLEET_WEIGHT + if clusters.is_empty() { 1.0 } else { 0.0 }, expected)
        });
        let own_mass = own.map_or(0.0, |own| add(own, OWN_LIFE_WEIGHT * own_lengths.lives, expected));
        let usual = own.filter(|_| own_mass > fleet_mass).unwrap_or(usual);

        let [early, median, late] = posterior.quantiles([0.05, 0.5, LATE_CHANCE])?;
        // An error in the whole length counts for more in what remains of it.
        let completion_variance = (usual.completion_variance * square(EDGE_DEVIATIONS * (1.0 + exp(-median)))).min(4.0);
        let widened = |edge: f64| (square(edge) + age_variance + completion_variance).sqrt();
        Some(SimilarityForecast {
            remaining: RemainingLife {
                median: unit.log_age + median,
                below: widened(median - early),
                above: widened(late - median),
            },
            distance: posterior.distance,
            outlives: unit.log_age + log(1.0 + exp(median)) > expected.0 + 3.0 * (expected.1 + age_variance).sqrt(),
            lives: fleet_lengths.lives + own_lengths.lives,
            age,
            is_seen_whole: unobserved == 0.0,
            usual_length: exp(expected.0),
            curve: usual.curve.clone(),
            overrun_speed: usual.overrun_speed,
            straightness: own.map_or(1.0, LifeGroup::straightness).min(usual.straightness()),
        })
    }

    /// Whether the earlier lives may give a date that the unit's own readings do not.
    pub(super) fn is_trusted(&self) -> bool {
        self.distance <= HALF_TRUST_DISTANCE && !self.outlives
    }

    /// From 1 for a unit that looks like the earlier lives, to 0 for one that does not.
    pub(super) fn likeness(&self) -> f64 {
        if self.outlives { 0.0 } else { trust_at(self.distance) }
    }

    /// For when neither the readings nor the earlier lives give a date. It leans late, since nothing calls for work:
    /// the longer of the time that earlier lives took from this wear, and of a time in step with the unit's age.
    pub(super) fn guess(&self, level: f64, wear: f64) -> RemainingLife {
        let wear = wear.min(0.999 * level);
        let share_left = self.curve.share_of(level) - self.curve.share_of(wear);
        let usual = self.usual_length * (share_left + (level - 1.0).max(0.0) / self.overrun_speed);
        let by_age = self.age * DOUBTFUL_AGES * (level - wear.max(0.0));
        RemainingLife { median: log(usual.max(by_age)), below: DOUBTFUL_EDGE, above: DOUBTFUL_EDGE }
    }

    /// The time until `wear` becomes `level`, where 1 is the level at which the earlier lives finished. `own` is what
    /// the unit's readings say alone.
    pub(super) fn remaining_to(&self, level: f64, wear: f64, own: Option<RemainingLife>) -> Option<RemainingLife> {
        let learned = self.along_curve(level, wear.min(0.999));
        let Some(own) = own else { return self.is_trusted().then_some(learned) };
        // Earlier lives may rightly predict a sudden end, but get less trust when they predict a later end than the
        // readings.
        let optimism = (learned.median - own.median).max(0.0) / own.above;
        let distance = self.distance * (1.0 + OPTIMISM_PENALTY * square(optimism));
        let trust = trust_at(distance);
        let blended = self.blend(learned, own, trust);
        if wear <= 0.0 || wear >= level {
            return Some(blended);
        }
        // If a few lives look straight, their curve is mostly noise, so lean towards mean speed.
        let mean_speed_weight = trust * self.straightness * STRAIGHT_LIVES / (STRAIGHT_LIVES + self.lives);
        let mean_speed = log(self.age * (level - wear) / wear);
        let shift = mean_speed_weight * (mean_speed - blended.median).max(-blended.width()).min(blended.width());
        Some(RemainingLife {
            median: blended.median + shift,
            below: blended.below + 0.5 * shift.max(0.0),
            above: blended.above + 0.5 * (-shift).max(0.0),
        })
    }

    fn along_curve(&self, level: f64, wear: f64) -> RemainingLife {
        let RemainingLife { median, below, above } = self.remaining;
        let share = self.age / (self.age + exp(median));
        let stretch = if level >= 1.0 {
            1.0 + (level - 1.0) / (self.overrun_speed * (1.0 - share))
        } else {
            // The unit is taken to close its present gap to the usual curve by the end.
            let covered = ((level - wear) / (1.0 - wear)).clamp(1e-3, 1.0);
            let (from, to) = (self.curve.at(share), self.curve.at(1.0));
            ((self.curve.share_of(from + covered * (to - from)) - share) / (1.0 - share)).max(0.1 * covered)
        };
        // The stretch beyond the end has an error of its own, whatever is known of the time before it.
        let edge = |edge: f64| if stretch > 1.0 { edge / stretch + 0.4 * (1.0 - 1.0 / stretch) } else { edge };
        RemainingLife { median: median + log(stretch), below: edge(below), above: edge(above) }
    }

    /// Both forecasts come from the same readings, so their errors are not independent and blending narrows nothing.
    fn blend(&self, learned: RemainingLife, own: RemainingLife, trust: f64) -> RemainingLife {
        let sharper = learned.width() / own.width();
        let own_weight = 0.5 * sharper * square(sharper) * HALVING_LIVES / (HALVING_LIVES + self.lives);
        let share = 1.0 - trust / (1.0 + own_weight);
        let median = learned.median + share * (own.median - learned.median);
        let disagreement = share * (1.0 - share) * square(own.median - learned.median);
        let edge = |learned: f64, own: f64| (square(learned + share * (own - learned)) + disagreement).sqrt();
        RemainingLife { median, below: edge(learned.below, own.below), above: edge(learned.above, own.above) }
    }
}

fn trust_at(distance: f64) -> f64 {
    1.0 / (1.0 + square(square(distance / HALF_TRUST_DISTANCE)))
}

/// Estimates the unit's age at its first reading, from its first wear and its speed since.
fn unobserved_age(series: &CleanSeries, usual: &LifeGroup, (mean, variance): (f64, f64)) -> f64 {
    let first_wear = series.mean_over(0.0, 0.05);
    if first_wear <= usual.most_wear_when_new() {
        return 0.0;
    }
    let first_share = usual.curve.share_of(first_wear);
    let passed = usual.curve.share_of(series.mean_over(0.95, 1.0)) - first_share;
    if passed <= 0.0 {
        return first_share * exp(mean);
    }
    let pace_variance = (square(0.03) + square(series.noise)) / square(passed);
    let share = variance / (variance + pace_variance);
    first_share * exp(mean + share * (log(0.95 * series.span() / passed) - mean))
}

/// The unit's profile. Before its first reading, it is assumed to have followed `curve`.
fn observe(series: &CleanSeries, unobserved: f64, age: f64, curve: &LifeCurve) -> ObservedUnit {
    let first_share = curve.share_of(series.mean_over(0.0, 0.05));
    let windows = series.windows();
    // With few points the noise estimate is unreliable, so add a floor.
    let noise_variance = square(series.noise) + square(0.05 / windows);
    let (mut profile, mut noise) = ([0.0; PARTS], [0.0; PARTS]);
    for part in 0..PARTS {
        let (from, to) = (EDGES[part] * age, EDGES[part + 1] * age);
        let split = unobserved.max(from).min(to);
        if split > from {
            let area_to = |age: f64| curve.area_to(first_share * age / unobserved) * unobserved / first_share.max(1e-9);
            profile[part] = (area_to(split) - area_to(from)) / (to - from);
        }
        profile[part] += series.mean_between(split - unobserved, to - unobserved) * (to - split) / (to - from);
        noise[part] = noise_variance / (1.0 + windows * (to - split) / (age - unobserved).max(f64::MIN_POSITIVE));
    }
    // A life's cells are too coarse for a sharp running in, so its earliest parts are known only roughly.
    let start_error = START_ERROR * curve.start_bend();
    noise[0] += square(start_error);
    noise[1] += square(0.4 * start_error);
    ObservedUnit { log_age: log(age), profile, noise }
}
