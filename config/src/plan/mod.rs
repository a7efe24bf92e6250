//! `[plan]`: what the planners' flags say, kept in the settings. A flag overrides its key.

pub mod values;

use std::ops::RangeInclusive;

use serde::Deserialize;
use wearline_models::lifetime::Law;
use wearline_schemas::SettingError;

use values::{Chance, Confidence, Cost, Exponent, Hours, Pause, Share, StateTime, Variation};

pub const UNITS: RangeInclusive<i64> = 1..=1_000_000;
pub const ELEMENTS: RangeInclusive<i64> = 2..=1_000_000;
pub const BRANCHES: RangeInclusive<i64> = 2..=64;
/// Shares that were rounded to three decimals may miss 1 by this much.
const ROUNDED_SUM: f64 = 0.002;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PlanSettings {
    pub failure_cost: Option<Cost>,
    pub replacement_cost: Option<Cost>,
    pub inspection_cost: Option<Cost>,
    pub stop_cost: Option<Cost>,
    pub downtime_cost: Option<Cost>,
    pub repair_time: Option<Pause>,
    pub replacement_time: Option<Pause>,
    pub noise: Option<Share>,
    pub horizon: Option<Hours>,
    pub units: Option<u32>,
    pub confidence: Option<Confidence>,
    pub element: Vec<ElementSettings>,
    pub availability: AvailabilitySettings,
    pub diagnosis: DiagnosisSettings,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ElementSettings {
    pub name: String,
    pub life: Option<Law>,
    pub mean_life: Option<Hours>,
    pub cv: Option<Variation>,
    pub exponent: Option<Exponent>,
    pub failure_cost: Option<Cost>,
    pub replacement_cost: Option<Cost>,
    pub inspection_cost: Option<Cost>,
    pub repair_time: Option<Pause>,
    pub replacement_time: Option<Pause>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AvailabilitySettings {
    pub times: Vec<StateTime>,
    pub branches: Vec<Share>,
    pub at: Option<Pause>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiagnosisSettings {
    pub elements: Option<u32>,
    pub branches: Option<u32>,
    pub p1: Option<Chance>,
    pub p2: Option<Chance>,
    pub check_time: Option<Pause>,
    pub fix_time: Option<Pause>,
    pub allowed_time: Option<Hours>,
}

impl PlanSettings {
    pub fn check(&self) -> Result<(), SettingError> {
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
            ("units", self.units, UNITS),
            ("diagnosis.elements", self.diagnosis.elements, ELEMENTS),
            ("diagnosis.branches", self.diagnosis.branches, BRANCHES),
        ] {
            if count.is_some_and(|count| !range.contains(&i64::from(count))) {
                return Err(SettingError::new(key, format!("must be from {} to {}", range.start(), range.end())));
            }
        }
        state_times(&self.availability.times).map_err(|problem| SettingError::new("availability.times", problem))?;
        branches(&self.availability.branches).map_err(|problem| SettingError::new("availability.branches", problem))?;
        Ok(())
    }
}

pub fn state_times(times: &[StateTime]) -> Result<Option<[Option<f64>; 6]>, String> {
    let states = "working, diagnosis, minor repair, overhaul, replacement and commissioning";
    Ok(all_or_none(times, "times", states)?.map(|times| times.map(|time| time.0)))
}

pub fn branches(shares: &[Share]) -> Result<Option<[f64; 4]>, String> {
    let ends = "nothing found, minor repair, overhaul and replacement";
    let Some(shares) = all_or_none::<_, 4>(shares, "probabilities", ends)? else { return Ok(None) };
    let sum: f64 = shares.iter().map(|share| share.0).sum();
    if (sum - 1.0).abs() > ROUNDED_SUM {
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
