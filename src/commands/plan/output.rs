//! Prints plans as text or JSON, and draws them.

use std::io::{self, Write};

use serde::Serialize;
use wearline_web::report::{self, Figure};

use super::input::CommonFlags;
use crate::error::CommandError;
use crate::terminal;

/// A plan as the command shows it. Its serialised form is the output of `--json`.
pub(super) trait PlanOutput: Serialize {
    /// Starts with the recommendation.
    fn write_text(&self, out: &mut impl Write) -> io::Result<()>;
    fn figures(&self) -> Vec<Figure>;
    fn warnings(&self) -> &[String];
}

/// Writes the report, if one is asked for, and then prints each plan followed by its warnings.
pub(super) fn print_plans(flags: &CommonFlags, title: &str, plans: &[impl PlanOutput]) -> Result<(), CommandError> {
    if let Some(path) = &flags.report {
        let figures: Vec<Figure> = plans.iter().flat_map(PlanOutput::figures).collect();
        report::write_figures(path, title, &figures)?;
    }
    let mut out = io::stdout().lock();
    for (at, plan) in plans.iter().enumerate() {
        if flags.json {
            serde_json::to_writer(&mut out, plan)?;
            writeln!(out)?;
        } else {
            if at > 0 {
                writeln!(out)?;
            }
            plan.write_text(&mut out)?;
        }
        plan.warnings().iter().try_for_each(|warning| terminal::print_warning(warning))?;
    }
    Ok(())
}

/// A function at evenly spaced points, for drawing.
pub(super) fn curve(from: f64, to: f64, function: impl Fn(f64) -> f64) -> impl Iterator<Item = (f64, f64)> {
    (0..=200).map(move |step| from + (to - from) * f64::from(step) / 200.0).map(move |x| (x, function(x)))
}

/// Writes labelled values as a table, leaving out those that are unknown.
pub(super) fn write_facts<const COUNT: usize>(
    out: &mut impl Write,
    facts: [(&str, Option<String>); COUNT],
) -> io::Result<()> {
    let rows: Vec<Vec<String>> =
        facts.into_iter().filter_map(|(label, value)| Some(vec![label.to_owned(), value?])).collect();
    terminal::table(out, &[], &rows)
}
