//! What `replay` prints for a person.

use std::io::{self, Write};

use jiff::tz::TimeZone;
use wearline_schemas::{AlertState, Projection};

use super::Outcome;
use crate::history::History;
use crate::terminal::{self, count, moment, printable};

const MACHINES_LISTED: usize = 100;
const MACHINES_EXPLAINED: usize = 5;

pub(super) fn print(out: &mut impl Write, history: &History, outcome: &Outcome, zone: &TimeZone) -> io::Result<()> {
    let machines = &outcome.projections;
    terminal::machines(out, machines.iter().take(MACHINES_LISTED), zone)?;
    if machines.len() > MACHINES_LISTED {
        writeln!(out, "… and {} that are less urgent; `--json` prints them all.", machines.len() - MACHINES_LISTED)?;
    }

    let needs_words = |machine: &&Projection| machine.verdict.is_some() || !machine.alerts.is_empty();
    for machine in machines.iter().filter(needs_words).take(MACHINES_EXPLAINED) {
        writeln!(
            out,
            "\n{}",
            printable(&format!("{}: {}", machine.machine, machine.verdict.as_deref().unwrap_or("")))
        )?;
        for alert in &machine.alerts {
            writeln!(out, "  {} {}: {}", moment(Some(alert.time), zone), alert.rule, printable(&alert.message))?;
        }
    }

    let raised = outcome.alerts.iter().filter(|alert| alert.state == AlertState::Raised).count() as u64;
    let (first, last) = history.period.unzip();
    let repeats = match outcome.repeat_count {
        0 => String::new(),
        repeats => format!(" ({} left out)", count(repeats, "repeat")),
    };
    writeln!(
        out,
        "\n{}{repeats} of {}, from {} to {} ({}). {} raised.",
        count(history.event_count, "event"),
        count(history.machines().len() as u64, "machine"),
        moment(first, zone),
        moment(last, zone),
        zone.iana_name().unwrap_or("UTC"),
        count(raised, "alert"),
    )?;
    if outcome.has_readings
        && machines.iter().flat_map(|machine| &machine.elements).all(|element| element.parameters.is_empty())
    {
        writeln!(out, "No [[parameter]] in the settings describes these readings, so they give no due date.")?;
    }
    Ok(())
}
