//! What `replay` prints for a person.

use std::io::{self, Write};

use jiff::tz::TimeZone;
use wearline_analysis::History;
use wearline_analysis::format::count;
use wearline_analysis::replay::Replay;
use wearline_common::printable;
use wearline_schemas::{AlertState, Projection};
use wearline_web::{StatusContext, verdict};

use crate::terminal::{self, local_time};

const MACHINES_LISTED: usize = 100;
const MACHINES_EXPLAINED: usize = 5;

pub(super) fn print(
    out: &mut impl Write,
    history: &History,
    replayed: &Replay,
    status: &StatusContext,
    zone: &TimeZone,
) -> io::Result<()> {
    let machines = &replayed.projections;
    terminal::machine_table(out, machines.iter().take(MACHINES_LISTED), status, zone)?;
    if machines.len() > MACHINES_LISTED {
        writeln!(out, "… and {} that are less urgent; `--json` prints them all.", machines.len() - MACHINES_LISTED)?;
    }

    let needs_explanation = |machine: &&Projection| machine.verdict.is_some() || !machine.alerts.is_empty();
    for machine in machines.iter().filter(needs_explanation).take(MACHINES_EXPLAINED) {
        let sentence = verdict(machine).or_else(|| machine.no_date.clone()).unwrap_or_default();
        writeln!(out, "\n{}", printable(&format!("{}: {sentence}", machine.machine)))?;
        for alert in &machine.alerts {
            writeln!(out, "  {} {}: {}", local_time(Some(alert.time), zone), alert.rule, printable(&alert.message))?;
        }
    }

    let raised = replayed.alerts.iter().filter(|alert| alert.state == AlertState::Raised).count() as u64;
    let period = history.period().map_or(String::new(), |(first, last)| {
        let [first, last] = [first, last].map(|time| local_time(Some(time), zone));
        format!(", from {first} to {last} ({})", zone.iana_name().unwrap_or("UTC"))
    });
    let duplicates = match replayed.duplicate_count {
        0 => String::new(),
        duplicates => format!(" ({} left out)", count(duplicates, "repeat")),
    };
    writeln!(
        out,
        "\n{}{duplicates} of {}{period}. {} raised.",
        count(history.event_count(), "event"),
        count(history.machines().len() as u64, "machine"),
        count(raised, "alert"),
    )?;
    if replayed.retired_count > 0 {
        writeln!(out, "The list leaves out {}.", count(replayed.retired_count, "retired machine"))?;
    } else if replayed.has_readings
        && machines.iter().flat_map(|machine| &machine.elements).all(|element| element.parameters.is_empty())
    {
        writeln!(out, "No [[parameter]] in the settings describes these readings, so they give no due date.")?;
    }
    Ok(())
}
