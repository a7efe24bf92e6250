//! Writes rows that come sorted by machine and time, and drops exact duplicates.

use std::collections::{BTreeSet, HashSet};

use bytes::Bytes;
use parquet::arrow::arrow_writer::{ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Encoding, Type};
use parquet::file::metadata::SortingColumn;
use parquet::file::properties::WriterPropertiesBuilder;
use twox_hash::XxHash3_128;

use super::columns::ColumnBuilder;
use super::{EncodedRecord, NO_TIME};
use crate::archive::file::{FileWriter, properties};
use crate::archive::table::{TableDefinition, TableSchema};
use crate::avro::DatumReader;

/// The size of a row group, as Avro datums before compression. A reader holds one row group in memory.
const MAX_GROUP_BYTES: usize = 2 << 20;
const FITS: &str = "a row fits the schema of its table";

pub(in crate::archive) struct RecordWriter<'a> {
    schema: &'a TableSchema,
    file: FileWriter,
    builders: Vec<ColumnBuilder>,
    group_bytes: usize,
    key: String,
    micros: i64,
    /// Hashes of the rows with this key and time.
    seen: HashSet<u128>,
}

impl<'a> RecordWriter<'a> {
    pub(crate) fn new(schema: &'a TableSchema, expected_bytes: usize) -> RecordWriter<'a> {
        RecordWriter {
            schema,
            file: FileWriter::new(schema, table_properties(schema), expected_bytes),
            builders: schema.columns.iter().map(|(_, field)| ColumnBuilder::new(field)).collect(),
            group_bytes: 0,
            key: String::new(),
            micros: NO_TIME,
            seen: HashSet::new(),
        }
    }

    pub(crate) fn push(&mut self, record: EncodedRecord) {
        if record.sort_key() != (self.key.as_str(), self.micros) {
            record.key.clone_into(&mut self.key);
            self.micros = record.micros;
            self.seen.clear();
            self.seen.shrink_to(16);
        }
        if !self.seen.insert(XxHash3_128::oneshot(record.datum)) {
            return;
        }
        self.file.note_machine(record.key);
        let mut datum = DatumReader::new(record.datum);
        self.builders.iter_mut().try_for_each(|builder| builder.append(&mut datum)).expect(FITS);
        self.group_bytes += record.datum.len();
        if self.group_bytes >= MAX_GROUP_BYTES {
            self.end_group();
        }
    }

    pub(crate) fn finish(mut self, originals: Option<&BTreeSet<String>>) -> Option<Bytes> {
        if self.group_bytes > 0 {
            self.end_group();
        }
        self.file.finish(originals)
    }

    /// Each column is closed before the next begins, so that only one compressor's memory is in use.
    fn end_group(&mut self) {
        let (schema, file) = (&self.schema.arrow, self.file.parquet());
        let factory = ArrowRowGroupWriterFactory::try_new(file, schema.clone()).expect(FITS);
        let mut writers = factory.create_column_writers(file.flushed_row_groups().len()).expect(FITS).into_iter();
        self.file.group(|group| {
            for (field, builder) in schema.fields().iter().zip(&mut self.builders) {
                for (leaf, mut writer) in compute_leaves(field, &builder.finish())?.into_iter().zip(&mut writers) {
                    writer.write(&leaf)?;
                    writer.close()?.append_to_row_group(group)?;
                }
            }
            Ok(())
        });
        self.group_bytes = 0;
    }
}

fn table_properties(schema: &TableSchema) -> WriterPropertiesBuilder {
    let TableDefinition { key_column, time_column, .. } = schema.table.definition();
    let schema = &schema.parquet;
    let position = |name: &str| schema.columns().iter().position(|it| it.path().parts() == [name]).expect(FITS);
    let order = [key_column, time_column].map(|name| SortingColumn {
        column_idx: position(name) as i32,
        descending: false,
        nulls_first: true,
    });
    let texts = schema.columns().iter().filter(|column| column.physical_type() == Type::BYTE_ARRAY);
    texts
        .filter(|column| !matches!(column.path().string().as_str(), "id" | "message" | "verdict" | "payload"))
        .fold(properties(), |all, column| all.set_column_dictionary_enabled(column.path().clone(), true))
        .set_column_encoding(time_column.into(), Encoding::DELTA_BINARY_PACKED)
        .set_sorting_columns(Some(order.into()))
}
