//! The flags that every planner takes, and the settings and history that they name.

use std::path::PathBuf;

use clap::Args;
use wearline_analysis::plan::MaintenanceRecords;
use wearline_config::Settings;
use wearline_schemas::Time;

use crate::error::CommandError;
use crate::history;
use crate::terminal::TerminalObserver;

#[derive(Args)]
#[command(next_help_heading = "Input and output")]
pub(super) struct CommonFlags {
    /// History that supplies whatever is not given: files, an archive folder, or `-`
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The settings, whose [plan] tables stand in for flags
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The machines whose history is pooled
    #[arg(long, value_name = "PATTERN", default_value = "*")]
    pub machine: String,
    /// When the record of failures begins, if replacements go back further (RFC 3339)
    #[arg(long, value_name = "TIME", requires = "files")]
    since: Option<Time>,
    /// Print JSON, one object a line
    #[arg(long)]
    pub json: bool,
    /// Also draw the curves in a page
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

impl CommonFlags {
    /// The settings, and the records if any history files are named. Keep the history until the plan is printed.
    pub(super) fn load(
        &self,
    ) -> Result<(Settings, Option<MaintenanceRecords>, Option<history::ReportedHistory>), CommandError> {
        let settings = Settings::load(self.config.as_deref())?;
        if self.files.is_empty() {
            return Ok((settings, None, None));
        }
        let plant = settings.plant()?;
        let history = history::load(&self.files, &settings)?;
        let records = MaintenanceRecords::collect(&history, &plant, &self.machine, self.since, &TerminalObserver)?;
        Ok((settings, Some(records), Some(history)))
    }
}
