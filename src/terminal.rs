//! Tables, times and progress bars for a terminal. Control characters in users' text are escaped.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::tz::TimeZone;
use unicode_width::UnicodeWidthStr;
use wearline_analysis::format::number;
use wearline_analysis::{Advance, Observer};
use wearline_common::printable;
use wearline_schemas::{Notice, Projection, Status, Time};
use wearline_web::{DueDate, StatusContext, leading_element};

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
    context: &StatusContext,
    zone: &TimeZone,
) -> io::Result<()> {
    let rows: Vec<_> = machines.into_iter().map(|it| machine_row(it, context.of_machine(it), zone)).collect();
    let has_notes = rows.iter().any(|row| row.last().is_some_and(|note| !note.is_empty()));
    let note = if has_notes { "Note" } else { "" };
    let header = [
        "Machine",
        "Status",
        "Due",
        "90% interval",
        "Element",
        "Basis",
        "Failures",
        "MTBF h",
        "Availability",
        "Alerts",
        note,
    ];
    table(out, &header, &rows)
}

fn machine_row(machine: &Projection, date: DueDate, zone: &TimeZone) -> Vec<String> {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let is_certain = date.earliest == date.latest;
    let interval = (!is_certain).then(|| match date.latest {
        Some(_) => format!("{} to {}", local_time(date.earliest, zone), local_time(date.latest, zone)),
        None => format!("{} or later", local_time(date.earliest, zone)),
    });
    let element = leading_element(machine).map(|element| &element.element).or(machine.element.as_ref());
    let basis = machine.basis.filter(|_| element == machine.element.as_ref());
    vec![
        machine.machine.clone(),
        date.status.to_string(),
        local_time(date.due, zone),
        or_dash(interval),
        or_dash(element.cloned()),
        or_dash(basis.map(|basis| basis.to_string())),
        machine.reliability.failures.to_string(),
        number_or_dash(machine.reliability.mtbf_hours),
        or_dash(machine.reliability.availability.map(|share| format!("{:.1}%", 100.0 * share))),
        machine.alerts.len().to_string(),
        date_note(machine, date, zone),
    ]
}

/// What the date alone does not tell.
fn date_note(machine: &Projection, date: DueDate, zone: &TimeZone) -> String {
    let notes = [
        matches!(date.status, Status::Critical | Status::Due).then(|| date.label()),
        date.stale.map(|stale| stale.describe(|time| local_time(Some(time), zone))),
        date.old_data(),
        machine.no_date.clone().filter(|_| date.due.is_none()),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join("; ")
}
