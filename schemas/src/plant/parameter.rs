//! `[[parameter]]` and `[[index]]`: what wears, and how far it may go.

use serde::{Deserialize, Serialize};

use super::pattern::{matches, overlap};
use super::{require, require_positive};
use crate::event::string_enum;
use crate::{Action, SettingError, Span};

string_enum!(
    /// What an element's age is measured in.
    Clock {
        /// Hours for which the machine ran.
        Operating = "operating",
        /// Elapsed hours, whether the machine ran or not.
        Calendar = "calendar",
        /// The growth of the machine's usage counter.
        Usage = "usage",
    }
);
string_enum!(
    /// The model that gives a parameter's due date.
    WearModel {
        /// A weighted mix of curve shapes, combined with earlier lives and priors.
        Auto = "auto",
        /// Linear extrapolation at the mean speed of wear in this life.
        MeanSpeed = "mean-speed",
        /// A power law of age, fitted by least squares on logarithms.
        PowerLaw = "power-law",
    }
);

/// A threshold, in the parameter's own unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number, or a pair [low, high]")]
pub enum Level {
    /// One-sided: either above or below `nominal`.
    One(f64),
    /// Two-sided, as `[low, high]` with `nominal` between them.
    Two([f64; 2]),
}

impl Level {
    /// The one or two thresholds, the lower first.
    pub fn values(&self) -> &[f64] {
        match self {
            Level::One(value) => std::slice::from_ref(value),
            Level::Two(pair) => pair,
        }
    }
}

/// The value of a parameter when its element is new.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", expecting = "expected a number, or \"first\"")]
pub enum Nominal {
    /// The first reading of each life.
    First,
    /// A fixed value, in the parameter's own unit.
    #[serde(untagged)]
    Value(f64),
}

/// `[[parameter]]`: the levels and options of one measured value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ParameterSettings {
    /// A name pattern for machines. The machines that one entry matches are a fleet, and share priors.
    pub machine: String,
    /// A name pattern for elements.
    pub element: String,
    /// A name pattern for the parameter.
    pub name: String,
    /// A label for messages and pages. Values are not converted.
    pub unit: Option<String>,
    /// The value when new, at which wear is 0.
    pub nominal: Nominal,
    /// The value at which work is due. If it is not set, `limit` is used.
    pub maintain_at: Option<Level>,
    /// The value at which the element fails, and wear is 1. If it is not set, `maintain_at` is used.
    pub limit: Option<Level>,
    /// What the element's age is measured in.
    pub clock: Clock,
    /// The model that gives the due date.
    pub model: WearModel,
    /// The work that is due at `maintain_at`.
    pub work: Action,
    /// `[low, high]`. Readings outside this range are treated as the sensor's error codes.
    pub valid: Option<[f64; 2]>,
    /// Leaves out readings taken while the machine stands still.
    pub running_only: bool,
    /// Treats a lasting return to `nominal` as a replacement that was not reported.
    pub infer_replacements: bool,
    /// Enables the alert `sensor_fault`.
    pub sensor_fault: bool,
    /// Learns what is normal, and enables the alert `anomaly`.
    pub anomaly: bool,
    /// The parameters that this one follows, such as speed or load: a name of this element's, or `element/parameter`.
    pub conditions: Vec<String>,
    /// Leaves out the readings of this time after each start of the machine. It implies `running_only`.
    pub start_up: Option<Span>,
    /// How long the value must stay past a level before that level's alert is raised.
    pub delay: Option<Span>,
    /// The value at which the level alerts clear. If it is not set, it is derived from the noise.
    pub clear_at: Option<Level>,
    /// Enables the alert `out_of_control`, from a control chart of the readings.
    pub out_of_control: bool,
    /// The number of windows from which that chart's limits are calculated, and the least that `anomaly` learns from.
    pub baseline: u32,
    /// For symptoms: below this range the parameter is low, and above it high.
    pub normal: Option<[f64; 2]>,
    /// The calendar time between inspections. It adds `limit_chance` and `skippable_inspections` to the projection.
    pub inspection_interval: Option<Span>,
    /// The cost of a failure, including the replacement that it forces. All costs are in the same currency.
    pub failure_cost: Option<f64>,
    /// The cost of a planned replacement.
    pub replacement_cost: Option<f64>,
    /// The cost of one inspection.
    pub inspection_cost: Option<f64>,
    /// The acceptable probability of reaching `limit` when inspections are skipped. If it is not set, it is derived
    /// from the costs.
    pub inspection_risk: Option<f64>,
}

