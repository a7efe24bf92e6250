//! Text for a person at a terminal: tables, progress bars, and users' names made harmless.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use jiff::tz::TimeZone;
use unicode_width::UnicodeWidthStr;
pub(crate) use wearline_common::printable;
use wearline_schemas::{Projection, Time};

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

/// Three significant digits, or a dash for a figure that is unknown.
pub(crate) fn figure(value: Option<f64>) -> String {
    match value {
        None => "-".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if !(1e-5..1e9).contains(&value.abs()) => format!("{value:.2e}"),
        Some(value) => format!("{value:.*}", (2.0 - value.abs().log10().floor()).max(0.0) as usize),
    }
}

/// A bar on standard error, shown only on a terminal and gone when dropped.
pub(crate) fn progress(label: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta:>4}").expect("the template is valid");
    ProgressBar::new(length).with_style(style).with_message(label).with_finish(ProgressFinish::AndClear)
}

/// Like `1 reject` or `12,000 events`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}

/// To the minute, in the plant's time zone.
pub(crate) fn moment(time: Option<Time>, zone: &TimeZone) -> String {
    time.map_or_else(|| "-".to_owned(), |time| zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string())
}

/// A line for each machine, in the order given.
pub(crate) fn machines<'a>(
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
        Some(_) => format!("{} to {}", moment(machine.earliest, zone), moment(machine.latest, zone)),
        None => format!("{} or later", moment(machine.earliest, zone)),
    });
    vec![
        machine.machine.clone(),
        moment(machine.due, zone),
        or_dash(interval),
        or_dash(machine.element.clone()),
        or_dash(machine.basis.map(|basis| basis.to_string())),
        machine.reliability.failures.to_string(),
        figure(machine.reliability.mtbf_hours),
        or_dash(machine.reliability.availability.map(|share| format!("{:.1}%", 100.0 * share))),
        machine.alerts.len().to_string(),
    ]
}
