//! Reads files and archives into a history, on every core.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_ingest::files;
use wearline_processor::Plant;
use wearline_schemas::Notice;
use wearline_sink::archive::Archive;

use super::{History, HistoryBuilder};
use crate::error::AnalysisError;
use crate::observer::Observer;

enum Input<'a> {
    Archive(&'a Path),
    File(files::Part),
}

impl History {
    /// Reads files, archive folders, `s3://` archives, and `-` for standard input. A bad row or a stray date becomes
    /// a reject, so the result may hold no event: see [`History::require_events`].
    pub fn read(paths: &[PathBuf], settings: &Settings, observer: &dyn Observer) -> Result<History, AnalysisError> {
        let context = settings.context()?;
        let notices = settings.notices();
        observer.notices(&notices.iter().map(|(place, notice)| (place.as_str(), notice.clone())).collect::<Vec<_>>());
        let mut inputs = Vec::new();
        for path in paths {
            if path.is_dir() || path.to_string_lossy().starts_with("s3://") {
                inputs.push(Input::Archive(path));
            } else {
                let parts = files::split(path, &settings.file, rayon::current_num_threads());
                inputs.extend(parts.map_err(AnalysisError::input)?.into_iter().map(Input::File));
            }
        }
        let advance = observer.start_stage("reading", paths.iter().map(|path| size_on_disk(path)).sum());
        let plant = Plant::new(settings.plant_settings(), settings.limits, None);
        let plant = plant.map_err(|error| settings.locate_error(&error))?;
        let mut builder = HistoryBuilder::new(&plant, settings.limits.machines)?;
        let sort = |input: &Input<'_>| {
            let mut sorter = builder.sorter();
            match input {
                Input::Archive(path) => Archive::open(&settings.archive.at(&path.to_string_lossy()), path)
                    .map_err(AnalysisError::input)?
                    .read_events(&mut sorter, &advance)
                    .map_err(AnalysisError::input)?,
                Input::File(part) => {
                    sorter = sorter.numbering_rows();
                    part.read(&settings.file, &context, &mut sorter, &advance).map_err(AnalysisError::input)?
                }
            }
            sorter.finish().map_err(AnalysisError::TemporaryFile)
        };
        let parts: Vec<_> = inputs.par_iter().with_max_len(1).map(sort).collect();
        parts.into_iter().try_for_each(|part| builder.add(part?))?;
        let history = builder.finish()?;
        drop(advance);
        // An import may withdraw what only the archive holds, so it is for a replay to say that nothing matches.
        history.report_notices(observer, |notice| notice.kind != Notice::UNMATCHED_WITHDRAWAL);
        Ok(history)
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
