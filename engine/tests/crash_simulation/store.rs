//! The real archive over a store in memory, read back with a reader that shares none of its code.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::RecordBatch;
use futures_util::{FutureExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use wearline_sink::archive::Archive;

pub(super) struct Store {
    objects: Arc<InMemory>,
    archive: Archive,
}

/// A store in memory answers at once.
fn now<T>(call: impl Future<Output = object_store::Result<T>>) -> T {
    call.now_or_never().unwrap().unwrap()
}

impl Store {
    pub(super) fn new() -> Store {
        let objects = Arc::new(InMemory::new());
        Store { archive: Archive::with_store(objects.clone()), objects }
    }

    pub(super) fn archive(&self) -> Archive {
        self.archive.clone()
    }

    pub(super) fn files(&self) -> Vec<Path> {
        now(self.objects.list(None).map_ok(|object| object.location).try_collect())
    }

    pub(super) fn remove(&self, file: &Path) {
        now(self.objects.delete(file));
    }

    /// Each table's rows, sorted by their plain columns.
    pub(super) fn tables(&self) -> BTreeMap<String, Vec<RecordBatch>> {
        let mut tables: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for file in self.files() {
            let rows = tables.entry(file.as_ref().split('/').next().unwrap().to_owned()).or_default();
            for batch in ParquetRecordBatchReader::try_new(now(now(self.objects.get(&file)).bytes()), 1024).unwrap() {
                let batch = batch.unwrap();
                rows.extend((0..batch.num_rows()).map(|row| batch.slice(row, 1)));
            }
        }
        let plain_columns = |row: &RecordBatch| {
            format!("{:?}", row.columns().iter().filter(|column| !column.data_type().is_nested()).collect::<Vec<_>>())
        };
        tables.values_mut().for_each(|rows| rows.sort_by_cached_key(plain_columns));
        tables
    }
}
