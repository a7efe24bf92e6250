//! Wakes the threads that wait for the log or the outbox to grow.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

/// A number that only rises, and wakes those who wait for it to.
#[derive(Default)]
pub(super) struct Notifier {
    level: Mutex<i64>,
    changed: Condvar,
}

impl Notifier {
    pub(super) fn raise(&self, to: i64) {
        let mut level = self.level.lock().unwrap_or_else(PoisonError::into_inner);
        *level = to.max(*level);
        self.changed.notify_all();
    }

    pub(super) fn get(&self) -> i64 {
        *self.level.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The level once it is above `floor`, or after `wait`.
    pub(super) fn wait_above(&self, floor: i64, wait: Duration) -> i64 {
        let level = self.level.lock().unwrap_or_else(PoisonError::into_inner);
        *self.changed.wait_timeout_while(level, wait, |level| *level <= floor).unwrap_or_else(PoisonError::into_inner).0
    }
}
