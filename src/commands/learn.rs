//! `wearline learn`: fleet priors, index weights and lifetimes from history.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_analysis::format::number;
use wearline_analysis::learn::{self, FleetSummary, LifetimeSummary};
use wearline_common::printable;
use wearline_config::Settings;
use wearline_config::priors::{entry_label, write_priors};
use wearline_models::lifetime::{MIN_FAILURES, NoAge};
use wearline_models::load::LoadPrior;
use wearline_schemas::plant::Clock;

use crate::error::CommandError;
use crate::history;
use crate::terminal::{self, TerminalObserver};

#[derive(clap::Args)]
pub(crate) struct LearnArguments {
    #[command(flatten)]
    inputs: TrainingInputs,
    /// Where to write the priors, for the `priors` setting
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

// `backtest` takes these too.
#[derive(clap::Args)]
pub(super) struct TrainingInputs {
    /// History files or archive folders, as for `replay`
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The settings that describe the plant and the files. Their `priors` are not read
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

pub(crate) fn run(LearnArguments { inputs, out: priors_path }: LearnArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&inputs.config))?;
    if let Ok(target) = priors_path.canonicalize()
        && inputs.files.iter().chain([&inputs.config]).any(|path| path.canonicalize().is_ok_and(|path| path == target))
    {
        return Err(CommandError::Usage(format!(
            "--out {} is also an input; name another file",
            priors_path.display()
        )));
    }
    let history = history::load(&inputs.files, &settings)?;
    let learned = learn::learn(&history, &settings, &TerminalObserver)?;
    let load_row = |load: &LoadPrior| {
        let regimes = load.response.regimes().count().to_string();
        vec![entry_label(&load.key), load.parameter.clone(), load.conditions.join(", "), regimes]
    };
    let load_rows: Vec<_> = learned.priors.loads().iter().map(load_row).collect();
    write_priors(&priors_path, learned.priors, &settings.plant_settings())?;

    let mut out = io::stdout().lock();
    if !learned.fleets.is_empty() {
        let rows: Vec<_> = learned.fleets.iter().map(row).collect();
        terminal::table(&mut out, &["Fleet", "Finished", "Unfinished", "Left out", "Median life", "Learned"], &rows)?;
        writeln!(out)?;
    }
    if !load_rows.is_empty() {
        terminal::table(&mut out, &["Effect of load", "Parameter", "Conditions", "Regimes"], &load_rows)?;
        writeln!(out)?;
    }
    if !learned.lifetimes.is_empty() {
        let rows: Vec<_> = learned.lifetimes.iter().map(lifetime_row).collect();
        terminal::table(
            &mut out,
            &["Lifetime", "Lives", "Failures", "Weibull β", "Weibull η", "Replace at", "Why"],
            &rows,
        )?;
        learned.lifetimes.iter().flat_map(assumptions).try_for_each(|line| writeln!(out, "{}", printable(&line)))?;
        writeln!(out)?;
    }
    let path = printable(&priors_path.display().to_string());
    writeln!(out, "Wrote {path}. Name it as `priors` at the top of the settings to use it.")?;
    Ok(())
}

fn row(fleet: &FleetSummary) -> Vec<String> {
    let learned = match (fleet.has_weights, fleet.median_life.is_some()) {
        (true, true) => "weights and lives",
        (true, false) => "weights",
        (false, true) => "lives",
        (false, false) if fleet.needs_weights => "nothing: weights need lives that end in a failure",
        (false, false) => "nothing: no life was seen from new to near its end",
    };
    vec![
        entry_label(&fleet.key),
        fleet.finished.to_string(),
        fleet.unfinished.to_string(),
        fleet.left_out.to_string(),
        fleet.median_life.map_or_else(|| "-".to_owned(), |life| age_text(life, fleet.clock)),
        learned.to_owned(),
    ]
}

fn age_text(age: f64, clock: Clock) -> String {
    format!("{} {}", number(age), if clock == Clock::Usage { "of usage" } else { "h" })
}

fn lifetime_label(summary: &LifetimeSummary) -> String {
    let names = [Some(&*summary.machine), Some(&*summary.element), summary.task.as_deref()];
    names.into_iter().flatten().collect::<Vec<_>>().join(" / ")
}

fn lifetime_row(summary: &LifetimeSummary) -> Vec<String> {
    let lifetime = summary.prior.as_ref().map(|prior| &prior.lifetime);
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let why = match summary.age {
        Some(Ok(_)) if summary.has_costs => "it costs least".to_owned(),
        Some(Ok(_)) => "10% fail by then".to_owned(),
        Some(Err(NoAge::NoWearOut)) => "the failures show no wear-out".to_owned(),
        Some(Err(NoAge::NoSaving)) => "running to failure costs no more".to_owned(),
        None => format!("nothing learned: it needs {MIN_FAILURES} failures of this element at known ages"),
    };
    vec![
        lifetime_label(summary),
        or_dash(lifetime.map(|lifetime| lifetime.lives.to_string())),
        lifetime.map_or(summary.failures, |lifetime| lifetime.failures).to_string(),
        or_dash(lifetime.map(|lifetime| format!("{:.2}", lifetime.shape))),
        or_dash(lifetime.map(|lifetime| age_text(lifetime.scale, summary.clock))),
        or_dash(summary.age.and_then(Result::ok).map(|age| age_text(age, summary.clock))),
        why,
    ]
}

fn assumptions(summary: &LifetimeSummary) -> Vec<String> {
    let Some(lifetime) = summary.prior.as_ref().map(|prior| &prior.lifetime) else { return Vec::new() };
    let notes = [
        (
            lifetime.failures > lifetime.lives,
            "a failure with no replacement entered is taken as repaired, and its life goes on",
        ),
        (
            lifetime.has_assumed_starts,
            "few lives have a known start, so each machine is taken as new at its first event",
        ),
        (lifetime.is_renewed_by_failure, "a failure is taken to make it new, even with no replacement entered"),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies);
    notes.map(|(_, note)| format!("{}: {note}.", lifetime_label(summary))).collect()
}
