//! Prints the signals of a history or a sample.

use std::io::{self, Write};

use jiff::tz::TimeZone;
use wearline_analysis::format::count;
use wearline_analysis::signals::UndescribedSignals;
use wearline_schemas::Signal;

use crate::terminal::{local_time, table};

/// One line that names the first few. `None` if every signal is described.
pub(crate) fn undescribed_note(undescribed: &UndescribedSignals) -> Option<String> {
    let example = |Signal { name, nearest, .. }: &Signal| {
        let nearest = nearest.as_ref().map(|nearest| format!(" (nearest: {nearest})")).unwrap_or_default();
        format!("{}/{}{nearest}", name.element, name.parameter)
    };
    let examples: Vec<_> = undescribed.examples.iter().map(example).collect();
    let rest = if undescribed.count > examples.len() as u64 {
        format!(". `wearline replay --signals` lists all {}", count(undescribed.count, "signal"))
    } else {
        String::new()
    };
    (undescribed.count > 0)
        .then(|| format!("given no date until a [[parameter]] describes them: {}{rest}", examples.join(", ")))
}

pub(crate) fn print_table(out: &mut impl Write, signals: &[Signal], zone: &TimeZone) -> io::Result<()> {
    let row = |Signal { name, described, last_time, nearest }: &Signal| {
        vec![
            name.machine.clone(),
            name.element.clone(),
            name.parameter.clone(),
            local_time(*last_time, zone),
            if *described { "yes" } else { "no" }.to_owned(),
            nearest.as_ref().map(ToString::to_string).unwrap_or_default(),
        ]
    };
    let header = ["Machine", "Element", "Parameter", "Last reading", "Described", "Nearest described"];
    table(out, &header, &signals.iter().map(row).collect::<Vec<_>>())
}

pub(crate) fn print_json(out: &mut impl Write, signals: &[Signal]) -> io::Result<()> {
    signals.iter().try_for_each(|signal| {
        serde_json::to_writer(&mut *out, signal)?;
        writeln!(out)
    })
}
