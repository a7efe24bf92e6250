//! A partition's rows that are saved and not yet in the archive.

use std::collections::VecDeque;

use wearline_common::Unavailable;

use crate::RowsInMemory;
use crate::state::SpoolEntry;

/// An entry, with its rows if they are still in memory.
type Waiting = (SpoolEntry, Option<RowsInMemory>);

#[derive(Default)]
pub(crate) struct Spool {
    /// Oldest first. They must reach the archive in order, since a possible duplicate is looked up among earlier rows.
    waiting: VecDeque<Waiting>,
    bytes: usize,
    cached_bytes: usize,
    /// Why the last attempt to archive the first entry failed.
    pub error: Option<Unavailable>,
}

impl Spool {
    pub(crate) fn push(&mut self, entry: SpoolEntry, rows: Option<RowsInMemory>) {
        self.bytes += entry.bytes;
        self.cached_bytes += rows.as_ref().map_or(0, |rows| rows.bytes);
        self.waiting.push_back((entry, rows));
    }

    pub(crate) fn first(&self) -> Option<&Waiting> {
        self.waiting.front()
    }

    pub(crate) fn pop(&mut self) -> Option<SpoolEntry> {
        let (entry, rows) = self.waiting.pop_front()?;
        self.bytes -= entry.bytes;
        self.cached_bytes -= rows.map_or(0, |rows| rows.bytes);
        Some(entry)
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    /// The stored size of the rows.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The size of the rows that are in memory too.
    pub(crate) fn cached_bytes(&self) -> usize {
        self.cached_bytes
    }
}
