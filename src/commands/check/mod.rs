//! `wearline check`: whether the settings are right, and what a sample becomes under them.

mod sample;
mod summary;

use std::path::PathBuf;

use wearline_config::Settings;

use crate::Failure;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// A history file, or one message's payload, whose events and rejects are printed as JSON Lines (`-`: standard input)
    #[arg(long, value_name = "FILE")]
    sample: Option<PathBuf>,
    /// Read the sample as a message on this MQTT or Kafka topic
    #[arg(long, requires = "sample")]
    topic: Option<String>,
    /// The message's Kafka key
    #[arg(long, requires = "topic")]
    key: Option<String>,
    /// The name of the source that gets the message [default: the first that subscribes to the topic]
    #[arg(long, value_name = "NAME", requires = "topic")]
    source: Option<String>,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Failure> {
    let settings = Settings::load(Some(&arguments.config))?;
    match &arguments.sample {
        Some(path) => sample::show(path, &arguments, &settings),
        None => summary::show(&arguments.config, &settings),
    }
}
