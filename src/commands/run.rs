//! `wearline run`: the service.

use std::path::PathBuf;

use crate::Failure;
use crate::service::Service;
use crate::settings::Settings;

#[derive(clap::Args)]
pub struct Arguments {
    /// The settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Go on although Kafka's retention has deleted events that were never processed
    #[arg(long)]
    accept_gap: bool,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let service = Service::start_with(Settings::load(Some(&arguments.config))?, arguments.accept_gap)?;
    tracing::info!("Wearline {} serves http://{}", env!("CARGO_PKG_VERSION"), service.http_address());
    service.wait_until(std::future::pending())
}
