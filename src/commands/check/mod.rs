//! `wearline check`: whether the settings are right, and what a sample becomes under them.

mod sample;
mod summary;

use std::path::PathBuf;

use wearline_config::Settings;

use crate::error::CommandError;
use crate::terminal::print_warning;

#[derive(clap::Args)]
pub(crate) struct CheckArguments {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    sample: sample::SampleArguments,
}

pub(crate) fn run(arguments: CheckArguments) -> Result<(), CommandError> {
    let settings = Settings::load(Some(&arguments.config))?;
    for (place, notice) in settings.notices() {
        print_warning(&format!("{place}: {}", notice.message))?;
    }
    match &arguments.sample.sample {
        Some(path) => sample::show(path, &arguments.sample, &settings),
        None => summary::show(&arguments.config, &settings),
    }
}
