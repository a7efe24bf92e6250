//! Writes readings that come sorted by machine, element, parameter and time.

use std::collections::BTreeSet;
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::writer::{ColumnCloseResult, get_column_writer, get_typed_column_writer};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::SortingColumn;
use parquet::file::properties::WriterPropertiesPtr;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use wearline_schemas::Quality;
use zstd::bulk::Compressor;

use super::run_length::RunLengthColumn;
use super::{SeriesName, SeriesPoint};
use crate::archive::file::{FileWriter, RowGroupWriter, properties};
use crate::archive::table::Table;

/// A row group with this many rows ends at the next change of machine. Smaller groups would let a query skip more,
/// but each repeats its dictionary of values.
const MIN_GROUP_ROWS: usize = 32 << 10;
const MAX_GROUP_ROWS: usize = 64 << 10;
/// Every encoding is tried on one row group in this many.
const GROUPS_PER_TRIAL: usize = 32;

pub(in crate::archive) struct ReadingWriter {
    file: FileWriter,
    name: [String; 3],
    /// The first row that `columns.names` does not cover yet.
    series_start: usize,
    columns: PendingRowGroup,
    encoders: ColumnEncoders,
}

#[derive(Default)]
struct PendingRowGroup {
    names: [RunLengthColumn; 3],
    times: Vec<i64>,
    values: Vec<f64>,
    bad_rows: Vec<usize>,
    id_rows: Vec<usize>,
    ids: Vec<ByteArray>,
}

struct ColumnEncoders {
    descriptors: Vec<ColumnDescPtr>,
    times: AdaptiveEncoder,
    values: AdaptiveEncoder,
    ids: AdaptiveEncoder,
    compressor: Compressor<'static>,
}

impl ReadingWriter {
    pub(crate) fn new(expected_bytes: usize) -> ReadingWriter {
        let order = (0..4).map(|column_idx| SortingColumn { column_idx, descending: false, nulls_first: true });
        let file = FileWriter::new(
            Table::Readings.schema(),
            properties().set_sorting_columns(Some(order.collect())),
            expected_bytes,
        );
        let encoders = ColumnEncoders {
            descriptors: file.parquet().schema_descr().columns().to_vec(),
            // Plain times are smaller when a machine's parameters share jittered times, since zstd sees them repeat.
            times: AdaptiveEncoder::new(&[Encoding::DELTA_BINARY_PACKED, Encoding::PLAIN]),
            // Byte-stream-split is smaller for unrounded values, but Spark 3.5 cannot read it.
            values: AdaptiveEncoder::new(&[Encoding::RLE_DICTIONARY, Encoding::PLAIN]),
            ids: AdaptiveEncoder::new(&[Encoding::PLAIN]),
            compressor: Compressor::new(1).expect("zstd has a level 1"),
        };
        ReadingWriter { file, name: Default::default(), series_start: 0, columns: PendingRowGroup::default(), encoders }
    }

    /// Names the series of the readings that follow.
    pub(crate) fn begin(&mut self, name: SeriesName) {
        self.end_series();
        if self.columns.times.len() >= MIN_GROUP_ROWS && self.name[0] != name[0] {
            self.end_group();
        }
        for (kept, part) in self.name.iter_mut().zip(name) {
            part.clone_into(kept);
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, point: SeriesPoint) {
        if self.columns.times.len() == MAX_GROUP_ROWS {
            self.end_group();
        }
        let columns = &mut self.columns;
        if point.quality == Quality::Bad {
            columns.bad_rows.push(columns.times.len());
        }
        if let Some(id) = point.id {
            columns.id_rows.push(columns.times.len());
            columns.ids.push(id.into());
        }
        columns.times.push(point.micros);
        columns.values.push(point.value);
    }

    pub(crate) fn finish(mut self, originals: Option<&BTreeSet<String>>) -> Option<Bytes> {
        if !self.columns.times.is_empty() {
            self.end_group();
        }
        self.file.finish(originals)
    }

    fn end_series(&mut self) {
        let rows = self.columns.times.len();
        if rows > self.series_start {
            self.file.note_machine(&self.name[0]);
        }
        for (runs, part) in self.columns.names.iter_mut().zip(&self.name) {
            runs.extend(part, rows - self.series_start);
        }
        self.series_start = rows;
    }

    fn end_group(&mut self) {
        self.end_series();
        self.file.group(|group| self.encoders.write(&self.columns, group));
        let PendingRowGroup { mut times, mut values, .. } = take(&mut self.columns);
        times.clear();
        values.clear();
        self.columns = PendingRowGroup { times, values, ..PendingRowGroup::default() };
        self.series_start = 0;
    }
}

impl PendingRowGroup {
    fn qualities(&self) -> RunLengthColumn {
        let mut runs = RunLengthColumn::default();
        let mut covered = 0;
        for &row in &self.bad_rows {
            runs.extend(Quality::Good.as_str(), row - covered);
            runs.extend(Quality::Bad.as_str(), 1);
            covered = row + 1;
        }
        runs.extend(Quality::Good.as_str(), self.times.len() - covered);
        runs
    }

