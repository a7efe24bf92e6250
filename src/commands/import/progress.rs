//! Progress for work that often runs from a script, where no bar is drawn.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use wearline_analysis::{Advance, Observer};
use wearline_schemas::Notice;

use crate::terminal::TerminalObserver;

const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// As [`TerminalObserver`]. If standard error is no terminal, it writes progress as lines like `rebuilding: 40%`.
pub(super) struct ProgressObserver;

impl Observer for ProgressObserver {
    fn start_stage(&self, label: &'static str, total: u64) -> Advance<'_> {
        if io::stderr().is_terminal() {
            return TerminalObserver.start_stage(label, total);
        }
        let state = Mutex::new((0, Instant::now()));
        Box::new(move |amount| {
            let (done, printed) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
            let was_unfinished = *done < total;
            *done += amount;
            if was_unfinished && (*done >= total || printed.elapsed() > LINE_INTERVAL) {
                *printed = Instant::now();
                // If standard error is closed, there is nowhere to report that.
                let _ = writeln!(io::stderr(), "{label}: {}%", (100 * *done / total).min(100));
            }
        })
    }

    fn warn(&self, warning: &str) {
        TerminalObserver.warn(warning);
    }

    fn notices(&self, notices: &[(&str, Notice)]) {
        TerminalObserver.notices(notices);
    }
}
