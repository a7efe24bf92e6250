//! The uploads that are under way. Each has a thread that reads the file, waits for a decision, and imports it.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Deserialize;
use tempfile::TempDir;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use wearline_common::catch_panic;
use wearline_engine::Instance;
use wearline_schemas::Reject;

use crate::HttpError;

/// How many files may be on the disk at once.
const MAX_FILES: usize = 4;
/// How many uploads can be looked up, finished ones included.
const MAX_REMEMBERED: usize = 20;
pub(super) const DECISION_MINUTES: u64 = 30;

/// What a file would give, before anything is stored. All texts are unescaped.
#[derive(Debug, Default)]
pub struct UploadPreview {
    /// The lines about its rows, dates and unused columns.
    pub account: Vec<String>,
    /// The number of its events.
    pub event_count: u64,
    /// The number of its machines.
    pub machine_count: usize,
    /// The first few of their names.
    pub machines: Vec<String>,
    /// The first few events, as JSON.
    pub events: Vec<String>,
    /// The number of its rejects.
    pub reject_count: u64,
    /// The first few of them.
    pub rejects: Vec<Reject>,
    /// Doubts and assumptions, each beginning with its machine or place.
    pub notices: Vec<String>,
    /// If the settings do not read the file: a title for each guessed `[[file]]`, and each key, value and reason.
    pub guesses: Vec<(String, Vec<[String; 3]>)>,
    /// The settings that those guesses amount to, as TOML.
    pub guessed_settings: Option<String>,
}

/// Imports the file that was previewed. It blocks, and its error is a message for the page.
pub type PendingImport = Box<dyn FnOnce(&UploadProgress) -> Result<(), String> + Send>;

type Previewer = dyn Fn(&Path, &UploadProgress) -> Result<(UploadPreview, PendingImport), String> + Send + Sync;

/// How far the work on a file has come.
#[derive(Debug, Default)]
pub struct UploadProgress {
    stage: Mutex<(&'static str, u64)>,
    done: AtomicU64,
}

impl UploadProgress {
    /// Begins a stage, such as `reading`, with this amount of work.
    pub fn start_stage(&self, label: &'static str, total: u64) {
        *lock(&self.stage) = (label, total);
        self.done.store(0, Ordering::Relaxed);
    }

    /// Adds to the work done in this stage.
    pub fn advance(&self, amount: u64) {
        self.done.fetch_add(amount, Ordering::Relaxed);
    }

