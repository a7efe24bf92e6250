//! Which parts of the service work, for `/readyz` and the metrics.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Notices;

/// The condition of every part of a running service. Clones share it.
#[derive(Clone, Default)]
pub struct Health {
    parts: Arc<Mutex<BTreeMap<String, Option<String>>>>,
    notices: Notices,
}

impl Health {
    /// Doubts and assumptions, which leave a part working.
    pub fn notices(&self) -> &Notices {
        &self.notices
    }

    /// Returns whether the problem is new, so that a caller can log it once and not at every retry.
    pub fn set_unhealthy(&self, part: &str, problem: impl Into<String>) -> bool {
        let problem = Some(problem.into());
        self.lock().insert(part.to_owned(), problem.clone()) != Some(problem)
    }

    /// Returns whether the part had a problem until now.
    pub fn set_healthy(&self, part: &str) -> bool {
        matches!(self.lock().insert(part.to_owned(), None), Some(Some(_)))
    }

    /// Forgets a part that the settings no longer have.
    pub fn remove(&self, part: &str) {
        self.lock().remove(part);
    }

    /// Every part by name, with its problem if it has one.
    pub fn parts(&self) -> BTreeMap<String, Option<String>> {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Option<String>>> {
        self.parts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
