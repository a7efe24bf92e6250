//! `wearline backup`: a copy of a service's `data_dir`.

use std::io::{self, Write};
use std::path::PathBuf;

use wearline_config::Settings;

use crate::error::CommandError;

#[derive(clap::Args)]
pub(crate) struct BackupArguments {
    /// The folder to create. It must not exist yet
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The service's settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(crate) fn run(arguments: BackupArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&arguments.config))?;
    wearline_service::back_up(&settings, &arguments.folder)?;

    let (mut out, data_dir) = (io::stdout().lock(), settings.data_dir());
    let (folder, place) = (arguments.folder.display(), data_dir.display());
    writeln!(out, "Backed up {place} to {folder}.")?;
    if let Some(kafka) = &settings.kafka {
        writeln!(
            out,
            "It holds only this instance's name and its sources' files. The machines, the open alerts and the events \
             that are not yet archived live in the Kafka topics {}.*, and are not in it. Replicate those topics.",
            kafka.prefix
        )?;
    }
    let default_archive = data_dir.join("archive");
    let archive = settings.archive.path.clone().unwrap_or_else(|| default_archive.display().to_string());
    writeln!(out, "The archive ({archive}), the settings and the priors are not in it. Copy them separately.")?;
    writeln!(
        out,
        "To restore, stop the service, move {place} aside, and put a copy of {folder} in its place. If the archive was \
         in there, move it into the copy. Then start the service."
    )?;
    Ok(())
}