    /// The stage, and the percentage of it that is done.
    pub(super) fn get(&self) -> (&'static str, u64) {
        let (label, total) = *lock(&self.stage);
        (label, (100 * self.done.load(Ordering::Relaxed) / total.max(1)).min(100))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Decision {
    Import,
    Discard,
}

#[derive(Clone)]
pub(super) enum Phase {
    Busy,
    Previewed(Arc<UploadPreview>),
    Imported(Arc<UploadPreview>),
    Discarded,
    Failed(String),
}

pub(super) struct Upload {
    pub id: String,
    pub name: String,
    pub progress: UploadProgress,
    phase: watch::Sender<Phase>,
    decisions: Sender<Decision>,
}

impl Upload {
    pub(super) fn phase(&self) -> Phase {
        self.phase.borrow().clone()
    }

    /// Only the first decision on a preview counts.
    pub(super) fn decide(&self, decision: Decision) {
        self.phase.send_if_modified(|phase| {
            let is_taken = matches!(phase, Phase::Previewed(_)) && self.decisions.send(decision).is_ok();
            if is_taken {
                *phase = Phase::Busy;
            }
            is_taken
        });
    }

    pub(super) async fn until_idle(&self) {
        let _ = self.phase.subscribe().wait_for(|phase| !matches!(phase, Phase::Busy)).await;
    }
}

/// The files that people have uploaded to this instance.
pub struct Uploads {
    folder: PathBuf,
    preview: Box<Previewer>,
    recent: Mutex<VecDeque<Arc<Upload>>>,
    file_permits: Arc<Semaphore>,
    /// One file is worked on at a time, which bounds the memory.
    turn: Mutex<()>,
}

impl Uploads {
    /// Files are kept under `folder` until they are imported or discarded. `preview` may block, and must store nothing.
    pub fn new(
        folder: PathBuf,
        preview: impl Fn(&Path, &UploadProgress) -> Result<(UploadPreview, PendingImport), String> + Send + Sync + 'static,
    ) -> Arc<Uploads> {
        let (file_permits, (recent, turn)) = (Arc::new(Semaphore::new(MAX_FILES)), Default::default());
        Arc::new(Uploads { folder, preview: Box::new(preview), recent, file_permits, turn })
    }

    pub(super) fn find(&self, id: &str) -> Option<Arc<Upload>> {
        lock(&self.recent).iter().find(|upload| upload.id == id).cloned()
    }

    /// The newest first.
    pub(super) fn recent(&self) -> Vec<Arc<Upload>> {
        lock(&self.recent).iter().rev().cloned().collect()
    }

    /// Reserves a place for one more file.
    pub(super) fn admit(&self) -> Result<OwnedSemaphorePermit, HttpError> {
        self.file_permits.clone().try_acquire_owned().map_err(|_| {
            HttpError::unavailable(format!(
                "{MAX_FILES} files are under way already. Import or discard one of them first"
            ))
        })
    }

    /// An empty file in a folder of its own, which is deleted when it is dropped.
    pub(super) fn create_file(&self, name: &str) -> io::Result<(TempDir, File)> {
        fs::create_dir_all(&self.folder)?;
        let folder = tempfile::Builder::new().prefix("upload-").tempdir_in(&self.folder)?;
        let file = File::create_new(folder.path().join(name))?;
        Ok((folder, file))
    }

    /// Starts the preview of the complete file `name` in `folder`.
    pub(super) fn start(
        self: &Arc<Self>,
        name: String,
        folder: TempDir,
        permit: OwnedSemaphorePermit,
    ) -> io::Result<Arc<Upload>> {
        let (decisions, decided) = mpsc::channel();
        let (id, phase) = (Instance::random_token(), watch::Sender::new(Phase::Busy));
        let upload = Arc::new(Upload { id, name, progress: UploadProgress::default(), phase, decisions });
        let (uploads, own) = (self.clone(), upload.clone());
        std::thread::Builder::new().name("upload".to_owned()).spawn(move || {
            let ended = catch_panic(|| uploads.run(&own, &folder.path().join(&own.name), &decided))
                .unwrap_or_else(|panic| Err(format!("Wearline has a bug ({panic}). Please report it")));
            drop((folder, permit));
            own.phase.send_replace(ended.unwrap_or_else(Phase::Failed));
        })?;
        let mut recent = lock(&self.recent);
        let has_ended = |upload: &Arc<Upload>| !matches!(upload.phase(), Phase::Busy | Phase::Previewed(_));
        if let Some(oldest) = recent.iter().position(has_ended).filter(|_| recent.len() >= MAX_REMEMBERED) {
            recent.remove(oldest);
        }
        recent.push_back(upload.clone());
        Ok(upload)
    }

    fn run(&self, upload: &Upload, file: &Path, decided: &Receiver<Decision>) -> Result<Phase, String> {
        let take_turn = || {
            upload.progress.start_stage("waiting for another file", 0);
            lock(&self.turn)
        };
        let (preview, import) = {
            let _turn = take_turn();
            (self.preview)(file, &upload.progress)?
        };
        let preview = Arc::new(preview);
        upload.phase.send_replace(Phase::Previewed(preview.clone()));
        if decided.recv_timeout(Duration::from_secs(60 * DECISION_MINUTES)) != Ok(Decision::Import) {
            return Ok(Phase::Discarded);
        }
        let _turn = take_turn();
        import(&upload.progress).map(|()| Phase::Imported(preview))
    }
}

/// No panic can leave these values half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
