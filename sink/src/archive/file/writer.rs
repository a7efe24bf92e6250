//! Builds a file in memory, one row group at a time.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};

use super::{CHECKSUMS_KEY, FORMAT_KEY, MACHINES_KEY, REPLACES_KEY, checksum, footer_checksum};
use crate::archive::table::{FORMAT_VERSION, TableSchema};

const CANNOT_FAIL: &str = "rows that fit their schema can be written to memory";

pub(in crate::archive) type RowGroupWriter<'a> = SerializedRowGroupWriter<'a, Vec<u8>>;

/// The Parquet settings of every table. Row groups are small, so they need no page index.
pub(in crate::archive) fn properties() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_created_by("wearline".to_owned())
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_data_page_row_count_limit(usize::MAX)
        .set_data_page_size_limit(256 << 10)
        .set_write_batch_size(4096)
}

pub(in crate::archive) struct FileWriter {
    file: SerializedFileWriter<Vec<u8>>,
    checksums: Vec<String>,
    /// Of each finished row group. `None` if the table does not hold events.
    machines: Option<Vec<Vec<String>>>,
    pending_machines: Vec<String>,
}

impl FileWriter {
    pub(crate) fn new(schema: &TableSchema, properties: WriterPropertiesBuilder, expected_bytes: usize) -> FileWriter {
        let machines = schema.table.definition().holds_events.then(Vec::new);
        let schema = schema.parquet.root_schema_ptr();
        let file = SerializedFileWriter::new(Vec::with_capacity(expected_bytes), schema, Arc::new(properties.build()));
        FileWriter { file: file.expect(CANNOT_FAIL), checksums: Vec::new(), machines, pending_machines: Vec::new() }
    }

    /// Notes that the next row group has a row of this machine. Machines come in order.
    pub(crate) fn note_machine(&mut self, machine: &str) {
        if self.machines.is_some() && self.pending_machines.last().is_none_or(|last| last != machine) {
            self.pending_machines.push(machine.to_owned());
        }
    }

    pub(crate) fn parquet(&self) -> &SerializedFileWriter<Vec<u8>> {
        &self.file
    }

    /// Adds a row group, to which `fill` appends every column in order.
    pub(crate) fn group(&mut self, fill: impl FnOnce(&mut RowGroupWriter) -> Result<()>) {
        let start = self.file.bytes_written();
        let mut group = self.file.next_row_group().expect(CANNOT_FAIL);
        fill(&mut group).and_then(|()| group.close()).expect(CANNOT_FAIL);
        self.file.flush().expect(CANNOT_FAIL);
        self.checksums.push(checksum(&self.file.inner()[start..]));
        if let Some(machines) = &mut self.machines {
            machines.push(std::mem::take(&mut self.pending_machines));
        }
    }

    /// The whole file, or `None` if there are no rows. A merged file has `originals`.
    pub(crate) fn finish(mut self, originals: Option<&BTreeSet<String>>) -> Option<Bytes> {
        let keys = [
            (FORMAT_KEY, Some(FORMAT_VERSION.to_string())),
            (CHECKSUMS_KEY, Some(serde_json::json!(self.checksums).to_string())),
            (MACHINES_KEY, self.machines.map(|names| serde_json::json!(names).to_string())),
            (REPLACES_KEY, originals.map(|names| serde_json::json!(names).to_string())),
        ];
        for (key, value) in keys.into_iter().filter(|(_, value)| value.is_some()) {
            self.file.append_key_value_metadata(KeyValue::new(key.to_owned(), value));
        }
        (!self.checksums.is_empty()).then(|| footer_checksum::close(self.file).expect(CANNOT_FAIL).into())
    }
}
