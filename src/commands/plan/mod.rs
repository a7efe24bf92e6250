//! `wearline plan`: four planners that work from flags, from `[plan]`, or from the plant's own history.

mod availability;
mod diagnosis;
mod elements;
mod inspection;
mod lives;
mod records;
mod strategy;

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;
use wearline_config::Settings;
use wearline_schemas::Time;
use wearline_web::report::{self, Figure};

use crate::{Failure, terminal};
use records::Records;

#[derive(Args)]
#[command(after_help = "Times are hours, or spans such as 30d. Costs are in any one currency.")]
pub(crate) struct Arguments {
    #[command(subcommand)]
    planner: Planner,
}

#[derive(Subcommand)]
enum Planner {
    /// How often to inspect, at what wear to replace, and how many spares to hold
    Inspection(inspection::Arguments),
    /// Which of four maintenance policies costs least
    Strategy(strategy::Arguments),
    /// Where a machine's time goes
    Availability(availability::Arguments),
    /// How to find the failed element
    Diagnosis(diagnosis::Arguments),
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Failure> {
    match arguments.planner {
        Planner::Inspection(arguments) => inspection::run(&arguments),
        Planner::Strategy(arguments) => strategy::run(&arguments),
        Planner::Availability(arguments) => availability::run(&arguments),
        Planner::Diagnosis(arguments) => diagnosis::run(&arguments),
    }
}

#[derive(Args)]
#[command(next_help_heading = "Input and output")]
struct Common {
    /// History that supplies whatever is not given: files, an archive folder, or `-`
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The settings, whose [plan] tables stand in for flags
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The machines whose history is pooled
    #[arg(long, value_name = "PATTERN", default_value = "*")]
    machine: String,
    /// When the record of failures begins, if replacements go back further (RFC 3339)
    #[arg(long, value_name = "TIME", requires = "files")]
    since: Option<Time>,
    /// Print JSON, one object a line
    #[arg(long)]
    json: bool,
    /// Also draw the curves in a page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

/// What a planner has to say. Its fields are the JSON.
trait Advice: Serialize {
    /// Leads with the recommendation.
    fn write_text(&self, out: &mut impl Write) -> io::Result<()>;
    fn figures(&self) -> Vec<Figure>;
    fn warnings(&self) -> &[String];
}

impl Common {
    fn load(&self) -> Result<(Settings, Option<Records>), Failure> {
        let settings = Settings::load(self.config.as_deref())?;
        let records = (!self.files.is_empty()).then(|| Records::load(self, &settings)).transpose()?;
        Ok((settings, records))
    }

    fn deliver(&self, title: &str, advice: &[impl Advice]) -> Result<(), Failure> {
        if let Some(path) = &self.report {
            let figures: Vec<Figure> = advice.iter().flat_map(Advice::figures).collect();
            report::curves(path, title, &figures)?;
        }
        let mut out = io::stdout().lock();
        for (at, advice) in advice.iter().enumerate() {
            if self.json {
                serde_json::to_writer(&mut out, advice)?;
                writeln!(out)?;
            } else {
                if at > 0 {
                    writeln!(out)?;
                }
                advice.write_text(&mut out)?;
            }
            advice.warnings().iter().try_for_each(|warning| warn(warning))?;
        }
        Ok(())
    }
}

fn warn(warning: &str) -> io::Result<()> {
    writeln!(io::stderr(), "warning: {}", terminal::printable(warning))
}

fn refuse(flag: &str, problem: impl AsRef<str>) -> Failure {
    Failure::Usage(format!("--{flag}: {}", terminal::printable(problem.as_ref())))
}

/// `value`, or a refusal that says where it can be given.
fn required<T>(value: Option<T>, flag: &str, table: &str, purpose: &str) -> Result<T, Failure> {
    let key = flag.replace('-', "_");
    value.ok_or_else(|| refuse(flag, format!("needed {purpose}; give the flag, or `{key}` in {table}")))
}

fn figure(value: f64) -> String {
    terminal::figure(Some(value))
}

fn percent(share: f64) -> String {
    if share > 0.0 && share < 1e-5 { "under 0.001%".to_owned() } else { format!("{}%", figure(100.0 * share)) }
}

/// A function at evenly spaced points, for drawing.
fn curve(from: f64, to: f64, function: impl Fn(f64) -> f64) -> impl Iterator<Item = (f64, f64)> {
    (0..=200).map(move |step| from + (to - from) * f64::from(step) / 200.0).map(move |x| (x, function(x)))
}

/// Writes labelled figures as a table, leaving out those that are unknown.
fn write_facts<const COUNT: usize>(out: &mut impl Write, facts: [(&str, Option<String>); COUNT]) -> io::Result<()> {
    let rows: Vec<Vec<String>> =
        facts.into_iter().filter_map(|(label, value)| Some(vec![label.to_owned(), value?])).collect();
    terminal::table(out, &[], &rows)
}