    /// Parquet's definition levels: 1 for a row that has an id.
    fn id_levels(&self) -> Vec<i16> {
        let mut levels = vec![0; self.times.len()];
        self.id_rows.iter().for_each(|&row| levels[row] = 1);
        levels
    }
}

impl ColumnEncoders {
    fn write(&mut self, columns: &PendingRowGroup, group: &mut RowGroupWriter) -> Result<()> {
        let descriptor = |index: usize| self.descriptors[index].clone();
        let chunks = [
            columns.names[0].encode(descriptor(0), &mut self.compressor)?,
            columns.names[1].encode(descriptor(1), &mut self.compressor)?,
            columns.names[2].encode(descriptor(2), &mut self.compressor)?,
            self.times.encode::<Int64Type>(&descriptor(3), &columns.times, None)?,
            self.values.encode::<DoubleType>(&descriptor(4), &columns.values, None)?,
            columns.qualities().encode(descriptor(5), &mut self.compressor)?,
            self.ids.encode::<ByteArrayType>(&descriptor(6), &columns.ids, Some(&columns.id_levels()))?,
        ];
        chunks.into_iter().try_for_each(|(bytes, closed)| group.append_column(&bytes, closed))
    }
}

/// Encodes a column in whichever way came out smallest at the last trial.
struct AdaptiveEncoder {
    candidates: Vec<WriterPropertiesPtr>,
    best: usize,
    groups: usize,
}

impl AdaptiveEncoder {
    fn new(encodings: &[Encoding]) -> AdaptiveEncoder {
        let candidates = encodings.iter().map(|&encoding| match encoding {
            Encoding::RLE_DICTIONARY => Arc::new(properties().set_dictionary_enabled(true).build()),
            _ => Arc::new(properties().set_encoding(encoding).build()),
        });
        AdaptiveEncoder { candidates: candidates.collect(), best: 0, groups: 0 }
    }

    fn encode<T: DataType>(
        &mut self,
        column: &ColumnDescPtr,
        values: &[T::T],
        levels: Option<&[i16]>,
    ) -> Result<(Bytes, ColumnCloseResult)> {
        let encode = |candidate: &WriterPropertiesPtr| -> Result<(Bytes, ColumnCloseResult)> {
            let mut chunk = TrackedWrite::new(Vec::new());
            let pages = Box::new(SerializedPageWriter::new(&mut chunk));
            let mut writer = get_typed_column_writer::<T>(get_column_writer(column.clone(), candidate.clone(), pages));
            writer.write_batch(values, levels, None)?;
            let closed = writer.close()?;
            Ok((chunk.into_inner()?.into(), closed))
        };
        let usual = self.best;
        let mut smallest = encode(&self.candidates[usual])?;
        if self.groups.is_multiple_of(GROUPS_PER_TRIAL) {
            for (index, candidate) in self.candidates.iter().enumerate().filter(|(index, _)| *index != usual) {
                let tried = encode(candidate)?;
                if tried.0.len() < smallest.0.len() {
                    (smallest, self.best) = (tried, index);
                }
            }
        }
        self.groups += 1;
        Ok(smallest)
    }
}
