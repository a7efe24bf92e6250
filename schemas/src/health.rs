//! Trouble that passes: how it is told, and how long to wait before trying again.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A broker, disk or endpoint failed. The text names the place, the cause and the cure; the caller retries.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(pub String);

/// The condition of every part of a running service. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Health(Arc<Mutex<BTreeMap<String, Option<String>>>>);

impl Health {
    /// Returns whether this is news, so that a caller can log a problem once and not at every retry.
    pub fn trouble(&self, part: &str, problem: impl Into<String>) -> bool {
        let problem = Some(problem.into());
        self.lock().insert(part.to_owned(), problem.clone()) != Some(problem)
    }

    /// Returns whether the part had a problem until now.
    pub fn well(&self, part: &str) -> bool {
        matches!(self.lock().insert(part.to_owned(), None), Some(Some(_)))
    }

    /// Every part by name, with its problem if it has one.
    pub fn parts(&self) -> BTreeMap<String, Option<String>> {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Option<String>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits that double from a tenth of a second to five seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    pub fn next_wait(&mut self) -> Duration {
        let wait = Duration::from_millis(100 << self.failures.min(6));
        self.failures = self.failures.saturating_add(1);
        wait.min(Duration::from_secs(5))
    }

    pub fn reset(&mut self) {
        self.failures = 0;
    }
}
