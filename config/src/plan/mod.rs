//! The `[plan]` tables: defaults for the planners. A flag overrides the key of the same name.

pub mod values;

use std::ops::RangeInclusive;

use serde::Deserialize;
use wearline_models::lifetime::Law;
use wearline_schemas::SettingError;

use values::{Confidence, Cost, Exponent, Hours, HoursOrZero, Probability, Share, StateTime, Variation};

/// The allowed numbers of elements that share one stock of spares.
pub const UNITS_RANGE: RangeInclusive<i64> = 1..=1_000_000;
/// The allowed numbers of elements in a diagnosis.
pub const ELEMENTS_RANGE: RangeInclusive<i64> = 2..=1_000_000;
/// The allowed numbers of outcomes of the built-in check.
pub const BRANCHES_RANGE: RangeInclusive<i64> = 2..=64;
/// Shares that were rounded to three decimals may miss 1 by this much.
const SUM_TOLERANCE: f64 = 0.002;

/// `[plan]`. Its costs and times apply to every element that has none of its own.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PlanSettings {
    /// The cost of a failure, including the replacement that it forces.
    pub failure_cost: Option<Cost>,
    /// The cost of a planned replacement.
    pub replacement_cost: Option<Cost>,
    /// The cost of one inspection.
    pub inspection_cost: Option<Cost>,
    /// The cost of stopping for a repair, however many elements are replaced.
    pub stop_cost: Option<Cost>,
    /// The cost of an hour of repair.
    pub downtime_cost: Option<Cost>,
    /// The downtime after a failure.
    pub repair_time: Option<HoursOrZero>,
    /// The downtime of a planned replacement.
    pub replacement_time: Option<HoursOrZero>,
    /// The standard deviation of a reading, in units of wear.
    pub noise: Option<Share>,
    /// The period for which to count spares.
    pub horizon: Option<Hours>,
    /// How many such elements share the stock of spares.
    pub units: Option<u32>,
    /// The probability that the stock must last for `horizon`.
    pub confidence: Option<Confidence>,
    /// The elements, in the order in which a signal passes them.
    pub element: Vec<ElementSettings>,
    /// Used only by `plan availability`.
    pub availability: AvailabilitySettings,
    /// Used only by `plan diagnosis`.
    pub diagnosis: DiagnosisSettings,
}

/// `[[plan.element]]`: one element's life, costs and times.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ElementSettings {
    /// As in the events. It is unique among the entries.
    pub name: String,
    /// The family of the life distribution.
    pub life: Option<Law>,
    /// The mean life, if run to failure.
    pub mean_life: Option<Hours>,
    /// The standard deviation of life divided by its mean.
    pub cv: Option<Variation>,
    /// Wear is (age / life) to this power.
    pub exponent: Option<Exponent>,
    /// The cost of a failure, including the replacement that it forces.
    pub failure_cost: Option<Cost>,
    /// The cost of a planned replacement.
    pub replacement_cost: Option<Cost>,
    /// The cost of one inspection.
    pub inspection_cost: Option<Cost>,
    /// The downtime after a failure.
    pub repair_time: Option<HoursOrZero>,
    /// The downtime of a planned replacement.
    pub replacement_time: Option<HoursOrZero>,
}

/// `[plan.availability]`: the Markov chain of work and repair.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AvailabilitySettings {
    /// The mean time in each of the six states, or empty. See [`state_times`].
    pub times: Vec<StateTime>,
    /// The probabilities of the four results of a diagnosis, or empty. See [`branch_probabilities`].
    pub branches: Vec<Share>,
    /// Also give the probabilities this long after starting in the working state.
    pub at: Option<HoursOrZero>,
}

/// `[plan.diagnosis]`: the search for a failed element.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiagnosisSettings {
    /// The number of equally likely elements, used if no real ones are named.
    pub elements: Option<u32>,
    /// The number of outcomes of the built-in check.
    pub branches: Option<u32>,
    /// The probability that the built-in check is right.
    pub p1: Option<Probability>,
    /// The probability that each later check is right.
    pub p2: Option<Probability>,
    /// The time that one check takes.
    pub check_time: Option<HoursOrZero>,
    /// The time that the fix takes.
    pub fix_time: Option<HoursOrZero>,
    /// The longest acceptable mean time to restore.
    pub allowed_time: Option<Hours>,
}

impl PlanSettings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        for (at, element) in self.element.iter().enumerate() {
            let key = format!("element[{at}].name");
            if element.name.is_empty() {
                return Err(SettingError::new(key, "this entry needs the element's name"));
            }
            if self.element[..at].iter().any(|earlier| earlier.name == element.name) {
                return Err(SettingError::new(key, "an earlier entry describes the same element; keep one"));
            }
        }
        for (key, count, range) in [
            ("units", self.units, UNITS_RANGE),
            ("diagnosis.elements", self.diagnosis.elements, ELEMENTS_RANGE),
            ("diagnosis.branches", self.diagnosis.branches, BRANCHES_RANGE),
        ] {
            if count.is_some_and(|count| !range.contains(&i64::from(count))) {
                return Err(SettingError::new(key, format!("must be from {} to {}", range.start(), range.end())));
            }
        }
        state_times(&self.availability.times).map_err(|problem| SettingError::new("availability.times", problem))?;
        branch_probabilities(&self.availability.branches)
            .map_err(|problem| SettingError::new("availability.branches", problem))?;
        Ok(())
    }
}

/// Checks that there are six times, and gives them in hours. An empty list gives `None`.
pub fn state_times(times: &[StateTime]) -> Result<Option<[Option<f64>; 6]>, String> {
    let states = "working, diagnosis, minor repair, overhaul, replacement and commissioning";
    Ok(all_or_none(times, "times", states)?.map(|times| times.map(|time| time.0)))
}

/// Checks that there are four probabilities, and scales them to sum to exactly 1. An empty list gives `None`.
pub fn branch_probabilities(shares: &[Share]) -> Result<Option<[f64; 4]>, String> {
    let ends = "nothing found, minor repair, overhaul and replacement";
    let Some(shares) = all_or_none::<_, 4>(shares, "probabilities", ends)? else { return Ok(None) };
    let sum: f64 = shares.iter().map(|share| share.0).sum();
    if (sum - 1.0).abs() > SUM_TOLERANCE {
        return Err(format!("the four probabilities sum to {sum:.3}; they must sum to 1"));
    }
    Ok(Some(shares.map(|share| share.0 / sum)))
}

fn all_or_none<T: Copy, const COUNT: usize>(values: &[T], what: &str, of: &str) -> Result<Option<[T; COUNT]>, String> {
    match values.try_into() {
        Ok(all) => Ok(Some(all)),
        Err(_) if values.is_empty() => Ok(None),
        Err(_) => Err(format!("give {COUNT} {what}, not {}: those of {of}", values.len())),
    }
}
