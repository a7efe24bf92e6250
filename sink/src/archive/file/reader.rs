//! Reads a file one row group at a time. Nothing is decoded until it has passed a checksum.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;

use super::{CHECKSUMS_KEY, FORMAT_KEY, MACHINES_KEY, REPLACES_KEY, checksum, footer_checksum};
use crate::archive::error::{ArchiveError, FileProblem};
use crate::archive::layout::{FileLocation, ListedFile, merged_stem};
use crate::archive::store::FileStore;
use crate::archive::table::{FORMAT_VERSION, TableSchema};

/// One read of this much gets most footers, and all of a small file.
const TAIL_BYTES: u64 = 64 << 10;
/// Far above any footer or row group that Wearline writes.
const MAX_READ_BYTES: u64 = 256 << 20;

/// The least and greatest machine and time of some rows.
#[derive(Clone, Debug)]
pub(in crate::archive) struct RowBounds {
    pub keys: RangeInclusive<Vec<u8>>,
    pub times: RangeInclusive<i64>,
}

impl RowBounds {
    fn union(self, other: RowBounds) -> RowBounds {
        let ((first, last), (other_first, other_last)) = (self.keys.into_inner(), other.keys.into_inner());
        let times = *self.times.start().min(other.times.start())..=*self.times.end().max(other.times.end());
        RowBounds { keys: first.min(other_first)..=last.max(other_last), times }
    }
}

pub(in crate::archive) struct FileReader<'a> {
    store: &'a dyn FileStore,
    pub location: FileLocation,
    tail: FileSlice,
    metadata: ArrowReaderMetadata,
    checksums: Vec<String>,
    /// The row groups still to read, last first.
    groups: Vec<usize>,
    /// Row groups that were fetched ahead, by index.
    fetched: HashMap<usize, FileSlice>,
    batches: Option<ParquetRecordBatchReader>,
    rows_left_in_group: usize,
}

