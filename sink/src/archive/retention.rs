//! Deletes the days that are past the retention.
//!
//! Outputs can go at any time. Events go in three steps: they are listed, the caller folds them into base states, and
//! the listed files are deleted. A crash between the steps leaves events that the next run deletes.

use std::collections::BTreeSet;
use std::ops::Range;

use bytes::Bytes;
use wearline_common::Unavailable;
use wearline_schemas::{Span, Time};

use super::layout::{Day, ListedFile};
use super::store::FileFilter;
use super::table::Table;
use super::{Archive, ReadError, Scan, base_state, history, metrics};

/// The files of events that were past the retention when they were listed.
pub struct ExpiredEvents {
    /// Sorted.
    files: Vec<ListedFile>,
    /// The start of the first day that is kept.
    pub before: Time,
}

impl ExpiredEvents {
    /// Whether it has a file that the write with this stem made.
    pub fn has_stem(&self, stem: &str) -> bool {
        let suffix = format!("-{stem}.parquet");
        self.files.iter().any(|file| file.location.name.ends_with(&suffix))
    }

    /// Whether it has every file of `other`.
    pub fn includes(&self, other: &ExpiredEvents) -> bool {
        other.files.iter().all(|file| self.files.binary_search(file).is_ok())
    }
}

impl Archive {
    /// Whether its days expire.
    pub fn has_retention(&self) -> bool {
        self.compactor.first_kept(Time::EPOCH) != Day::FIRST
    }

    /// Deletes these partitions' alerts, projections and rejects that are past the retention, and returns the number
    /// of files. It needs no free space, and any instance may call it, whoever owns the partitions.
    pub fn remove_expired_outputs(&self, partitions: Range<i32>, today: Time) -> Result<usize, Unavailable> {
        self.store.remove_temporary_files();
        self.delete(&self.list_expired(false, &partitions, today)?)
    }

    /// These partitions' events that are past the retention, if there are any.
    pub fn expired_events(&self, partitions: Range<i32>, today: Time) -> Result<Option<ExpiredEvents>, Unavailable> {
        let files = self.list_expired(true, &partitions, today)?;
        Ok((!files.is_empty()).then(|| ExpiredEvents { files, before: self.compactor.first_kept(today).start() }))
    }

    /// The machines that have events in these files.
    pub fn machines_of(&self, expired: &ExpiredEvents) -> Result<BTreeSet<String>, ReadError> {
        let (scan, mut names) = (Scan::new(&*self.store, &self.index, None), BTreeSet::new());
        let added = expired.files.iter().try_for_each(|entry| history::add_machines(scan.open(entry)?, &mut names));
        added.map(|()| names).map_err(|error| ReadError(error.describe(self.store.name())))
    }

    /// Deletes events that base states now stand for, and returns the number of files.
    pub fn remove_events(&self, expired: &ExpiredEvents) -> Result<usize, Unavailable> {
        self.delete(&expired.files)
    }

    /// Deletes events for which no base state could be stored, and records that as a [gap](Archive::last_gap). It
    /// needs no free space.
    pub fn remove_events_leaving_gap(&self, expired: &ExpiredEvents, now: Time) -> Result<usize, Unavailable> {
        let time = self.last_gap()?.map_or(now, |last| now.max(last + Span::from_micros(1)));
        let record = || self.store.side_files().put(&gaps_folder(), &time.micros().to_string(), Bytes::new());
        // Some file systems have room for an empty file only after the deletion.
        let recorded = record();
        let count = self.delete(&expired.files)?;
        recorded.or_else(|_| record()).map(|_| count)
    }

    /// When events were last deleted that no base state stands for.
    pub fn last_gap(&self) -> Result<Option<Time>, Unavailable> {
        let names = self.store.side_files().names(&gaps_folder())?;
        Ok(names.iter().filter_map(|name| Time::from_micros(name.parse().ok()?)).max())
    }

    /// Whether it is in a folder whose disk has next to no free space.
    pub fn is_full(&self) -> bool {
        self.store.is_full()
    }

    fn list_expired(&self, events: bool, partitions: &Range<i32>, today: Time) -> Result<Vec<ListedFile>, Unavailable> {
        let (first_kept, mut files) = (self.compactor.first_kept(today), Vec::new());
        if first_kept == Day::FIRST {
            return Ok(files);
        }
        let days = Day::FIRST..=Day::of(first_kept.start() - Span::from_days(1));
        for &table in Table::ALL.iter().filter(|table| table.expires() && table.definition().holds_events == events) {
            files.extend(self.store.list(&FileFilter { table, days: days.clone(), name_prefix: "p" })?);
        }
        files.retain(|file| file.location.partition().is_some_and(|partition| partitions.contains(&partition)));
        Ok(files)
    }

    fn delete(&self, files: &[ListedFile]) -> Result<usize, Unavailable> {
        let folder = |file: &ListedFile| (file.location.table, file.location.day);
        for files in files.chunk_by(|a, b| folder(a) == folder(b)) {
            self.store.delete(&files.iter().map(|file| &file.location).collect::<Vec<_>>())?;
            metrics::EXPIRED_FILES.inc_by(files.len() as u64);
        }
        Ok(files.len())
    }
}

fn gaps_folder() -> String {
    format!("{}/gaps", base_state::FOLDER)
}
