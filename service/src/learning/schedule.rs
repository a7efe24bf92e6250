//! When priors were last learned, and how that ended.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context as _, bail};
use serde::{Deserialize, Serialize};
use wearline_config::priors::write_atomically;
use wearline_schemas::{Span, Time};

const VERSION: u32 = 1;
/// The wait after a run that failed or was cut short. It doubles each time.
const FIRST_RETRY: Span = Span::from_minutes(10);
const ADVICE: &str = "Set `priors` to a file in a folder that Wearline may write to";

/// The file `<priors>.schedule`. A new field needs a default.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Schedule {
    version: u32,
    /// When the last run began.
    pub started: Option<Time>,
    /// The runs that have begun since one succeeded.
    pub attempts: u32,
    /// Why the last run failed, if it did.
    pub problem: Option<String>,
    /// When a run last succeeded, and what it decided.
    pub finished: Option<Time>,
    pub outcome: String,
    /// When a run last changed the priors file.
    pub adopted: Option<Time>,
}

impl Schedule {
    pub(super) fn read(priors: &Path) -> anyhow::Result<Schedule> {
        let path = priors.with_added_extension("schedule");
        let schedule: Schedule = match std::fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Schedule::default()),
            read => serde_json::from_slice(&read.with_context(|| format!("cannot read {}", path.display()))?)
                .with_context(|| format!("{} is damaged; delete it", path.display()))?,
        };
        if schedule.version > VERSION {
            bail!("{} is from a newer release; upgrade this instance, or delete the file", path.display());
        }
        Ok(schedule)
    }

    pub(super) fn write(&mut self, priors: &Path) -> anyhow::Result<()> {
        self.version = VERSION;
        write_atomically(&priors.with_added_extension("schedule"), &serde_json::to_vec_pretty(self)?).context(ADVICE)
    }

    /// The right to learn, until the file is dropped or the process ends. `None` while another instance has it.
    pub(super) fn lock(priors: &Path) -> anyhow::Result<Option<File>> {
        let path = priors.with_added_extension("lock");
        let problem = || format!("{ADVICE}: cannot lock {}", path.display());
        let file = File::options().create(true).append(true).open(&path).with_context(problem)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(problem),
        }
    }

    /// Periods count from 1970, so instances with a file each learn at the same time, from the same history.
    pub(super) fn is_due(&self, every: Span, now: Time) -> bool {
        let Some(started) = self.started else { return true };
        let retry = Span::from_micros(FIRST_RETRY.micros() << self.attempts.saturating_sub(1).min(20));
        // A start far ahead was written under a wrong clock.
        now.floor(every) > started.floor(every) || started - now > every || self.attempts > 0 && now - started >= retry
    }

    pub(super) fn finish(&mut self, outcome: String, has_adopted: bool, now: Time) {
        (self.attempts, self.problem, self.finished, self.outcome) = (0, None, Some(now), outcome);
        self.adopted = has_adopted.then_some(now).or(self.adopted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_due_once_in_each_period_and_a_failed_one_again_after_longer_and_longer_waits() {
        let (week, at) =
            (Span::from_days(7), |minutes| Time::EPOCH + Span::from_days(70) + Span::from_minutes(minutes));
        assert!(Schedule::default().is_due(week, at(0)));
        let due = |attempts, minutes| {
            Schedule { started: Some(at(0)), attempts, ..Schedule::default() }.is_due(week, at(minutes))
        };
        assert_eq!([-20_000, -1, 10_079, 10_080].map(|minutes| due(0, minutes)), [true, false, false, true]);
        assert_eq!([due(1, 9), due(1, 10), due(3, 39), due(3, 40)], [false, true, false, true]);
        assert_eq!([due(u32::MAX, 10_079), due(u32::MAX, 10_080)], [false, true]);
    }
}
