//! `[downtime]`, `[intensity]`, `[alerts]`, and `[[machine]]`, which overrides them for some machines.

use serde::{Deserialize, Serialize};

use super::{check_each, require, require_positive};
use crate::event::string_enum;
use crate::{SettingError, Span};

/// `[downtime]`: how stops become failures and downtime.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DowntimeSettings {
    /// Failures that are closer together than this are merged into one.
    pub merge_gap: Span,
    /// Failures shorter than this count as micro-stops instead.
    pub micro_stop: Span,
    /// If a stop has no end, and another of its kind starts more than this much later, its end is assumed lost.
    pub open_stop: Span,
    /// The working week. If it is empty, every hour is working time.
    pub shifts: Vec<Shift>,
}

impl Default for DowntimeSettings {
    fn default() -> DowntimeSettings {
        let open_stop = Span::from_minutes(60);
        DowntimeSettings { merge_gap: Span::ZERO, micro_stop: Span::ZERO, open_stop, shifts: Vec::new() }
    }
}

impl DowntimeSettings {
    pub(super) fn check(&self) -> Result<(), SettingError> {
        check_each("shifts", &self.shifts, |_, shift| shift.check())
    }
}

string_enum!(
    /// A day of the week, in the plant's time zone.
    Day {
        /// Monday.
        Mon = "mon",
        /// Tuesday.
        Tue = "tue",
        /// Wednesday.
        Wed = "wed",
        /// Thursday.
        Thu = "thu",
        /// Friday.
        Fri = "fri",
        /// Saturday.
        Sat = "sat",
        /// Sunday.
        Sun = "sun",
    }
);

/// A weekly period of working time. One that ends at or before its start runs into the next day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Shift {
    /// The days on which it starts.
    pub days: Vec<Day>,
    /// The local time at which it starts, as `HH:MM`.
    pub start: String,
    /// The local time at which it ends, as `HH:MM`. `24:00` is allowed.
    pub end: String,
}

impl Default for Shift {
    fn default() -> Shift {
        let days = vec![Day::Mon, Day::Tue, Day::Wed, Day::Thu, Day::Fri, Day::Sat, Day::Sun];
        Shift { days, start: "00:00".to_owned(), end: "24:00".to_owned() }
    }
}

impl Shift {
    /// Parses the start and the end as minutes since the midnight before the start. The end may be over 24 hours.
    pub fn minutes(&self) -> Result<(i64, i64), SettingError> {
        let (start, end) = (minute_of_day(&self.start, "start")?, minute_of_day(&self.end, "end")?);
        Ok((start, if end <= start { end + 24 * 60 } else { end }))
    }

    fn check(&self) -> Result<(), SettingError> {
        require(!self.days.is_empty(), "days", "name at least one day, or leave the key out for every day")?;
        self.minutes().map(drop)
    }
}

fn minute_of_day(text: &str, key: &str) -> Result<i64, SettingError> {
    let parts = text.split_once(':').and_then(|(hour, minute)| hour.parse::<u8>().ok().zip(minute.parse::<u8>().ok()));
    match parts {
        Some((hour @ 0..24, minute @ 0..60) | (hour @ 24, minute @ 0)) => Ok(i64::from(hour) * 60 + i64::from(minute)),
        _ => Err(SettingError::new(key, format!("{text:?} is not a time of day; write it like \"06:00\""))),
    }
}

string_enum!(
    /// The method that raises `intensity_rising`.
    IntensityAlert {
        /// A rank-based change detector on the times between failures.
        Change = "change",
        /// The upper control limit of the classic chart.
        Chart = "chart",
    }
);

/// `[intensity]`: how the failure rate is monitored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntensitySettings {
    /// The method that raises the alert.
    pub alert: IntensityAlert,
    /// The operating time over which `windowed_per_hour` is counted.
    pub window: Span,
}

impl Default for IntensitySettings {
    fn default() -> IntensitySettings {
        IntensitySettings { alert: IntensityAlert::Change, window: Span::from_days(7) }
    }
}

impl IntensitySettings {
    pub(super) fn check(&self) -> Result<(), SettingError> {
        require_positive(Some(self.window), "window")
    }
}

/// `[alerts]`: when the time-based alerts are raised.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    /// `maintenance_due` is raised this long before the due date.
    pub horizon: Span,
    /// `silent` is raised after this long with no event. `None` turns that alert off.
    pub silent_after: Option<Span>,
}

impl Default for AlertSettings {
    fn default() -> AlertSettings {
        AlertSettings { horizon: Span::from_days(7), silent_after: None }
    }
}

impl AlertSettings {
    pub(super) fn check(&self) -> Result<(), SettingError> {
        require_positive(self.silent_after, "silent_after")
    }
}

/// `[[machine]]`: overrides for some machines. Each key comes from the first matching entry that sets it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MachineSettings {
    /// A name pattern that selects the machines.
    pub name: String,
    /// Overrides [`DowntimeSettings::shifts`].
    pub shifts: Option<Vec<Shift>>,
    /// Overrides [`DowntimeSettings::merge_gap`].
    pub merge_gap: Option<Span>,
    /// Overrides [`DowntimeSettings::micro_stop`].
    pub micro_stop: Option<Span>,
    /// Overrides [`AlertSettings::horizon`].
    pub horizon: Option<Span>,
    /// Overrides [`AlertSettings::silent_after`].
    pub silent_after: Option<Span>,
    /// The count at which the usage counter wraps to zero. If it is not set, common counter sizes are recognised.
    pub usage_rollover: Option<f64>,
    /// Earlier or misspelt names, whose history is this machine's. `name` is then one machine's, and no pattern.
    // Left out when empty, so that release 1 can still read the stored settings.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
}

impl Default for MachineSettings {
    fn default() -> MachineSettings {
        MachineSettings {
            name: "*".to_owned(),
            shifts: None,
            merge_gap: None,
            micro_stop: None,
            horizon: None,
            silent_after: None,
            usage_rollover: None,
            aliases: Vec::new(),
        }
    }
}

impl MachineSettings {
    pub(super) fn check(&self, all: &[MachineSettings]) -> Result<(), SettingError> {
        require(!self.name.is_empty(), "name", "give a machine's name or a pattern such as \"packer-*\"")?;
        self.check_aliases(all)?;
        require_positive(self.silent_after, "silent_after")?;
        let is_valid = self.usage_rollover.is_none_or(|count| count.is_finite() && count > 0.0);
        require(is_valid, "usage_rollover", "must be above 0, such as 65536")?;
        check_each("shifts", self.shifts.as_deref().unwrap_or_default(), |_, shift| shift.check())
    }

    fn check_aliases(&self, all: &[MachineSettings]) -> Result<(), SettingError> {
        let is_name = |name: &str| !name.trim().is_empty() && !name.contains(['*', '?']);
        let problem = "must be one machine's name, and no pattern, in an entry that has `aliases`";
        require(self.aliases.is_empty() || is_name(&self.name), "name", problem)?;
        for alias in &self.aliases {
            let name = &self.name;
            require(is_name(alias), "aliases", format!("{alias:?} is not a name; list each one in full"))?;
            require(alias != name, "aliases", format!("{alias:?} is this machine's own name; leave it out"))?;
            for other in all.iter().filter(|other| other.name != *name) {
                let problem = format!("{alias:?} is an alias of {:?} too; keep it for one machine", other.name);
                require(!other.aliases.contains(alias), "aliases", problem)?;
                let problem = format!("{alias:?} has aliases of its own; move those to the entry of {name:?}");
                require(other.name != *alias || other.aliases.is_empty(), "aliases", problem)?;
            }
        }
        Ok(())
    }
}
