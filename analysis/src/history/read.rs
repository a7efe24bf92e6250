//! Reads files and archives into a history, on every core.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_ingest::files::{self, Account, ListedInput, Listing, RowCounts};
use wearline_processor::Plant;
use wearline_schemas::Notice;
use wearline_sink::archive::Archive;

use super::{History, HistoryBuilder};
use crate::error::AnalysisError;
use crate::observer::Observer;

impl History {
    /// Reads files, folders, archives, and `-` for standard input. A bad row or a stray date becomes
    /// a reject, so the result may hold no event: see [`History::require_events`].
    pub fn read(paths: &[PathBuf], settings: &Settings, observer: &dyn Observer) -> Result<History, AnalysisError> {
        let context = settings.context()?;
        let notices = settings.notices();
        observer.notices(&notices.iter().map(|(place, notice)| (place.as_str(), notice.clone())).collect::<Vec<_>>());
        let Listing { entries, mut account } = files::list(paths).map_err(AnalysisError::input)?;
        let mut inputs = Vec::new();
        for entry in entries {
            match entry {
                ListedInput::File(file) => {
                    let parts = file.split(&settings.file, rayon::current_num_threads());
                    inputs.extend(parts.map_err(AnalysisError::input)?.into_iter().map(ListedInput::File));
                }
                archive => inputs.push(archive),
            }
        }
        let size = |input: &ListedInput| match input {
            ListedInput::Archive(path) => size_on_disk(path),
            ListedInput::File(part) => part.size(),
        };
        let advance = observer.start_stage("reading", inputs.iter().map(size).sum());
        let plant = Plant::new(settings.plant_settings(), settings.limits, None);
        let plant = plant.map_err(|error| settings.locate_error(&error))?;
        let mut builder = HistoryBuilder::new(&plant, settings.limits.machines)?;
        let sort = |input: &ListedInput| match input {
            ListedInput::Archive(path) => {
                let mut sorter = builder.sorter();
                Archive::open(&settings.archive.at(&path.to_string_lossy()), path)
                    .map_err(AnalysisError::input)?
                    .read_events(&mut sorter, &advance)
                    .map_err(AnalysisError::input)?;
                let sorted = sorter.finish().map_err(AnalysisError::TemporaryFile)?;
                let (used, rejected) = (sorted.event_count, sorted.rejects.count);
                let rows = RowCounts { used, rejected, ..RowCounts::default() };
                Ok((sorted, Account { files: 1, rows, rejects: rejected, ..Account::default() }))
            }
            ListedInput::File(part) => {
                let mut sorter = builder.sorter().numbering_rows();
                let account =
                    part.read(&settings.file, &context, &mut sorter, &advance).map_err(AnalysisError::input)?;
                Ok((sorter.finish().map_err(AnalysisError::TemporaryFile)?, account))
            }
        };
        let parts: Vec<Result<_, AnalysisError>> = inputs.par_iter().with_max_len(1).map(sort).collect();
        for part in parts {
            let (sorted, of_part) = part?;
            builder.add(sorted)?;
            account.add(of_part);
        }
        let mut history = History { account, ..builder.finish()? };
        for notice in wearline_processor::similar_machines(&history.machines) {
            history.account.add_notice("machines", notice);
        }
        drop(advance);
        // An import may withdraw what only the archive holds, so it is for a replay to say that nothing matches.
        history.report_notices(observer, |notice| notice.kind != Notice::UNMATCHED_WITHDRAWAL);
        Ok(history)
    }

    /// What became of the rows of the files. It includes the rejects that a replay has added.
    pub fn account(&self) -> Account {
        let later_rejects = self.reject_count().saturating_sub(self.account.rejects);
        Account { later_rejects, period: self.period(), ..self.account.clone() }
    }
}

fn size_on_disk(path: &Path) -> u64 {
    match (std::fs::read_dir(path), std::fs::metadata(path)) {
        (Ok(entries), _) => {
            entries.flatten().filter(|entry| !entry.path().is_symlink()).map(|entry| size_on_disk(&entry.path())).sum()
        }
        (_, metadata) => metadata.map_or(0, |metadata| metadata.len()),
    }
}
