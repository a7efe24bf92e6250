//! An element's lifetime across a fleet, from failures and replacements alone: when to replace it, and how likely it
//! is to fail soon.
//!
//! The hazard is Weibull's up to the oldest age that was seen, and level beyond it. Machines that fail more or less
//! often than their ages explain get a factor of their own (a gamma frailty).

use libm::{expm1, log, log1p, pow};
use serde::{Deserialize, Serialize};

use super::{Law, Lifetime, MIN_FAILURES, Observation, fit};

/// The gain in log likelihood over a constant hazard at which a shape is believed: a one-sided test at 5%.
const SHAPE_EVIDENCE: f64 = 1.353;
/// The gain in log likelihood that overrules the usual reading of a failure with no replacement entered.
const RENEWAL_EVIDENCE: f64 = 2.0;
/// With no costs, the element is replaced at the age by which this share has failed.
const FAILED_SHARE: f64 = 0.1;
/// The cheapest age is sought among this many, each 1% younger than the last.
const AGE_STEPS: i32 = 1000;
/// A planned replacement must save this share of the cost of running to failure.
const LEAST_SAVING: f64 = 0.01;

/// A failure or a replacement in a [`LifeLog`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LifeEnd {
    /// The clock's reading.
    pub at: f64,
    /// Whether the element failed.
    pub failed: bool,
    /// Whether a replacement was entered, alone or with the failure.
    pub replaced: bool,
}

/// One element of one machine, on a clock that reads 0 at the machine's first event.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LifeLog {
    /// The reading from which failures were recorded.
    pub watched_from: f64,
    /// Oldest first.
    pub ends: Vec<LifeEnd>,
    /// The reading at the end of the record.
    pub until: f64,
}

impl LifeLog {
    /// Each stretch between two ends, by age. The start of the life before the first replacement is unknown, so that
    /// life counts only `with_first_life`.
    fn observations(&self, is_renewed_by_failure: bool, with_first_life: bool) -> Vec<Observation> {
        let (mut born, mut from, mut counts, mut observations) = (0.0, self.watched_from, with_first_life, Vec::new());
        for end in self.ends.iter().chain([&LifeEnd { at: self.until, failed: false, replaced: false }]) {
            if counts && end.at > from {
                observations.push(Observation { watched_from: from - born, age: end.at - born, failed: end.failed });
            }
            if end.replaced || is_renewed_by_failure {
                born = end.at;
            }
            (from, counts) = (from.max(end.at), counts || end.replaced);
        }
        observations
    }

    fn failures(&self) -> usize {
        self.ends.iter().filter(|end| end.failed).count()
    }

    /// The element's age at the end of the record.
    fn age(&self, is_renewed_by_failure: bool) -> f64 {
        self.until - self.ends.iter().rfind(|end| end.replaced || is_renewed_by_failure).map_or(0.0, |end| end.at)
    }
}

/// What a fleet's log says about the life of one element. Ages are in the unit of the log's clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FleetLifetime {
    /// Weibull's η.
    pub scale: f64,
    /// Weibull's β. It is exactly 1 unless the log shows that the hazard changes with age.
    pub shape: f64,
    /// The oldest age that was seen.
    pub oldest: f64,
    /// The number of failures in the fit.
    pub failures: usize,
    /// The number of lives in the fit, finished or not.
    pub lives: usize,
    /// Whether a failure makes the element new even if no replacement is entered.
    pub is_renewed_by_failure: bool,
    /// Whether lives with no known start were counted from their machine's first event.
    pub has_assumed_starts: bool,
    /// The fleet's failures per unit of the clock.
    pub rate: f64,
    /// The variance of the machines' own factors on the hazard. At 0 they are all alike.
    pub machine_variance: f64,
}

/// A [`FleetLifetime`] in the priors, with what it applies to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LifetimePrior {
    /// The `machine` pattern of the `[[task]]` that it was learned for, or `*`.
    pub machine: String,
    /// The element's own name.
    pub element: String,
    /// The name of the clock on which its ages are measured.
    pub clock: String,
    /// In seconds since 1970: when the log of failures began, if that was later than the log of replacements.
    pub failures_since: Option<i64>,
    /// The fit.
    pub lifetime: FleetLifetime,
}