impl Default for ParameterSettings {
    fn default() -> ParameterSettings {
        ParameterSettings {
            machine: "*".to_owned(),
            element: "*".to_owned(),
            name: String::new(),
            unit: None,
            nominal: Nominal::First,
            maintain_at: None,
            limit: None,
            clock: Clock::Operating,
            model: WearModel::Auto,
            work: Action::Replace,
            valid: None,
            running_only: false,
            infer_replacements: true,
            sensor_fault: true,
            anomaly: false,
            conditions: Vec::new(),
            start_up: None,
            delay: None,
            clear_at: None,
            out_of_control: false,
            baseline: 25,
            normal: None,
            inspection_interval: None,
            failure_cost: None,
            replacement_cost: None,
            inspection_cost: None,
            inspection_risk: None,
        }
    }
}

impl ParameterSettings {
    /// Whether this entry's three patterns match the given names.
    pub fn describes(&self, machine: &str, element: &str, parameter: &str) -> bool {
        matches(&self.name, parameter) && matches(&self.element, element) && matches(&self.machine, machine)
    }

    /// Whether `maintain_at` or `limit` is set.
    pub fn has_levels(&self) -> bool {
        self.maintain_at.or(self.limit).is_some()
    }

    /// Whether it describes this parameter on any of the machines that a pattern matches.
    pub(super) fn may_describe(&self, machines: &str, elements: &str, parameter: &str) -> bool {
        matches(&self.name, parameter) && overlap(&self.element, elements) && overlap(&self.machine, machines)
    }

    pub(super) fn check(&self, earlier: &[ParameterSettings]) -> Result<(), SettingError> {
        check_names(&self.machine, &self.element, &self.name)?;
        let same =
            |other: &Self| (&other.machine, &other.element, &other.name) == (&self.machine, &self.element, &self.name);
        require(!earlier.iter().any(same), "name", "an earlier entry describes the same parameter; keep one")?;
        self.check_levels()?;
        self.check_clear_at()?;
        check_conditions(&self.conditions, std::slice::from_ref(&self.name))?;
        require_positive(self.start_up, "start_up")?;
        require(
            self.delay.is_none() || self.has_levels(),
            "delay",
            "it delays level alerts, so set `maintain_at` or `limit` too",
        )?;
        for (key, range) in [("valid", self.valid), ("normal", self.normal)] {
            let is_valid = range.is_none_or(|[low, high]| low.is_finite() && high.is_finite() && low < high);
            require(is_valid, key, "must be [low, high], two finite numbers with the lower first")?;
        }
        require((2..=100_000).contains(&self.baseline), "baseline", "must be between 2 and 100000 windows")?;
        check_work(self.work, "work")?;
        require_positive(self.inspection_interval, "inspection_interval")?;
        let is_probability = self.inspection_risk.is_none_or(|risk| risk > 0.0 && risk < 1.0);
        require(is_probability, "inspection_risk", "must be a chance between 0 and 1, such as 0.01")?;
        for (key, cost) in [
            ("failure_cost", self.failure_cost),
            ("replacement_cost", self.replacement_cost),
            ("inspection_cost", self.inspection_cost),
        ] {
            require(cost.is_none_or(|cost| cost.is_finite() && cost >= 0.0), key, "must be 0 or more")?;
        }
        Ok(())
    }

