//! An archive in an object store.

use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{Error, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use tokio::runtime::Runtime;
use wearline_common::{Secret, Unavailable};

use super::{FileFilter, FileStore, SideFiles};
use crate::archive::error::ArchiveError;
use crate::archive::layout::{Day, FileLocation, ListedFile, day_folder};

/// A call may take this long, and a second more for each `SLOWEST_BYTES_PER_SECOND` that it moves.
const BASE_TIMEOUT: Duration = Duration::from_secs(10);
const SLOWEST_BYTES_PER_SECOND: u64 = 100_000;
const DELETES_PER_CALL: usize = 20;

/// Never dropped, so that an archive can be dropped anywhere, even inside another runtime.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(1).thread_name("archive-io").enable_all().build().expect("a thread can be started")
});

pub(in crate::archive) struct ObjectStoreAdapter {
    store: Arc<dyn ObjectStore>,
    name: String,
    /// Removed from error messages, since a server's answer may quote them.
    secrets: Vec<Secret>,
    create_concurrency: usize,
}

impl ObjectStoreAdapter {
    /// Makes one call at a time, so that a simulation is deterministic.
    pub(crate) fn new(store: Arc<dyn ObjectStore>, name: String) -> ObjectStoreAdapter {
        ObjectStoreAdapter { store, name, secrets: Vec::new(), create_concurrency: 1 }
    }

    #[cfg(feature = "s3")]
    pub(crate) fn remote(store: Arc<dyn ObjectStore>, name: String, secrets: Vec<Secret>) -> ObjectStoreAdapter {
        ObjectStoreAdapter { store, name, secrets, create_concurrency: 8 }
    }

    fn unavailable(&self, doing: &str, error: &Error) -> Unavailable {
        let mut cause = root_cause(error);
        for secret in &self.secrets {
            cause = cause.replace(secret.expose(), "(secret)");
        }
        let cause: String = cause.chars().filter(|c| !c.is_control()).take(300).collect();
        let cure = "check that the server is up, and the bucket, endpoint and keys in `[archive]`";
        Unavailable(format!("cannot {doing} the archive {}: {}; {cure}", self.name, cause.trim_end_matches('.')))
    }
}

/// The outer errors hold timings and request ids, which would make every retry look like a new problem.
fn root_cause(error: &Error) -> String {
    let chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    let text = chain.last().map(ToString::to_string).unwrap_or_default();
    let element = |name: &str| text.split_once(&format!("<{name}>"))?.1.split('<').next();
    match (element("Code"), element("Message")) {
        (Some(code), Some(message)) => format!("{code}: {message}"),
        _ => text.split('<').next().unwrap_or_default().trim_end_matches([':', ' ']).to_owned(),
    }
}

/// Waits for a call that moves `bytes`, with a timeout.
fn block_on<T>(bytes: u64, call: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let limit = BASE_TIMEOUT + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
    let answer = RUNTIME.block_on(async { tokio::time::timeout(limit, call).await });
    answer.unwrap_or_else(|_| Err(Error::Generic { store: "archive", source: "no answer in time".into() }))
}

fn path_of(location: &FileLocation) -> Path {
    path_in(&location.folder(), &location.name)
}

fn path_in(folder: &str, name: &str) -> Path {
    let path = format!("{folder}/{name}");
    Path::parse(&path).unwrap_or_else(|_| Path::from(path))
}

fn entry_of(object: &ObjectMeta, filter: &FileFilter) -> Option<ListedFile> {
    let (folder, name) = object.location.as_ref().split_once('/')?.1.split_once('/')?;
    let day = (filter.matches_name(name) && !name.contains('/')).then(|| filter.matching_day(folder))??;
    Some(ListedFile { location: FileLocation { table: filter.table, day, name: name.to_owned() }, bytes: object.size })
}

impl FileStore for ObjectStoreAdapter {
    fn name(&self) -> &str {
        &self.name
    }

    fn create(&self, location: &FileLocation, content: Bytes) -> Result<bool, Unavailable> {
        self.put(&location.folder(), &location.name, content)
    }

    fn create_concurrency(&self) -> usize {
        self.create_concurrency
    }

    fn read_concurrency(&self) -> usize {
        self.create_concurrency
    }

    fn read(&self, location: &FileLocation, range: Range<u64>) -> Result<Bytes, ArchiveError> {
        block_on(range.end - range.start, self.store.get_range(&path_of(location), range)).map_err(
            |error| match error {
                Error::NotFound { .. } => ArchiveError::Vanished,
                error => self.unavailable("read", &error).into(),
            },
        )
    }

    fn list(&self, filter: &FileFilter) -> Result<Vec<ListedFile>, Unavailable> {
        let table = Path::from(filter.table.name());
        let folder = |day| Path::from(day_folder(filter.table, day));
        let mut objects = match (filter.only_day(), *filter.days.start()) {
            (Some(day), _) => self.store.list(Some(&folder(day))),
            (None, Day::FIRST) => self.store.list(Some(&table)),
            (None, first) => self.store.list_with_offset(Some(&table), &folder(first)),
        };
        let mut entries = Vec::new();
        while let Some(object) = block_on(0, objects.try_next()).map_err(|error| self.unavailable("list", &error))? {
            entries.extend(entry_of(&object, filter));
        }
        entries.sort();
        Ok(entries)
    }

    fn side_files(&self) -> &dyn SideFiles {
        self
    }

    fn delete(&self, locations: &[&FileLocation]) -> Result<(), Unavailable> {
        for some in locations.chunks(DELETES_PER_CALL) {
            let paths: Vec<_> = some.iter().map(|location| Ok(path_of(location))).collect();
            let mut answers = self.store.delete_stream(stream::iter(paths).boxed());
            loop {
                match block_on(0, answers.try_next()) {
                    Ok(None) => break,
                    Ok(Some(_)) | Err(Error::NotFound { .. }) => {}
                    Err(error) => return Err(self.unavailable("delete from", &error)),
                }
            }
        }
        Ok(())
    }
}

impl SideFiles for ObjectStoreAdapter {
    fn put(&self, folder: &str, name: &str, content: Bytes) -> Result<bool, Unavailable> {
        let path = path_in(folder, name);
        let created =
            match block_on(content.len() as u64, self.store.put_opts(&path, content.into(), PutMode::Create.into())) {
                // S3 gives the same answer while another put is under way, and that one may yet fail.
                Err(Error::AlreadyExists { .. }) => block_on(0, self.store.head(&path)).map(|_| false),
                other => other.map(|_| true),
            };
        created.map_err(|error| self.unavailable("write to", &error))
    }

    fn get(&self, folder: &str, name: &str) -> Result<Option<Bytes>, Unavailable> {
        let found = block_on(0, self.store.get(&path_in(folder, name)));
        match found.and_then(|found| block_on(found.meta.size, found.bytes())) {
            Err(Error::NotFound { .. }) => Ok(None),
            other => other.map(Some).map_err(|error| self.unavailable("read", &error)),
        }
    }

    fn names(&self, folder: &str) -> Result<Vec<String>, Unavailable> {
        let objects: Vec<_> = block_on(0, self.store.list(Some(&Path::from(folder))).try_collect())
            .map_err(|error| self.unavailable("list", &error))?;
        Ok(objects.iter().filter_map(|object| object.location.filename().map(str::to_owned)).collect())
    }

    fn remove(&self, folder: &str, name: &str) -> Result<(), Unavailable> {
        match block_on(0, self.store.delete(&path_in(folder, name))) {
            Err(Error::NotFound { .. }) => Ok(()),
            other => other.map_err(|error| self.unavailable("delete from", &error)),
        }
    }
}
