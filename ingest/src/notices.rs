//! The notices of one source.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use wearline_common::{Notices, Subject};
use wearline_schemas::Notice;

/// Most causes come with every message, so a notice is renewed only this often.
const RENEW_AFTER: Duration = Duration::from_secs(60);

pub(crate) struct SourceNotices {
    all: Notices,
    subject: Subject,
    raised: Mutex<HashMap<&'static str, Instant>>,
}

impl SourceNotices {
    pub(crate) fn new(source: &str, all: Notices) -> SourceNotices {
        SourceNotices { all, subject: Subject::part(&format!("source {source}")), raised: Mutex::default() }
    }

    /// Raises a notice about the source. It is cheap enough to call for every message.
    pub(crate) fn raise(&self, kind: &'static str, message: impl FnOnce() -> String) {
        let mut raised = self.raised.lock().unwrap_or_else(PoisonError::into_inner);
        if raised.get(kind).is_none_or(|last| last.elapsed() > RENEW_AFTER) {
            raised.insert(kind, Instant::now());
            self.all.raise(self.subject.clone(), Notice::new(kind, message()));
        }
    }
}
