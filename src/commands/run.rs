//! `wearline run`: the service.

use std::path::PathBuf;

use wearline_config::Settings;
use wearline_service::{Service, StartOptions};

use crate::error::CommandError;

#[derive(clap::Args)]
pub(crate) struct RunArguments {
    /// The settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Go on although Kafka's retention has deleted events that were never processed
    #[arg(long)]
    accept_gap: bool,
}

pub(crate) fn run(arguments: RunArguments) -> Result<(), CommandError> {
    let options = StartOptions { accept_gap: arguments.accept_gap, reloads: true, ..StartOptions::default() };
    let service = Service::start_with(Settings::load(Some(&arguments.config))?, options)?;
    tracing::info!("Wearline {} serves http://{}", env!("CARGO_PKG_VERSION"), service.http_address());
    Ok(service.wait_until(std::future::pending())?)
}
