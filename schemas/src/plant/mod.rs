//! The part of the settings that describes the machines.

mod machine;
mod parameter;
mod pattern;
mod shadowing;
mod symptom;
mod task;

use serde::{Deserialize, Serialize};

pub use machine::{AlertSettings, Day, DowntimeSettings, IntensityAlert, IntensitySettings, MachineSettings, Shift};
pub use parameter::{Clock, IndexSettings, Level, Nominal, ParameterSettings, WearModel};
pub use pattern::matches;
pub use shadowing::ShadowedEntry;
pub use symptom::{Condition, Needs, Sign, SymptomSettings};
pub use task::{Every, TaskSettings};

use crate::{SettingError, Span};

/// The description of the plant. Each field is a top-level key of the settings file. In each list, the first entry that
/// matches applies.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PlantSettings {
    /// Readings are averaged over this much event time.
    pub window: Span,
    /// An IANA name such as `Europe/Kyiv`, for shifts, for times without an offset, and for dates in messages.
    pub timezone: String,
    /// `[downtime]`: how stops are counted.
    pub downtime: DowntimeSettings,
    /// `[intensity]`: how the failure rate is monitored.
    pub intensity: IntensitySettings,
    /// `[alerts]`: when the time-based alerts are raised.
    pub alerts: AlertSettings,
    /// `[[machine]]`: overrides for some machines.
    pub machine: Vec<MachineSettings>,
    /// `[[parameter]]`: the measured values and their levels.
    pub parameter: Vec<ParameterSettings>,
    /// `[[index]]`: wear figures that combine several parameters.
    pub index: Vec<IndexSettings>,
    /// `[[symptom]]`: rules that diagnose faults.
    pub symptom: Vec<SymptomSettings>,
    /// `[[task]]`: work that is due by time or usage.
    // Left out when empty, so that release 1 can still read the stored settings.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub task: Vec<TaskSettings>,
}

impl Default for PlantSettings {
    fn default() -> PlantSettings {
        PlantSettings {
            window: Span::from_minutes(1),
            timezone: "UTC".to_owned(),
            downtime: DowntimeSettings::default(),
            intensity: IntensitySettings::default(),
            alerts: AlertSettings::default(),
            machine: Vec::new(),
            parameter: Vec::new(),
            index: Vec::new(),
            symptom: Vec::new(),
            task: Vec::new(),
        }
    }
}

impl PlantSettings {
    /// How far ahead a due date counts as soon, for this machine.
    pub fn horizon_of(&self, machine: &str) -> Span {
        let mut entries = self.machine.iter().filter(|entry| matches(&entry.name, machine));
        entries.find_map(|entry| entry.horizon).unwrap_or(self.alerts.horizon)
    }

    /// Looks up `timezone`, and returns an error if the name is unknown.
    pub fn time_zone(&self) -> Result<jiff::tz::TimeZone, SettingError> {
        jiff::tz::TimeZone::get(&self.timezone).map_err(|_| {
            let problem = format!("{:?} is not a time zone; write it like \"Europe/Kyiv\" or \"UTC\"", self.timezone);
            SettingError::new("timezone", problem)
        })
    }

    /// Validates every table, and returns the first error with the path of its key.
    pub fn check(&self) -> Result<(), SettingError> {
        let windows = Span::from_micros(1_000)..=Span::from_days(366);
        require(windows.contains(&self.window), "window", "must be between \"1ms\" and \"366d\"")?;
        self.time_zone()?;
        self.downtime.check().map_err(|error| error.within("downtime"))?;
        self.intensity.check().map_err(|error| error.within("intensity"))?;
        self.alerts.check().map_err(|error| error.within("alerts"))?;
        check_each("machine", &self.machine, |_, entry| entry.check(&self.machine))?;
        check_each("parameter", &self.parameter, |at, entry| entry.check(&self.parameter[..at]))?;
        check_each("index", &self.index, |at, entry| entry.check(&self.index[..at], &self.parameter))?;
        check_each("symptom", &self.symptom, |_, entry| entry.check(&self.parameter))?;
        check_each("task", &self.task, |_, entry| entry.check())
    }
}

fn require(holds: bool, key: &str, problem: impl Into<String>) -> Result<(), SettingError> {
    if holds { Ok(()) } else { Err(SettingError::new(key, problem)) }
}

fn require_positive(span: Option<Span>, key: &str) -> Result<(), SettingError> {
    require(span.is_none_or(|span| span > Span::ZERO), key, "must be longer than \"0s\"")
}

fn check_each<T>(
    table: &str,
    entries: &[T],
    check: impl Fn(usize, &T) -> Result<(), SettingError>,
) -> Result<(), SettingError> {
    let mut entries = entries.iter().enumerate();
    entries.try_for_each(|(at, entry)| check(at, entry).map_err(|error| error.within(&format!("{table}[{at}]"))))
}
