//! Moves rows from the spool to the archive, beside the commit loop, so that the archive can never delay an alert.

use std::any::Any;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use wearline_common::Unavailable;

use crate::{EngineError, state};

/// Reads rows back from the saved state, without the commit loop.
pub trait SpoolReader: Send {
    /// The stored value of each key, in the same order. `None` if one of them is not there.
    fn read(&mut self, partition: i32, keys: &[String]) -> Result<Option<Vec<Vec<u8>>>, EngineError>;
}

/// A shard's rows for the archive, as the shard itself holds them.
#[derive(Clone, Debug)]
pub struct RowsInMemory {
    /// Only the job knows their type.
    pub rows: Arc<dyn Any + Send + Sync>,
    /// The memory that they take.
    pub bytes: usize,
}

/// The rows of one checkpoint, on their way to the archive.
#[derive(Clone, Debug)]
pub struct ArchiveTask {
    /// The partition of the log that they come from.
    pub partition: i32,
    /// The file names are made from it, so that writing the same task again adds nothing.
    pub stem: String,
    pub(crate) keys: Vec<String>,
    /// `None` if they are only in the spool.
    pub in_memory: Option<RowsInMemory>,
}

impl ArchiveTask {
    /// The stored form that [`Shard::take_rows`](crate::Shard::take_rows) gave.
    pub fn read_rows(&self, spool: &mut dyn SpoolReader) -> Result<Vec<u8>, Unavailable> {
        let mut read = || {
            let missing = || EngineError::damaged(format_args!("the rows {} are not in the spool", self.stem));
            let mut rows = Vec::new();
            for (key, stored) in self.keys.iter().zip(spool.read(self.partition, &self.keys)?.ok_or_else(missing)?) {
                rows.extend_from_slice(state::decode_part(key, &stored)?.bytes);
            }
            Ok::<_, EngineError>(rows)
        };
        read().map_err(|error| Unavailable(error.to_string()))
    }
}

/// Runs one task at a time, in the background.
pub trait Archiver: Send {
    /// Returns at once. It is not called again until `finished` has given this task's outcome.
    fn start(&mut self, task: ArchiveTask);

    /// The task's outcome, or `None` if it is still running after `wait`.
    fn finished(&mut self, wait: Duration) -> Option<Result<(), Unavailable>>;
}

/// An [`Archiver`] on a thread of its own.
pub struct ArchiveThread {
    tasks: Sender<ArchiveTask>,
    outcomes: Receiver<Result<(), Unavailable>>,
}

impl ArchiveThread {
    /// `write` stores one task durably. The thread ends after this is dropped.
    pub fn spawn(
        mut write: impl FnMut(ArchiveTask) -> Result<(), Unavailable> + Send + 'static,
    ) -> std::io::Result<ArchiveThread> {
        let (tasks, waiting) = mpsc::channel();
        let (reply, outcomes) = mpsc::channel();
        let work = move || waiting.into_iter().try_for_each(|task| reply.send(write(task)));
        std::thread::Builder::new().name("archive".to_owned()).spawn(work)?;
        Ok(ArchiveThread { tasks, outcomes })
    }
}

impl Archiver for ArchiveThread {
    fn start(&mut self, task: ArchiveTask) {
        self.tasks.send(task).expect("the thread runs until this is dropped");
    }

    fn finished(&mut self, wait: Duration) -> Option<Result<(), Unavailable>> {
        self.outcomes.recv_timeout(wait).ok()
    }
}
