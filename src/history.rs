//! Reads history for a command, and reports its rejects on standard error.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_analysis::History;
use wearline_analysis::format::count;
use wearline_common::printable;
use wearline_config::Settings;

use crate::error::CommandError;
use crate::terminal::TerminalObserver;

const REJECTS_SHOWN: u64 = 5;

/// Reads the files and reports their rejects. Fails if no row was usable.
pub(crate) fn load(paths: &[PathBuf], settings: &Settings) -> Result<History, CommandError> {
    let history = History::read(paths, settings, &TerminalObserver)?;
    report_rejects(&history)?;
    history.require_events()?;
    Ok(history)
}

/// Prints the first few rejects, and the number of all.
pub(crate) fn report_rejects(history: &History) -> io::Result<()> {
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
