//! Tables, times and progress bars for a terminal. Control characters in users' text are escaped.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::tz::TimeZone;
use unicode_width::UnicodeWidthStr;
use wearline_analysis::format::number;
use wearline_analysis::{Advance, Observer};
use wearline_common::printable;
use wearline_schemas::{Notice, Projection, Time};

/// Writes rows in aligned columns.
pub(crate) fn table(out: &mut impl Write, header: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
    let header = header.iter().map(|title| (*title).to_owned()).collect();
    let cells = rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect());
    let rows: Vec<Vec<String>> = std::iter::once(header).chain(cells).collect();
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    for row in &rows {
        let padded = row.iter().zip(&widths).map(|(cell, width)| cell.clone() + &" ".repeat(width - cell.width() + 2));
        writeln!(out, "{}", padded.collect::<String>().trim_end())?;
    }
    Ok(())
}

/// Three significant digits, or a dash if the value is unknown.
pub(crate) fn number_or_dash(value: Option<f64>) -> String {
    value.map_or_else(|| "-".to_owned(), number)
}

/// A bar on standard error, shown only on a terminal and gone when dropped.
pub(crate) fn progress_bar(label: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta:>4}").expect("the template is valid");
    ProgressBar::new(length).with_style(style).with_message(label).with_finish(ProgressFinish::AndClear)
}

const NOTICES_SHOWN: usize = 50;

/// Shows the stages of an analysis as progress bars, and its warnings and notices as lines, on standard error.
pub(crate) struct TerminalObserver;

impl Observer for TerminalObserver {
    fn start_stage(&self, label: &'static str, total: u64) -> Advance<'_> {
        let bar = progress_bar(label, total);
        Box::new(move |amount| bar.inc(amount))
    }

    fn warn(&self, warning: &str) {
        // If standard error is closed, there is nowhere to report that.
        let _ = print_warning(warning);
    }

    fn notices(&self, notices: &[(&str, Notice)]) {
        let shown =
            notices.iter().take(NOTICES_SHOWN).map(|(machine, notice)| format!("{machine}: {}", notice.message));
        let hidden = notices.len().checked_sub(NOTICES_SHOWN).filter(|hidden| *hidden > 0);
        for line in shown.chain(hidden.map(|hidden| format!("{hidden} more are not shown."))) {
            let _ = writeln!(io::stderr(), "notice: {}", printable(&line));
        }
    }
}

pub(crate) fn print_warning(warning: &str) -> io::Result<()> {
    writeln!(io::stderr(), "warning: {}", printable(warning))
}

/// To the minute, in the plant's time zone.
pub(crate) fn local_time(time: Option<Time>, zone: &TimeZone) -> String {
    time.map_or_else(|| "-".to_owned(), |time| zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string())
}

/// A line for each machine, in the order given.
pub(crate) fn machine_table<'a>(
    out: &mut impl Write,
    machines: impl IntoIterator<Item = &'a Projection>,
    zone: &TimeZone,
) -> io::Result<()> {
    let header = ["Machine", "Due", "90% interval", "Element", "Basis", "Failures", "MTBF h", "Availability", "Alerts"];
    table(out, &header, &machines.into_iter().map(|machine| machine_row(machine, zone)).collect::<Vec<_>>())
}

fn machine_row(machine: &Projection, zone: &TimeZone) -> Vec<String> {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let is_certain = machine.earliest == machine.latest;
    let interval = (!is_certain).then(|| match machine.latest {
        Some(_) => format!("{} to {}", local_time(machine.earliest, zone), local_time(machine.latest, zone)),
        None => format!("{} or later", local_time(machine.earliest, zone)),
    });
    vec![
        machine.machine.clone(),
        local_time(machine.due, zone),
        or_dash(interval),
        or_dash(machine.element.clone()),
        or_dash(machine.basis.map(|basis| basis.to_string())),
        machine.reliability.failures.to_string(),
        number_or_dash(machine.reliability.mtbf_hours),
        or_dash(machine.reliability.availability.map(|share| format!("{:.1}%", 100.0 * share))),
        machine.alerts.len().to_string(),
    ]
}
