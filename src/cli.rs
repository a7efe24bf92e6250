//! The command line.

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::CommandError;
use crate::{commands, logging};

/// Tells a plant which machine needs maintenance next, which element, and when.
#[derive(Parser)]
#[command(name = "wearline", version, after_help = "New here? Try `wearline demo`.")]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// How logs are written to standard error
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text", help_heading = "Logs")]
    log_format: logging::LogFormat,
    /// The least serious logs to write. The default is `info`, and `warn` for `import` and `rebuild`
    #[arg(long, global = true, value_name = "LEVEL", help_heading = "Logs")]
    log_level: Option<logging::LogLevel>,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a simulated dairy, with no settings and no outside service
    Demo(commands::demo::DemoArguments),
    /// Look at files or sample payloads, and print a draft of the settings that read them
    Init(commands::init::InitArguments),
    /// Run the service: telemetry in, alerts and maintenance dates out
    Run(commands::run::RunArguments),
    /// Play history files, and print what is due
    Replay(commands::replay::ReplayArguments),
    /// Load history files into a running or stopped service
    Import(commands::import::ImportArguments),
    /// Make the state of a running or stopped service's machines again from its archive
    Rebuild(commands::rebuild::RebuildArguments),
    /// Learn fleet priors and index weights from history
    Learn(commands::learn::LearnArguments),
    /// Judge the forecasts on history, leaving each machine out of its own priors
    Backtest(commands::backtest::BacktestArguments),
    /// Check the settings, and show the events that a sample becomes
    Check(commands::check::CheckArguments),
    /// Copy the state of a running or stopped service to a new folder
    Backup(commands::backup::BackupArguments),
    /// List, release or reset the machines that a running service has quarantined
    Quarantine(commands::quarantine::QuarantineArguments),
    /// Plan inspections, spares, policies, availability and fault finding
    Plan(Box<commands::plan::PlanArguments>),
    /// Send a seeded, simulated plant's events to standard output, MQTT or Kafka
    Simulate(commands::simulate::SimulateArguments),
    /// Print a shell's completions
    Completions(commands::manual::CompletionsArguments),
    /// Write the man pages
    Man(commands::manual::ManArguments),
}

impl Command {
    /// Two commands may run a service of their own, whose routine logs would only distract.
    fn default_log_level(&self) -> logging::LogLevel {
        match self {
            Command::Import(_) | Command::Rebuild(_) => logging::LogLevel::Warn,
            _ => logging::LogLevel::Info,
        }
    }

    fn run(self) -> Result<(), CommandError> {
        match self {
            Command::Demo(arguments) => commands::demo::run(arguments),
            Command::Init(arguments) => commands::init::run(arguments),
            Command::Run(arguments) => commands::run::run(arguments),
            Command::Replay(arguments) => commands::replay::run(arguments),
            Command::Import(arguments) => commands::import::run(arguments),
            Command::Rebuild(arguments) => commands::rebuild::run(arguments),
            Command::Learn(arguments) => commands::learn::run(arguments),
            Command::Backtest(arguments) => commands::backtest::run(arguments),
            Command::Check(arguments) => commands::check::run(arguments),
            Command::Backup(arguments) => commands::backup::run(arguments),
            Command::Quarantine(arguments) => commands::quarantine::run(arguments),
            Command::Plan(arguments) => commands::plan::run(*arguments),
            Command::Simulate(arguments) => commands::simulate::run(arguments),
            Command::Completions(arguments) => commands::manual::completions(arguments, CommandLine::command()),
            Command::Man(arguments) => commands::manual::man(arguments, CommandLine::command()),
        }
    }
}

/// Runs the command in the arguments. The exit code is 2 for wrong arguments or settings, and 1 for other errors.
pub fn main() -> ExitCode {
    let command_line = CommandLine::parse();
    let log_level = command_line.log_level.unwrap_or(command_line.command.default_log_level());
    logging::start(command_line.log_format, log_level);
    // A thread that died quietly would leave a service that looks alive and does nothing.
    std::panic::set_hook(Box::new(|panic| {
        if wearline_common::panic_is_caught() {
            return;
        }
        logging::fatal_error(&format!("Wearline has a bug, and stops so that nothing stored is damaged: {panic}"));
        std::process::exit(1);
    }));
    command_line.command.run().map_or_else(CommandError::report, |()| ExitCode::SUCCESS)
}
