//! `wearline learn`: fleet priors and index weights from history.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_analysis::format::number;
use wearline_analysis::learn::{self, FleetSummary};
use wearline_common::printable;
use wearline_config::Settings;
use wearline_config::priors::{entry_label, write_priors};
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
    learn::check_settings(&settings)?;
    if let Ok(target) = priors_path.canonicalize()
        && inputs.files.iter().chain([&inputs.config]).any(|path| path.canonicalize().is_ok_and(|path| path == target))
    {
        return Err(CommandError::Usage(format!(
            "--out {} is also an input; name another file",
            priors_path.display()
        )));
    }
    let learned = learn::learn(&history::load(&inputs.files, &settings)?, &settings, &TerminalObserver)?;
    write_priors(&priors_path, learned.priors, &settings.plant_settings())?;

    let mut out = io::stdout().lock();
    let rows: Vec<_> = learned.fleets.iter().map(row).collect();
    terminal::table(&mut out, &["Fleet", "Finished", "Unfinished", "Left out", "Median life", "Learned"], &rows)?;
    let path = printable(&priors_path.display().to_string());
    writeln!(out, "\nWrote {path}. Name it as `priors` at the top of the settings to use it.")?;
    Ok(())
}

fn row(fleet: &FleetSummary) -> Vec<String> {
    let unit = if fleet.clock == Clock::Usage { "of usage" } else { "h" };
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
        fleet.median_life.map_or_else(|| "-".to_owned(), |life| format!("{} {unit}", number(life))),
        learned.to_owned(),
    ]
}