impl<'a> FileReader<'a> {
    pub(crate) fn open(store: &'a dyn FileStore, entry: &ListedFile) -> Result<FileReader<'a>, ArchiveError> {
        let location = &entry.location;
        let (tail, footer) = read_footer(store, entry)?;
        footer_checksum::check(&footer).map_err(|problem| ArchiveError::Unreadable(location.clone(), problem))?;
        let footer =
            ParquetMetaDataReader::decode_metadata(&footer).map_err(|error| ArchiveError::damaged(location, error))?;
        match footer_value(&footer, FORMAT_KEY).map(str::parse) {
            Some(Ok(FORMAT_VERSION)) => {}
            Some(Ok(newer)) if newer > FORMAT_VERSION => {
                return Err(ArchiveError::Unreadable(location.clone(), FileProblem::NewerFormat(newer)));
            }
            _ => return Err(ArchiveError::damaged(location, "its format has no valid number")),
        }
        let checksums: Vec<String> = footer_value(&footer, CHECKSUMS_KEY)
            .and_then(|json| serde_json::from_str(json).ok())
            .filter(|checksums: &Vec<_>| checksums.len() == footer.num_row_groups())
            .ok_or_else(|| ArchiveError::damaged(location, "its checksums are missing"))?;
        let schema = arrow_schema(&footer, location.table.schema())
            .map_err(|problem| ArchiveError::Unreadable(location.clone(), problem))?;
        let options = ArrowReaderOptions::new().with_schema(schema);
        let metadata = ArrowReaderMetadata::try_new(Arc::new(footer), options)
            .map_err(|error| ArchiveError::damaged(location, error))?;
        let groups = (0..checksums.len()).rev().collect();
        let location = location.clone();
        Ok(FileReader {
            store,
            location,
            tail,
            metadata,
            checksums,
            groups,
            fetched: HashMap::new(),
            batches: None,
            rows_left_in_group: 0,
        })
    }

    /// The names of the original files whose rows a merged file contains.
    pub(crate) fn originals(&self) -> Result<BTreeSet<String>, ArchiveError> {
        footer_value(self.metadata.metadata(), REPLACES_KEY)
            .and_then(|json| serde_json::from_str(json).ok())
            .filter(|names| self.location.name.ends_with(&format!("-{}.parquet", merged_stem(names))))
            .ok_or_else(|| ArchiveError::damaged(&self.location, "its name does not fit the files that it replaces"))
    }

    /// `None` if the footer lacks the statistics.
    pub(crate) fn bounds(&self) -> Option<RowBounds> {
        let bounds = self.metadata.metadata().row_groups().iter().map(|group| self.group_bounds(group));
        bounds.reduce(|all, next| Some(all?.union(next?)))?
    }

    /// Skips the row groups whose bounds are known and not `wanted`.
    pub(crate) fn retain_row_groups(&mut self, wanted: impl Fn(&RowBounds) -> bool) {
        let mut groups = std::mem::take(&mut self.groups);
        groups
            .retain(|&index| self.group_bounds(self.metadata.metadata().row_group(index)).is_none_or(|it| wanted(&it)));
        self.groups = groups;
    }

    /// The machines of each row group. `None` if the footer does not name them.
    pub(crate) fn machines(&self) -> Option<Vec<Vec<String>>> {
        let names: Vec<_> = serde_json::from_str(footer_value(self.metadata.metadata(), MACHINES_KEY)?).ok()?;
        (names.len() == self.checksums.len()).then_some(names)
    }

    /// Skips the row groups whose index is not `wanted`.
    pub(crate) fn retain_indices(&mut self, wanted: impl Fn(usize) -> bool) {
        self.groups.retain(|&index| wanted(index));
    }

    /// Fetches the next row groups now, until they take `max_bytes`.
    pub(crate) fn fetch_ahead(&mut self, max_bytes: usize) -> Result<(), ArchiveError> {
        let mut bytes = 0;
        for &index in self.groups.iter().rev() {
            if bytes >= max_bytes {
                break;
            }
            let group = self.fetch_group(index)?;
            bytes += group.bytes.len();
            self.fetched.insert(index, group);
        }
        Ok(())
    }

    fn group_bounds(&self, group: &RowGroupMetaData) -> Option<RowBounds> {
        let statistics =
            |name: &str| group.columns().iter().find(|it| it.column_path().parts() == [name])?.statistics();
        let keys = statistics(self.location.table.definition().key_column)?;
        let Statistics::Int64(times) = statistics(self.location.table.definition().time_column)? else { return None };
        (times.null_count_opt()? == 0).then_some(RowBounds {
            keys: keys.min_bytes_opt()?.to_vec()..=keys.max_bytes_opt()?.to_vec(),
            times: *times.min_opt()?..=*times.max_opt()?,
        })
    }

    /// The next rows, at least one and at most `max_rows`, with those of the table's columns that the file has.
    pub(crate) fn next_batch(&mut self, max_rows: usize) -> Result<Option<RecordBatch>, ArchiveError> {
        while self.rows_left_in_group == 0 {
            let Some(index) = self.groups.pop() else { return Ok(None) };
            self.load_group(index, max_rows)?;
        }
        let batch = self
            .batches
            .as_mut()
            .and_then(Iterator::next)
            .transpose()
            .map_err(|error| ArchiveError::damaged(&self.location, error))?
            .filter(|batch| (1..=self.rows_left_in_group).contains(&batch.num_rows()))
            .ok_or_else(|| {
                ArchiveError::damaged(&self.location, "a row group does not hold the rows that it promises")
            })?;
        self.rows_left_in_group -= batch.num_rows();
        if self.rows_left_in_group == 0 {
            // Free the column decoders early: they are most of a reader's memory.
            self.batches = None;
        }
        Ok(Some(batch))
    }

    /// Checks the checksum of every row group, without decoding it.
    pub(crate) fn verify(&self) -> Result<(), ArchiveError> {
        self.groups.iter().try_for_each(|&index| self.fetch_group(index).map(drop))
    }

    fn load_group(&mut self, index: usize, max_rows: usize) -> Result<(), ArchiveError> {
        let rows = self.metadata.metadata().row_group(index).num_rows() as usize;
        let group = self.fetched.remove(&index).map_or_else(|| self.fetch_group(index), Ok)?;
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(group, self.metadata.clone());
        let builder = builder.with_row_groups(vec![index]).with_batch_size(rows.clamp(1, max_rows));
        self.batches = Some(builder.build().map_err(|error| ArchiveError::damaged(&self.location, error))?);
        self.rows_left_in_group = rows;
        Ok(())
    }

    fn fetch_group(&self, index: usize) -> Result<FileSlice, ArchiveError> {
        let group = self.metadata.metadata().row_group(index);
        let range = byte_range(group)
            .filter(|range| range.end <= self.tail.len() && range.end - range.start <= MAX_READ_BYTES)
            .ok_or_else(|| ArchiveError::damaged(&self.location, "a row group lies outside the file"))?;
        let bytes = match self.tail.slice(range.clone()) {
            Some(bytes) => bytes,
            None => self.store.read(&self.location, range.clone())?,
        };
        if checksum(&bytes) != self.checksums[index] {
            return Err(ArchiveError::damaged(&self.location, format!("row group {index} fails its checksum")));
        }
        Ok(FileSlice { start: range.start, bytes })
    }
}

/// The schema to read a file with: the table's, without the columns that were added after the file was written.
fn arrow_schema(footer: &ParquetMetaData, table: &TableSchema) -> Result<SchemaRef, FileProblem> {
    let (stored, known) = (footer.file_metadata().schema_descr(), table.parquet.columns());
    if let Some(column) = stored.columns().iter().find(|column| known.iter().all(|it| it.path() != column.path())) {
        return Err(FileProblem::NewerColumn(column.path().string()));
    }
    match stored.root_schema().get_fields().len() {
        count if count == table.columns.len() => Ok(table.arrow.clone()),
        count if table.can_fill_from(count) => Ok(Arc::new(Schema::new(&table.arrow.fields()[..count]))),
        _ => Err(FileProblem::Damaged("its columns are not those of its table".to_owned())),
    }
}

/// Returns the end of the file, and the footer within it.
fn read_footer(store: &dyn FileStore, entry: &ListedFile) -> Result<(FileSlice, Bytes), ArchiveError> {
    let not_parquet = || ArchiveError::damaged(&entry.location, "it is cut short, or is not Parquet");
    let read_from = |start| store.read(&entry.location, start..entry.bytes).map(|bytes| FileSlice { start, bytes });
    let footer_end = entry.bytes.checked_sub(footer_checksum::TRAILER_BYTES as u64).ok_or_else(not_parquet)?;
    let mut tail = read_from(entry.bytes.saturating_sub(TAIL_BYTES))?;
    let footer_bytes =
        footer_checksum::footer_bytes(&tail.bytes).map(|bytes| bytes as u64).filter(|bytes| *bytes <= MAX_READ_BYTES);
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

/// A part of a file. Offsets into it count from the start of the file.
struct FileSlice {
    start: u64,
    bytes: Bytes,
}

impl FileSlice {
    fn slice(&self, range: Range<u64>) -> Option<Bytes> {
        (self.start <= range.start && range.start <= range.end && range.end <= self.len())
            .then(|| self.bytes.slice((range.start - self.start) as usize..(range.end - self.start) as usize))
    }
}

impl Length for FileSlice {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for FileSlice {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        self.get_bytes(start, self.len().saturating_sub(start) as usize).map(Buf::reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.slice(start..start.saturating_add(length as u64));
        bytes.ok_or_else(|| ParquetError::EOF("a page lies outside its row group".to_owned()))
    }
}
