//! Reads history for a command, and ends the command with an account of the files on standard error.

use std::io::{self, Write};
use std::ops::{Deref, DerefMut};
use std::path::PathBuf;

use jiff::tz::TimeZone;
use wearline_analysis::History;
use wearline_analysis::format::count;
use wearline_common::printable;
use wearline_config::Settings;
use wearline_ingest::files::Account;

use crate::error::CommandError;
use crate::terminal::TerminalObserver;

const REJECTS_SHOWN: u64 = 5;

/// A history that prints its rejects and its account when it is dropped. So they come after the command's result, and
/// also when the command fails.
pub(crate) struct ReportedHistory {
    history: History,
    zone: TimeZone,
    is_quiet: bool,
}

/// Reads the files. Fails if no row was usable.
pub(crate) fn load(paths: &[PathBuf], settings: &Settings) -> Result<ReportedHistory, CommandError> {
    let history = read(paths, settings)?;
    history.require_events()?;
    Ok(history)
}

/// Reads the files, which may hold only rejects.
pub(crate) fn read(paths: &[PathBuf], settings: &Settings) -> Result<ReportedHistory, CommandError> {
    let zone = settings.context()?.timezone;
    Ok(ReportedHistory { history: History::read(paths, settings, &TerminalObserver)?, zone, is_quiet: false })
}

impl ReportedHistory {
    /// Ends it without an account.
    pub(crate) fn keep_quiet(mut self) {
        self.is_quiet = true;
    }
}

impl Deref for ReportedHistory {
    type Target = History;

    fn deref(&self) -> &History {
        &self.history
    }
}

impl DerefMut for ReportedHistory {
    fn deref_mut(&mut self) -> &mut History {
        &mut self.history
    }
}

impl Drop for ReportedHistory {
    fn drop(&mut self) {
        if self.is_quiet {
            return;
        }
        // If standard error is closed, there is nowhere to report that.
        let _ = print_rejects(&self.history).and_then(|()| print_account(&self.history.account(), &self.zone));
    }
}

/// Prints the first few rejects, and the number of all.
fn print_rejects(history: &History) -> io::Result<()> {
    let mut seen = 0;
    history.for_each_reject(|reject| {
        seen += 1;
        if seen > REJECTS_SHOWN {
            return Ok(());
        }
        let line = format!("rejected {}, {}: {}", reject.source, reject.position, reject.reason);
        writeln!(io::stderr(), "{}", printable(&line))
    })?;
    if history.reject_count() > 0 {
        let more = if history.reject_count() > REJECTS_SHOWN { "; `replay --json` lists them all" } else { "" };
        writeln!(io::stderr(), "{}{more}", count(history.reject_count(), "reject"))?;
    }
    Ok(())
}

pub(crate) fn print_account(account: &Account, zone: &TimeZone) -> io::Result<()> {
    let notices = account.notice_lines().into_iter().map(|line| format!("notice: {line}"));
    account.summary(zone).into_iter().chain(notices).try_for_each(|line| writeln!(io::stderr(), "{}", printable(&line)))
}
