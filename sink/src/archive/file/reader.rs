//! Reads a file one row group at a time. Nothing is decoded until it has passed a checksum.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::RecordBatch;
use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;

use super::{CHECKSUMS_KEY, FORMAT_KEY, FORMAT_VERSION, REPLACES_KEY, checksum, seal};
use crate::archive::fault::{Fault, Flaw};
use crate::archive::layout::{Entry, Location, merged_stem};
use crate::archive::store::Store;
use crate::archive::table_schema;

/// One read of this much gets most footers, and all of a small file.
const TAIL_BYTES: u64 = 64 << 10;
/// Far above any footer or row group that Wearline writes.
const MAX_READ_BYTES: u64 = 256 << 20;

/// Bounds on the machines and times in some rows.
#[derive(Clone, Debug)]
pub(in crate::archive) struct Extent {
    pub keys: RangeInclusive<Vec<u8>>,
    pub times: RangeInclusive<i64>,
}

impl Extent {
    fn union(self, other: Extent) -> Extent {
        let ((first, last), (other_first, other_last)) = (self.keys.into_inner(), other.keys.into_inner());
        let times = *self.times.start().min(other.times.start())..=*self.times.end().max(other.times.end());
        Extent { keys: first.min(other_first)..=last.max(other_last), times }
    }
}

pub(in crate::archive) struct FileReader<'a> {
    store: &'a dyn Store,
    pub location: Location,
    tail: Window,
    metadata: ArrowReaderMetadata,
    checksums: Vec<String>,
    /// The row groups still to read, last first.
    groups: Vec<usize>,
    batches: Option<ParquetRecordBatchReader>,
    rows_left_in_group: usize,
}

impl<'a> FileReader<'a> {
    pub(crate) fn open(store: &'a dyn Store, entry: &Entry) -> Result<FileReader<'a>, Fault> {
        let location = &entry.location;
        let (tail, footer) = read_footer(store, entry)?;
        seal::check(&footer).map_err(|flaw| Fault::Unreadable(location.clone(), flaw))?;
        let footer =
            ParquetMetaDataReader::decode_metadata(&footer).map_err(|error| Fault::damaged(location, error))?;
        match footer_value(&footer, FORMAT_KEY).map(str::parse) {
            Some(Ok(FORMAT_VERSION)) => {}
            Some(Ok(newer)) if newer > FORMAT_VERSION => {
                return Err(Fault::Unreadable(location.clone(), Flaw::Newer(newer)));
            }
            _ => return Err(Fault::damaged(location, "its format has no valid number")),
        }
        let checksums: Vec<String> = footer_value(&footer, CHECKSUMS_KEY)
            .and_then(|json| serde_json::from_str(json).ok())
            .filter(|checksums: &Vec<_>| checksums.len() == footer.num_row_groups())
            .ok_or_else(|| Fault::damaged(location, "its checksums are missing"))?;
        let options = ArrowReaderOptions::new().with_schema(table_schema(location.table));
        let metadata =
            ArrowReaderMetadata::try_new(Arc::new(footer), options).map_err(|error| Fault::damaged(location, error))?;
        let groups = (0..checksums.len()).rev().collect();
        let location = location.clone();
        Ok(FileReader { store, location, tail, metadata, checksums, groups, batches: None, rows_left_in_group: 0 })
    }

    /// The names of the files, as first written, whose rows a merged file holds.
    pub(crate) fn replaces(&self) -> Result<BTreeSet<String>, Fault> {
        footer_value(self.metadata.metadata(), REPLACES_KEY)
            .and_then(|json| serde_json::from_str(json).ok())
            .filter(|names| self.location.name.ends_with(&format!("-{}.parquet", merged_stem(names))))
            .ok_or_else(|| Fault::damaged(&self.location, "its name does not fit the files that it replaces"))
    }

    /// `None` if the footer does not tell.
    pub(crate) fn extent(&self) -> Option<Extent> {
        let extents = self.metadata.metadata().row_groups().iter().map(|group| self.group_extent(group));
        extents.reduce(|all, next| Some(all?.union(next?)))?
    }

    /// Passes over the row groups that cannot hold what is wanted.
    pub(crate) fn keep_groups(&mut self, wanted: impl Fn(&Extent) -> bool) {
        let mut groups = std::mem::take(&mut self.groups);
        groups
            .retain(|&index| self.group_extent(self.metadata.metadata().row_group(index)).is_none_or(|it| wanted(&it)));
        self.groups = groups;
    }

    fn group_extent(&self, group: &RowGroupMetaData) -> Option<Extent> {
        let statistics =
            |name: &str| group.columns().iter().find(|it| it.column_path().parts() == [name])?.statistics();
        let keys = statistics(self.location.table.key_column())?;
        let Statistics::Int64(times) = statistics(self.location.table.time_column())? else { return None };
        (times.null_count_opt()? == 0).then_some(Extent {
            keys: keys.min_bytes_opt()?.to_vec()..=keys.max_bytes_opt()?.to_vec(),
            times: *times.min_opt()?..=*times.max_opt()?,
        })
    }

    /// The next rows, at least one and at most `most_rows`, with the table's schema.
    pub(crate) fn next_batch(&mut self, most_rows: usize) -> Result<Option<RecordBatch>, Fault> {
        while self.rows_left_in_group == 0 {
            let Some(index) = self.groups.pop() else { return Ok(None) };
            self.load_group(index, most_rows)?;
        }
        let batch = self
            .batches
            .as_mut()
            .and_then(Iterator::next)
            .transpose()
            .map_err(|error| Fault::damaged(&self.location, error))?
            .filter(|batch| (1..=self.rows_left_in_group).contains(&batch.num_rows()))
            .ok_or_else(|| Fault::damaged(&self.location, "a row group does not hold the rows that it promises"))?;
        self.rows_left_in_group -= batch.num_rows();
        if self.rows_left_in_group == 0 {
            // A decoder for each column is the larger part of a reader's memory.
            self.batches = None;
        }
        Ok(Some(batch))
    }

    /// Reads every row group, only to see that it is sound.
    pub(crate) fn verify(&self) -> Result<(), Fault> {
        self.groups.iter().try_for_each(|&index| self.fetch_group(index).map(drop))
    }

    fn load_group(&mut self, index: usize, most_rows: usize) -> Result<(), Fault> {
        let rows = self.metadata.metadata().row_group(index).num_rows() as usize;
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.fetch_group(index)?, self.metadata.clone());
        let builder = builder.with_row_groups(vec![index]).with_batch_size(rows.clamp(1, most_rows));
        self.batches = Some(builder.build().map_err(|error| Fault::damaged(&self.location, error))?);
        self.rows_left_in_group = rows;
        Ok(())
    }

