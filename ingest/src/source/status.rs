//! How a source tells of itself: in the log, in the health report and in the metrics.

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use wearline_common::Health;

static COUNTERS: LazyLock<[IntCounterVec; 4]> = LazyLock::new(|| {
    [
        ("wearline_source_messages_total", "Messages and records that a source received and has dealt with"),
        ("wearline_source_events_total", "Events that a source stored in the log, repeats included"),
        ("wearline_source_rejects_total", "Rejects that a source stored in the log"),
        ("wearline_source_gaps_total", "Times that a broker lost a session, or deleted records that were not yet read"),
    ]
    .map(|(name, help)| register_int_counter_vec!(name, help, &["source"]).expect("a unique name"))
});

/// The parts of a source that fail on their own. The health report shows the first that is in trouble.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Log,
    Decoder,
    Connection,
    SparkplugConnection,
}

pub(super) struct Status {
    pub name: String,
    pub messages: IntCounter,
    pub events: IntCounter,
    pub rejects: IntCounter,
    gaps: IntCounter,
    health: Health,
    problems: Mutex<BTreeMap<Part, String>>,
}

const STARTING: &str = "not yet subscribed";

impl Status {
    pub(super) fn new(name: &str, health: Health) -> Status {
        let [messages, events, rejects, gaps] = COUNTERS.each_ref().map(|counter| counter.with_label_values(&[name]));
        Status { name: name.to_owned(), messages, events, rejects, gaps, health, problems: Mutex::default() }
    }

    pub(super) fn starting(&self, part: Part) {
        self.set(part, Some(STARTING));
    }

    /// Trouble that may pass by itself.
    pub(super) fn away(&self, part: Part, problem: &str) {
        if self.set(part, Some(problem)).as_deref() != Some(problem) {
            tracing::warn!(source = self.name, "{problem}");
        }
    }

    /// Trouble that an operator must mend.
    pub(super) fn refused(&self, part: Part, problem: &str) {
        if self.set(part, Some(problem)).as_deref() != Some(problem) {
            tracing::error!(source = self.name, "{problem}");
        }
    }

    /// Logs `news` only if the part was not well before.
    pub(super) fn well(&self, part: Part, news: &str) {
        if self.set(part, None).is_some() {
            tracing::info!(source = self.name, "{news}");
        }
    }

    /// Whether messages wait because the log or the decoder is unavailable.
    pub(super) fn is_holding_back(&self) -> bool {
        let problems = self.problems.lock().unwrap_or_else(PoisonError::into_inner);
        problems.contains_key(&Part::Log) || problems.contains_key(&Part::Decoder)
    }

    pub(super) fn gap(&self, cause: &str) {
        self.gaps.inc();
        tracing::warn!(source = self.name, "possible gap in the data: {cause}");
    }

    /// Returns the part's earlier problem.
    fn set(&self, part: Part, problem: Option<&str>) -> Option<String> {
        let mut problems = self.problems.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = match problem {
            Some(problem) => problems.insert(part, problem.to_owned()),
            None => problems.remove(&part),
        };
        if earlier.as_deref() != problem {
            let source = format!("source {}", self.name);
            match problems.values().next() {
                Some(first) => self.health.set_unhealthy(&source, first.clone()),
                None => self.health.set_healthy(&source),
            };
        }
        earlier
    }
}
