//! `wearline rebuild`: the state of machines, made again from the archive.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_analysis::format::count;
use wearline_config::Settings;

use super::import::with_service;
use crate::error::CommandError;

#[derive(clap::Args)]
pub(crate) struct RebuildArguments {
    /// The service's settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Only the machines that match, where `*` is any text and `?` one character. It may be given several times
    #[arg(long, value_name = "PATTERN")]
    machine: Vec<String>,
    /// Go on even if the archive lacks history that the state knows. That history is then forgotten
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(arguments: RebuildArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&arguments.config))?;
    let plant = settings.plant()?;
    let outcome = with_service(&settings, |service| {
        let machines = service.find_machines(&arguments.machine, &plant)?;
        Ok(service.rebuild(&machines, arguments.force)?)
    })?;
    outcome.require_success()?;
    match outcome.machines {
        0 => writeln!(io::stdout(), "The state and the archive hold no machine, so there is nothing to rebuild.")?,
        machines => writeln!(io::stdout(), "Rebuilt {}.", count(machines, "machine"))?,
    }
    Ok(())
}