/// Why no age is worth replacing at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoAge {
    /// An old element is not known to fail more often than a new one.
    NoWearOut,
    /// At these costs, running to failure is as cheap as replacing at any age.
    NoSaving,
}

impl FleetLifetime {
    /// `None` with fewer than [`MIN_FAILURES`] usable failures. `has_jams` if the logs leave out many stops that ended
    /// no life: a live machine counts those too, so its own failures must then not enter the forecast.
    pub fn learn(logs: &[LifeLog], has_jams: bool) -> Option<FleetLifetime> {
        let ends = || logs.iter().flat_map(|log| &log.ends);
        let all_failures = ends().filter(|end| end.failed).count();
        let observe = |is_renewed, with_first| -> Vec<Observation> {
            logs.iter().flat_map(|log| log.observations(is_renewed, with_first)).collect()
        };
        let known_failures = count_failures(&observe(false, false));
        let has_assumed_starts = known_failures < MIN_FAILURES || 2 * known_failures < all_failures;
        let [repaired, renewed] = [false, true].map(|is_renewed| {
            let observations = observe(is_renewed, has_assumed_starts);
            fit_weibull(&observations).map(|(lifetime, likelihood)| (lifetime, likelihood, observations))
        });
        // A log that mostly lacks replacements probably leaves them out. In another, such a failure was a repair.
        let mostly_lacks = 2 * ends().filter(|end| end.failed && !end.replaced).count() > all_failures;
        let margin = if mostly_lacks { -RENEWAL_EVIDENCE } else { RENEWAL_EVIDENCE };
        let (repaired, renewed) = (repaired?, renewed?);
        let is_renewed_by_failure = !has_jams && renewed.1 - repaired.1 > margin;
        let (Lifetime { scale, shape, .. }, _, observations) = if is_renewed_by_failure { renewed } else { repaired };
        let failures = count_failures(&observations);
        let repairs = ends().filter(|end| end.failed && !end.replaced && !is_renewed_by_failure).count();
        let mut lifetime = FleetLifetime {
            scale,
            shape,
            oldest: observations.iter().map(|life| life.age).fold(0.0, f64::max),
            failures,
            lives: observations.len().saturating_sub(repairs.min(failures)).max(1),
            is_renewed_by_failure,
            has_assumed_starts,
            rate: failures as f64 / exposure(&observations),
            machine_variance: 0.0,
        };
        if !has_jams {
            lifetime.machine_variance = lifetime.variance_between(logs);
        }
        lifetime.is_valid().then_some(lifetime)
    }

    /// Whether its figures can be used. Those of a file that was edited by hand may not be.
    pub fn is_valid(&self) -> bool {
        [self.scale, self.shape, self.oldest, self.rate].iter().all(|figure| figure.is_finite() && *figure > 0.0)
            && self.machine_variance.is_finite()
            && self.machine_variance >= 0.0
    }

    /// The age to replace at. `costs` are those of a failure and of a planned replacement. With none, it is the age by
    /// which a tenth have failed. The cheapest age is never taken to be beyond the oldest that was seen.
    pub fn replacement_age(&self, costs: Option<(f64, f64)>) -> Result<f64, NoAge> {
        if self.shape <= 1.0 {
            return Err(NoAge::NoWearOut);
        }
        let weibull = Lifetime { law: Law::Weibull, scale: self.scale, shape: self.shape };
        let Some((failure, replacement)) = costs else { return Ok(weibull.quantile(FAILED_SHARE)) };
        let cost_rate = |age: f64| {
            let survival = weibull.survival(age);
            (replacement / failure * survival + 1.0 - survival) / weibull.mean_until(age)
        };
        let last = weibull.quantile(0.999);
        let ages = (0..AGE_STEPS).map(|step| last * pow(0.99, step.into()));
        let cheapest = ages.map(|age| (cost_rate(age), age)).min_by(|one, other| one.0.total_cmp(&other.0));
        let saves = |(rate, _): &(f64, f64)| *rate < (1.0 - LEAST_SAVING) / weibull.mean();
        cheapest.filter(saves).map(|(_, age)| age.min(self.oldest)).ok_or(NoAge::NoSaving)
    }

