//! `wearline learn`: fleet priors and index weights from history.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_config::Settings;
use wearline_models::wear::{Key, Priors};
use wearline_schemas::plant::Clock;

use crate::history::History;
use crate::learning::{self, Inputs, Lesson, Lessons};
use crate::{Failure, terminal};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// Where to write the priors, for the `priors` setting
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Failure> {
    let settings = Settings::load(Some(&arguments.inputs.config))?;
    let plant = learning::untaught_plant(&settings)?;
    let target = arguments.out.canonicalize().ok();
    if target.is_some()
        && arguments
            .inputs
            .files
            .iter()
            .chain([&arguments.inputs.config])
            .any(|path| path.canonicalize().ok() == target)
    {
        return Err(Failure::Usage(format!("--out {} is also an input; name another file", arguments.out.display())));
    }
    let lessons = Lessons::gather(&History::load(&arguments.inputs.files, &settings)?, &plant)?;
    let priors = lessons.with_fleets(lessons.weights(|_| true), |_| true);
    let rows: Vec<_> = lessons.0.iter().map(|(key, lessons)| row(key, lessons, &priors)).collect();
    learning::write_priors(&arguments.out, priors, plant.settings())?;

    let mut out = io::stdout().lock();
    terminal::table(&mut out, &["Fleet", "Finished", "Unfinished", "Left out", "Median life", "Learned"], &rows)?;
    let path = terminal::printable(&arguments.out.display().to_string());
    writeln!(out, "\nWrote {path}. Name it as `priors` at the top of the settings to use it.")?;
    Ok(())
}

fn row(key: &Key, lessons: &[Lesson], priors: &Priors) -> Vec<String> {
    let (weights, fleet) = (priors.index(key), priors.fleet(key));
    let lives: Vec<_> = lessons.iter().filter_map(|lesson| lesson.outcome(weights)).collect();
    let finished = lives.iter().filter(|outcome| outcome.life.finished()).count();
    let unit = if lessons[0].clock == Clock::Usage { "of usage" } else { "h" };
    let learned = match (weights, fleet) {
        (Some(_), Some(_)) => "weights and lives",
        (Some(_), None) => "weights",
        (None, Some(_)) => "lives",
        (None, None) if lessons.iter().any(Lesson::needs_weights) => {
            "nothing: weights need lives that end in a failure"
        }
        (None, None) => "nothing: no life was seen from new to near its end",
    };
    vec![
        learning::title(key),
        finished.to_string(),
        (lives.len() - finished).to_string(),
        (lessons.len() - lives.len()).to_string(),
        fleet.map_or_else(|| "-".to_owned(), |fleet| format!("{} {unit}", terminal::figure(Some(fleet.median_life())))),
        learned.to_owned(),
    ]
}