    fn check_clear_at(&self) -> Result<(), SettingError> {
        let Some(clear_at) = self.clear_at else { return Ok(()) };
        require(clear_at.values().iter().all(|value| value.is_finite()), "clear_at", "must be finite")?;
        let is_short_of_level = match (clear_at, self.maintain_at.or(self.limit), self.limit, self.nominal) {
            (_, None, ..) => return Err(SettingError::new("clear_at", "set `maintain_at` or `limit` too")),
            (Level::Two([low, high]), Some(Level::Two(level)), ..) => level[0] < low && low < high && high < level[1],
            (Level::One(value), Some(Level::One(level)), _, Nominal::Value(nominal)) => {
                (level - value) * (value - nominal) > 0.0
            }
            (Level::One(value), Some(Level::One(level)), Some(Level::One(limit)), _) if limit != level => {
                (level - value) * (limit - level) > 0.0
            }
            (Level::One(value), Some(Level::One(level)), ..) => value != level,
            _ => return Err(SettingError::new("clear_at", "it and the levels must all be numbers, or all be pairs")),
        };
        require(is_short_of_level, "clear_at", "must lie between `nominal` and the nearer of `maintain_at` and `limit`")
    }

    fn check_levels(&self) -> Result<(), SettingError> {
        let nominal = if let Nominal::Value(value) = self.nominal { Some(value) } else { None };
        require(nominal.is_none_or(f64::is_finite), "nominal", "must be a finite number, or \"first\"")?;
        for (key, level) in [("limit", self.limit), ("maintain_at", self.maintain_at)] {
            let Some(level) = level else { continue };
            require(level.values().iter().all(|value| value.is_finite()), key, "must be finite")?;
            match level {
                Level::One(level) => require(nominal != Some(level), key, "must differ from `nominal`")?,
                Level::Two([low, high]) => {
                    require(low < high, key, "a pair is [low, high], the lower first")?;
                    let between = nominal.is_none_or(|nominal| low < nominal && nominal < high);
                    require(between, key, "a pair must have `nominal` between its two values")?;
                }
            }
        }
        let inside = match (self.maintain_at, self.limit) {
            (Some(Level::One(maintain)), Some(Level::One(limit))) => {
                nominal.is_none_or(|nominal| (nominal.min(limit)..=nominal.max(limit)).contains(&maintain))
            }
            (Some(Level::Two(maintain)), Some(Level::Two(limit))) => limit[0] <= maintain[0] && maintain[1] <= limit[1],
            (Some(_), Some(_)) => {
                return Err(SettingError::new("maintain_at", "it and `limit` must both be numbers, or both be pairs"));
            }
            _ => true,
        };
        require(inside, "maintain_at", "must lie between `nominal` and `limit`")
    }
}

/// `[[index]]`: one wear figure that combines several parameters of an element. It runs from 0 when new to 1 at
/// failure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IndexSettings {
    /// A name pattern for machines.
    pub machine: String,
    /// A name pattern for elements.
    pub element: String,
    /// The name under which the index is reported, like a parameter.
    pub name: String,
    /// The exact names of the parameters that it combines.
    pub parameters: Vec<String>,
    /// One weight for each parameter's wear. If they are not set, they come from the priors, or else are equal.
    pub weights: Option<Vec<f64>>,
    /// The parameters that its members follow, as in [`ParameterSettings::conditions`].
    pub conditions: Vec<String>,
    /// The value of the index at which work is due: above 0 and at most 1.
    pub maintain_at: f64,
    /// What the element's age is measured in.
    pub clock: Clock,
    /// The model that gives the due date.
    pub model: WearModel,
    /// The work that is due at `maintain_at`.
    pub work: Action,
    /// The calendar time between inspections, as in [`ParameterSettings::inspection_interval`].
    pub inspection_interval: Option<Span>,
}