    /// The chance of a failure while the element ages from `age` by `ahead`. Its machine has had `failures` of it
    /// during the last `watched` of the clock.
    pub fn failure_chance(&self, age: f64, ahead: f64, failures: u64, watched: f64) -> Option<f64> {
        let hazard = self.cumulative_hazard(age + ahead) - self.cumulative_hazard(age);
        let variance = self.machine_variance;
        let factor = (1.0 + variance * failures as f64) / (1.0 + variance * self.expected_failures(age, watched));
        Some(-expm1(-factor * hazard)).filter(|chance| chance.is_finite()).map(|chance| chance.clamp(0.0, 1.0))
    }

    /// How likely it makes a log. Only results with the same `with_first_life` can be compared.
    pub fn log_likelihood(&self, record: &LifeLog, with_first_life: bool) -> f64 {
        let log_hazard =
            |age: f64| log(self.shape / self.scale) + (self.shape - 1.0) * log(age.min(self.oldest) / self.scale);
        let of = |Observation { watched_from, age, failed }| {
            self.cumulative_hazard(watched_from) - self.cumulative_hazard(age)
                + if failed { log_hazard(age) } else { 0.0 }
        };
        record.observations(self.is_renewed_by_failure, with_first_life).into_iter().map(of).sum()
    }

    /// A power of age forecasts absurd numbers far from its data, so the hazard stays level past the oldest age.
    fn cumulative_hazard(&self, age: f64) -> f64 {
        let seen = age.clamp(0.0, self.oldest);
        pow(seen / self.scale, self.shape) * (1.0 + self.shape * (age - self.oldest).max(0.0) / self.oldest)
    }

    /// Those of a typical machine: by age in the present life, and at the fleet's rate before it.
    fn expected_failures(&self, age: f64, watched: f64) -> f64 {
        let in_this_life = watched.max(0.0).min(age);
        self.cumulative_hazard(age) - self.cumulative_hazard(age - in_this_life)
            + self.rate * (watched - in_this_life).max(0.0)
    }

    /// The method of moments: how much more the machines' counts vary than Poisson counts would.
    fn variance_between(&self, logs: &[LifeLog]) -> f64 {
        let (mut excess, mut squares) = (0.0, 0.0);
        for log in logs {
            let expected = self.expected_failures(log.age(self.is_renewed_by_failure), log.until - log.watched_from);
            let count = log.failures() as f64;
            excess += (count - expected).powi(2) - count;
            squares += expected * expected;
        }
        if squares > 0.0 { (excess / squares).max(0.0) } else { 0.0 }
    }
}

/// The chance of a failure within `ahead`, after `failures` in `watched`, at a constant but uncertain rate.
///
/// The rate is shrunk as if a further `ahead` had passed with no failure, so a short record gives no certainty.
pub fn chance_at_rate(failures: u64, watched: f64, ahead: f64) -> Option<f64> {
    let chance = if ahead > 0.0 { -expm1(-(failures as f64) * log1p(ahead / (watched + ahead))) } else { 0.0 };
    (failures > 0 && watched > 0.0 && chance.is_finite()).then_some(chance)
}

/// With its log likelihood. The hazard is constant unless a shape fits clearly better.
fn fit_weibull(observations: &[Observation]) -> Option<(Lifetime, f64)> {
    let failures = count_failures(observations);
    let scale = exposure(observations) / failures as f64;
    let constant = (Lifetime { law: Law::Weibull, scale, shape: 1.0 }, -(failures as f64) * (log(scale) + 1.0));
    let shaped = fit(Law::Weibull, observations).filter(|fit| fit.log_likelihood - constant.1 > SHAPE_EVIDENCE);
    (failures >= MIN_FAILURES).then(|| shaped.map_or(constant, |fit| (fit.lifetime, fit.log_likelihood)))
}

fn count_failures(observations: &[Observation]) -> usize {
    observations.iter().filter(|life| life.failed).count()
}

fn exposure(observations: &[Observation]) -> f64 {
    observations.iter().map(|life| life.age - life.watched_from).sum()
}
