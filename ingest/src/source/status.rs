//! How a source reports its state: in log messages, in the health report and in the metrics.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use wearline_common::Health;

use crate::notices::SourceNotices;

static COUNTERS: LazyLock<[IntCounterVec; 4]> = LazyLock::new(|| {
    [
        ("wearline_source_messages_total", "Messages and records that a source received and has dealt with"),
        ("wearline_source_events_total", "Events that a source stored in the log, repeats included"),
        ("wearline_source_rejects_total", "Rejects that a source stored in the log"),
        ("wearline_source_gaps_total", "Times that a broker lost a session, or deleted records that were not yet read"),
    ]
    .map(|(name, help)| register_int_counter_vec!(name, help, &["source"]).expect("a unique name"))
});

/// A part of a source that can fail on its own. The health report shows the first unhealthy one, in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Component {
    /// Appending to the log. The pipeline reports on it.
    Log,
    /// Decoding, which may need the schema registry or the disk. The pipeline reports on it.
    Decoder,
    /// One of the source's connections, which it numbers from 0.
    Connection(u8),
}

/// One source's health and counters. A problem is logged when it changes, not each time it is reported.
pub struct SourceStatus {
    name: String,
    pub(super) messages: IntCounter,
    pub(super) events: IntCounter,
    pub(super) rejects: IntCounter,
    pub(super) notices: Arc<SourceNotices>,
    gaps: IntCounter,
    health: Health,
    problems: Mutex<BTreeMap<Component, String>>,
}

const STARTING: &str = "not yet subscribed";

impl SourceStatus {
    pub(super) fn new(name: &str, health: Health) -> SourceStatus {
        let [messages, events, rejects, gaps] = COUNTERS.each_ref().map(|counter| counter.with_label_values(&[name]));
        let notices = SourceNotices::new(name, health.notices().clone()).into();
        SourceStatus {
            name: name.to_owned(),
            messages,
            events,
            rejects,
            notices,
            gaps,
            health,
            problems: Mutex::default(),
        }
    }

    /// The source's name in the settings.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Marks a connection as unhealthy until it first works, without logging anything.
    pub fn report_starting(&self, component: Component) {
        self.set(component, Some(STARTING));
    }

    /// Reports an outage that may end by itself. It is logged as a warning.
    pub fn report_outage(&self, component: Component, problem: &str) {
        if self.set(component, Some(problem)).as_deref() != Some(problem) {
            tracing::warn!(source = self.name, "{problem}");
        }
    }

    /// Reports a failure that an operator must fix. It is logged as an error.
    pub fn report_failure(&self, component: Component, problem: &str) {
        if self.set(component, Some(problem)).as_deref() != Some(problem) {
            tracing::error!(source = self.name, "{problem}");
        }
    }

    /// Clears the component's problem. `message` is logged only if there was one.
    pub fn report_healthy(&self, component: Component, message: &str) {
        if self.set(component, None).is_some() {
            tracing::info!(source = self.name, "{message}");
        }
    }

    /// Whether messages wait because the log or the decoder is unavailable.
    pub fn has_backpressure(&self) -> bool {
        let problems = self.problems.lock().unwrap_or_else(PoisonError::into_inner);
        problems.contains_key(&Component::Log) || problems.contains_key(&Component::Decoder)
    }

    /// Counts and logs that data may have been lost before it reached Wearline.
    pub fn report_gap(&self, cause: &str) {
        self.gaps.inc();
        tracing::warn!(source = self.name, "possible gap in the data: {cause}");
    }

    /// Returns the component's earlier problem.
    fn set(&self, component: Component, problem: Option<&str>) -> Option<String> {
        let mut problems = self.problems.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = match problem {
            Some(problem) => problems.insert(component, problem.to_owned()),
            None => problems.remove(&component),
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
