//! The archive against a store in memory that fails on demand, and against a real folder.

mod base_states;
mod compaction;
mod damage;
mod deduplication;
mod event_details;
mod order;
mod round_trip;
mod saved_rows;
mod selection;
mod stores;
mod tables;
mod versions;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use object_store::memory::InMemory;
use wearline_common::Unavailable;
use wearline_schemas::{Body, Collect, Event, Quality, Reject, Span, StopKind, Time};

use super::error::ArchiveError;
use super::file::FileReader;
use super::layout::{Day, FileLocation, ListedFile};
use super::records::RecordCursor;
use super::store::{FileFilter, FileStore, ObjectStoreAdapter, SideFiles};
use super::table::Table;
use super::{Archive, ArchiveSettings, Rows};

type Hook = Box<dyn FnMut(&str) + Send>;

/// Records every call, and can fail one before or after it takes effect.
struct TestStore {
    inner: ObjectStoreAdapter,
    calls: Mutex<Vec<String>>,
    bytes_read: AtomicU64,
    /// Counts two steps for each call.
    steps_to_failure: Mutex<Option<usize>>,
    before_call: Mutex<Option<Hook>>,
}

impl TestStore {
    fn new() -> Arc<TestStore> {
        TestStore::over(Arc::new(InMemory::new()))
    }

    fn over(memory: Arc<InMemory>) -> Arc<TestStore> {
        Arc::new(TestStore {
            inner: ObjectStoreAdapter::new(memory, "archive".to_owned()),
            calls: Mutex::default(),
            bytes_read: AtomicU64::new(0),
            steps_to_failure: Mutex::default(),
            before_call: Mutex::default(),
        })
    }

    /// A new process on the same files.
    fn archive(self: &Arc<Self>) -> Archive {
        Archive::new(self.clone(), true, None)
    }

    fn fail_at(&self, step: Option<usize>) {
        *self.steps_to_failure.lock().unwrap() = step;
    }

    fn before_call(&self, hook: impl FnMut(&str) + Send + 'static) {
        *self.before_call.lock().unwrap() = Some(Box::new(hook));
    }

    fn take_calls(&self, kind: &str) -> Vec<String> {
        self.calls.lock().unwrap().drain(..).filter(|call| call.starts_with(kind)).collect()
    }

    fn files(&self, table: Table) -> Vec<ListedFile> {
        self.inner.list(&FileFilter { table, days: Day::FIRST..=Day::LAST, name_prefix: "" }).unwrap()
    }

    fn content(&self, entry: &ListedFile) -> Bytes {
        if entry.bytes == 0 { Bytes::new() } else { self.inner.read(&entry.location, 0..entry.bytes).unwrap() }
    }

    fn replace(&self, location: &FileLocation, content: impl Into<Bytes>) {
        self.inner.delete(&[location]).unwrap();
        self.inner.create(location, content.into()).unwrap();
    }

    fn everything(&self) -> Vec<(FileLocation, Bytes)> {
        let entries = Table::ALL.iter().flat_map(|&table| self.files(table));
        entries.map(|entry| (entry.location.clone(), self.content(&entry))).collect()
    }

    /// The rows that a reader of every file sees, replaced ones included.
    fn rows(&self, table: Table) -> usize {
        let mut rows = 0;
        for entry in self.files(table) {
            let mut file = FileReader::open(&self.inner, &entry).unwrap();
            rows += std::iter::from_fn(|| file.next_batch(1 << 16).unwrap()).map(|it| it.num_rows()).sum::<usize>();
        }
        rows
    }

    fn datums(&self, table: Table) -> Vec<Vec<u8>> {
        let mut datums = Vec::new();
        for entry in self.files(table) {
            let file = FileReader::open(&self.inner, &entry).unwrap();
            RecordCursor::each(file, |record| {
                datums.push(record.datum.to_vec());
                Ok(())
            })
            .unwrap();
        }
        datums
    }

    fn call<T, E: From<Unavailable>>(&self, name: String, act: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let step = || {
            let mut steps = self.steps_to_failure.lock().unwrap();
            let fails = *steps == Some(0);
            *steps = steps.and_then(|steps| steps.checked_sub(1));
            if fails { Err(Unavailable("injected".to_owned())) } else { Ok(()) }
        };
        if let Some(hook) = &mut *self.before_call.lock().unwrap() {
            hook(&name);
        }
        self.calls.lock().unwrap().push(name);
        step()?;
        let result = act();
        step()?;
        result
    }
}

impl FileStore for TestStore {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn create(&self, location: &FileLocation, content: Bytes) -> Result<bool, Unavailable> {
        self.call(format!("create {location}"), || self.inner.create(location, content))
    }

    fn read(&self, location: &FileLocation, range: Range<u64>) -> Result<Bytes, ArchiveError> {
        self.bytes_read.fetch_add(range.end - range.start, Ordering::Relaxed);
        self.call(format!("read {location}"), || self.inner.read(location, range))
    }

    fn read_concurrency(&self) -> usize {
        3
    }

    fn list(&self, filter: &FileFilter) -> Result<Vec<ListedFile>, Unavailable> {
        let first = filter.days.start();
        self.call(format!("list {} from {first}", filter.table.name()), || self.inner.list(filter))
    }

    fn side_files(&self) -> &dyn SideFiles {
        &self.inner
    }

    fn delete(&self, locations: &[&FileLocation]) -> Result<(), Unavailable> {
        locations.iter().try_for_each(|it| self.call(format!("delete {it}"), || self.inner.delete(&[it])))
    }
}

/// Seconds after the start of 5 January 2026, and whole days after it.
fn at(day: i64, seconds: i64) -> Time {
    "2026-01-05T00:00:00Z".parse::<Time>().unwrap() + Span::from_days(day) + Span::from_seconds(seconds)
}

fn reading(machine: &str, time: Time, value: f64) -> Event<'_> {
    let body = Body::Reading { element: "seal", parameter: "gap", value, quality: Quality::Good };
    Event::new(machine, time, body)
}

fn stop(start: Time, reason: &str) -> Event<'_> {
    let body = Body::Stop { end: None, kind: StopKind::Failure, element: None, reason: Some(reason) };
    Event { id: Some("order-7"), ..Event::new("press", start, body) }
}

fn rows_of<'a>(events: impl IntoIterator<Item = &'a Event<'a>>, possible_duplicate: bool) -> Rows {
    let mut rows = Rows::default();
    events.into_iter().for_each(|event| rows.event(event, Time::EPOCH, possible_duplicate));
    rows
}

/// Events as their JSON, which tells any two of them apart.
#[derive(Default)]
struct CollectedEvents(Vec<String>);

impl Collect for CollectedEvents {
    fn event(&mut self, event: Event<'_>) {
        self.0.push(event.to_json());
    }

    fn reject(&mut self, reject: Reject) {
        panic!("an archive holds only accepted events, but gave {reject:?}");
    }
}

fn read(archive: &Archive) -> Vec<String> {
    let mut seen = CollectedEvents::default();
    archive.read_events(&mut seen, &|_| {}).unwrap();
    seen.0
}

fn json<'a>(events: impl IntoIterator<Item = &'a Event<'a>>) -> Vec<String> {
    events.into_iter().map(Event::to_json).collect()
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}

fn in_folder(path: &std::path::Path) -> Archive {
    Archive::open(&ArchiveSettings::default(), path).unwrap()
}