    fn fetch_group(&self, index: usize) -> Result<Window, Fault> {
        let group = self.metadata.metadata().row_group(index);
        let range = byte_range(group)
            .filter(|range| range.end <= self.tail.len() && range.end - range.start <= MAX_READ_BYTES)
            .ok_or_else(|| Fault::damaged(&self.location, "a row group lies outside the file"))?;
        let bytes = match self.tail.slice(range.clone()) {
            Some(bytes) => bytes,
            None => self.store.read(&self.location, range.clone())?,
        };
        if checksum(&bytes) != self.checksums[index] {
            return Err(Fault::damaged(&self.location, format!("row group {index} fails its checksum")));
        }
        Ok(Window { start: range.start, bytes })
    }
}

/// Returns the end of the file, and the footer within it.
fn read_footer(store: &dyn Store, entry: &Entry) -> Result<(Window, Bytes), Fault> {
    let not_parquet = || Fault::damaged(&entry.location, "it is cut short, or is not Parquet");
    let read_from = |start| store.read(&entry.location, start..entry.bytes).map(|bytes| Window { start, bytes });
    let footer_end = entry.bytes.checked_sub(seal::TRAILER_BYTES as u64).ok_or_else(not_parquet)?;
    let mut tail = read_from(entry.bytes.saturating_sub(TAIL_BYTES))?;
    let footer_bytes =
        seal::footer_bytes(&tail.bytes).map(|bytes| bytes as u64).filter(|bytes| *bytes <= MAX_READ_BYTES);
    let footer_start = footer_bytes.and_then(|bytes| footer_end.checked_sub(bytes)).ok_or_else(not_parquet)?;
    if footer_start < tail.start {
        tail = read_from(footer_start)?;
    }
    let footer = tail.slice(footer_start..footer_end).ok_or_else(not_parquet)?;
    Ok((tail, footer))
}

fn footer_value<'a>(footer: &'a ParquetMetaData, key: &str) -> Option<&'a str> {
    footer.file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref()
}

/// `None` unless the columns follow one another without a gap, as they were written.
fn byte_range(group: &RowGroupMetaData) -> Option<Range<u64>> {
    let columns = group.columns().iter().map(|column| {
        let start = u64::try_from(column.dictionary_page_offset().unwrap_or(column.data_page_offset())).ok()?;
        Some(start..start + u64::try_from(column.compressed_size()).ok()?)
    });
    columns
        .reduce(|all, next| all.zip(next).filter(|(all, next)| all.end == next.start).map(|(a, b)| a.start..b.end))?
}

/// A part of a file, addressed as in the whole.
struct Window {
    start: u64,
    bytes: Bytes,
}

impl Window {
    fn slice(&self, range: Range<u64>) -> Option<Bytes> {
        (self.start <= range.start && range.start <= range.end && range.end <= self.len())
            .then(|| self.bytes.slice((range.start - self.start) as usize..(range.end - self.start) as usize))
    }
}

impl Length for Window {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for Window {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        self.get_bytes(start, self.len().saturating_sub(start) as usize).map(Buf::reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.slice(start..start.saturating_add(length as u64));
        bytes.ok_or_else(|| ParquetError::EOF("a page lies outside its row group".to_owned()))
    }
}
