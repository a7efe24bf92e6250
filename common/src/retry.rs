//! Errors that pass, and how long to wait before trying again.

use std::time::Duration;

/// A broker, disk or endpoint failed. The text names the place, the cause and the cure; the caller retries.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(pub String);

/// Exponential back-off, from a tenth of a second to five seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Counts a failure, and returns how long to wait before the next try.
    pub fn next_wait(&mut self) -> Duration {
        let wait = Duration::from_millis(100 << self.failures.min(6));
        self.failures = self.failures.saturating_add(1);
        wait.min(Duration::from_secs(5))
    }

    /// Call it after a success.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}
