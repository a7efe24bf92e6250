//! `wearline import`: history files into a running or stopped service.

mod progress;

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_analysis::format::count;
use wearline_common::printable;
use wearline_config::Settings;
use wearline_service::ServiceLink;

use crate::error::CommandError;
use crate::terminal::local_time;
use crate::{logging, signals};
use progress::ProgressObserver;

#[derive(clap::Args)]
pub(crate) struct ImportArguments {
    /// Any files or folders that `replay` reads, or `-`, in any order
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The service's settings, which also describe the files
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(crate) fn run(arguments: ImportArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&arguments.config))?;
    let (plant, zone) = (settings.plant()?, settings.context()?.timezone);
    let history = with_service(&settings, |service| {
        let mut history = crate::history::read(&arguments.files, &settings)?;
        if history.event_count() > 0 {
            let replayed = service.store(&mut history, &plant)?;
            if let Some(note) = signals::undescribed_note(&replayed.undescribed) {
                writeln!(io::stderr(), "read, but {}", printable(&note))?;
            }
        }
        history.require_events()?;
        service.adopt(&history)?;
        Ok(history)
    })?;

    let (first, last) = history.period().unzip();
    writeln!(
        io::stdout(),
        "Imported {} of {}, from {} to {} ({}). Events that were there already count once.",
        count(history.event_count(), "event"),
        count(history.all_machines().len() as u64, "machine"),
        local_time(first, &zone),
        local_time(last, &zone),
        zone.iana_name().unwrap_or("UTC"),
    )?;
    Ok(())
}

/// Does `work`, and then stops the service if that had to start one.
pub(super) fn with_service<T>(
    settings: &Settings,
    work: impl FnOnce(&mut ServiceLink) -> Result<T, CommandError>,
) -> Result<T, CommandError> {
    // Every file of the archive is complete or absent, so the work may end at any point.
    let exit = |error: anyhow::Error| {
        logging::fatal_error(&format!("{error:#}"));
        std::process::exit(1)
    };
    let mut service = ServiceLink::new(settings, &ProgressObserver, exit)?;
    let result = work(&mut service);
    let closed = service.close();
    result.and_then(|value| Ok(closed.map(|()| value)?))
}