impl Default for IndexSettings {
    fn default() -> IndexSettings {
        IndexSettings {
            machine: "*".to_owned(),
            element: "*".to_owned(),
            name: String::new(),
            parameters: Vec::new(),
            weights: None,
            conditions: Vec::new(),
            maintain_at: 1.0,
            clock: Clock::Operating,
            model: WearModel::Auto,
            work: Action::Replace,
            inspection_interval: None,
        }
    }
}

impl IndexSettings {
    const MAX_PARAMETERS: usize = 256;

    pub(super) fn check(
        &self,
        earlier: &[IndexSettings],
        parameter_entries: &[ParameterSettings],
    ) -> Result<(), SettingError> {
        check_names(&self.machine, &self.element, &self.name)?;
        let same =
            |other: &Self| (&other.machine, &other.element, &other.name) == (&self.machine, &self.element, &self.name);
        require(!earlier.iter().any(same), "name", "an earlier entry describes the same index; keep one")?;
        require(!self.parameters.contains(&self.name), "name", "must differ from the names of its parameters")?;
        let count = self.parameters.len();
        let problem = format!("name between 1 and {} parameters of the element", Self::MAX_PARAMETERS);
        require((1..=Self::MAX_PARAMETERS).contains(&count), "parameters", problem)?;
        for (at, name) in self.parameters.iter().enumerate() {
            require(!self.parameters[..at].contains(name), "parameters", format!("{name:?} is named twice"))?;
            let has_level = |entry: &ParameterSettings| {
                entry.may_describe(&self.machine, &self.element, name) && entry.has_levels()
            };
            let problem = format!("given weights blend wear, so {name:?} needs a [[parameter]] entry with a `limit`");
            require(self.weights.is_none() || parameter_entries.iter().any(has_level), "parameters", problem)?;
        }
        if let Some(weights) = &self.weights {
            require(weights.len() == count, "weights", format!("give one for each of the {count} parameters"))?;
            let total: f64 = weights.iter().sum();
            let is_valid = weights.iter().all(|weight| *weight >= 0.0) && total.is_finite() && total > 0.0;
            require(is_valid, "weights", "each must be 0 or more, and one of them above 0")?;
        }
        check_conditions(&self.conditions, &self.parameters)?;
        require(self.maintain_at > 0.0 && self.maintain_at <= 1.0, "maintain_at", "must be above 0 and at most 1")?;
        require_positive(self.inspection_interval, "inspection_interval")?;
        check_work(self.work, "work")
    }
}

fn check_conditions(conditions: &[String], followers: &[String]) -> Result<(), SettingError> {
    const MAX_CONDITIONS: usize = 8;
    require(conditions.len() <= MAX_CONDITIONS, "conditions", format!("name at most {MAX_CONDITIONS} parameters"))?;
    for (at, name) in conditions.iter().enumerate() {
        let is_name = !name.is_empty() && !name.contains('*') && !name.starts_with('/') && !name.ends_with('/');
        require(is_name, "conditions", format!("{name:?} is no name; write it like \"speed\" or \"drive/load\""))?;
        require(!conditions[..at].contains(name), "conditions", format!("{name:?} is named twice"))?;
        require(!followers.contains(name), "conditions", format!("{name:?} cannot be a condition of itself"))?;
    }
    Ok(())
}

pub(super) fn check_names(machine: &str, element: &str, name: &str) -> Result<(), SettingError> {
    require(!machine.is_empty(), "machine", "give a machine's name or a pattern such as \"packer-*\"")?;
    require(!element.is_empty(), "element", "give an element's name, or \"*\" for any")?;
    require(!name.is_empty(), "name", "this entry needs a name")
}

pub(super) fn check_work(work: Action, key: &str) -> Result<(), SettingError> {
    require(work <= Action::Repair, key, "must be \"repair\", \"overhaul\" or \"replace\"")
}
