//! `[downtime]`, `[intensity]`, `[alerts]`, and `[[machine]]`, which overrides them for some machines.

use serde::{Deserialize, Serialize};

use super::{each, positive, require};
use crate::event::words;
use crate::{SettingError, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DowntimeSettings {
    /// Failures closer than this are one.
    pub merge_gap: Span,
    /// Failures shorter than this are counted apart.
    pub micro_stop: Span,
    /// A stop with no end has lost it once another of its kind starts more than this much later.
    pub open_stop: Span,
    /// The working week. With none, every hour is working time.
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
        each("shifts", &self.shifts, |_, shift| shift.check())
    }
}

words!(Day { Mon = "mon", Tue = "tue", Wed = "wed", Thu = "thu", Fri = "fri", Sat = "sat", Sun = "sun" });

/// A shift that ends at or before its start runs into the next day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Shift {
    /// The days on which it starts.
    pub days: Vec<Day>,
    pub start: String,
    pub end: String,
}

impl Default for Shift {
    fn default() -> Shift {
        let days = vec![Day::Mon, Day::Tue, Day::Wed, Day::Thu, Day::Fri, Day::Sat, Day::Sun];
        Shift { days, start: "00:00".to_owned(), end: "24:00".to_owned() }
    }
}

impl Shift {
    /// Its start and end, in minutes from the midnight before its start.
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

words!(IntensityAlert { Change = "change", Chart = "chart" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntensitySettings {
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
        positive(Some(self.window), "window")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    /// `maintenance_due` is raised this long before the due date.
    pub horizon: Span,
    /// `silent` is raised after this long with no event.
    pub silent_after: Option<Span>,
}

impl Default for AlertSettings {
    fn default() -> AlertSettings {
        AlertSettings { horizon: Span::from_days(7), silent_after: None }
    }
}

impl AlertSettings {
    pub(super) fn check(&self) -> Result<(), SettingError> {
        positive(self.silent_after, "silent_after")
    }
}

/// Each key comes from the first matching entry that sets it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MachineSettings {
    /// A pattern.
    pub name: String,
    pub shifts: Option<Vec<Shift>>,
    pub merge_gap: Option<Span>,
    pub micro_stop: Option<Span>,
    pub horizon: Option<Span>,
    pub silent_after: Option<Span>,
    /// The count at which the usage counter wraps to zero. Absent, the usual sizes of counter are recognised.
    pub usage_rollover: Option<f64>,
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
        }
    }
}

impl MachineSettings {
    pub(super) fn check(&self) -> Result<(), SettingError> {
        require(!self.name.is_empty(), "name", "give a machine's name or a pattern such as \"packer-*\"")?;
        positive(self.silent_after, "silent_after")?;
        let wraps = self.usage_rollover.is_none_or(|count| count.is_finite() && count > 0.0);
        require(wraps, "usage_rollover", "must be above 0, such as 65536")?;
        each("shifts", self.shifts.as_deref().unwrap_or_default(), |_, shift| shift.check())
    }
}
