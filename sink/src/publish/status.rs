//! How a sink tells of itself: in the log, in the health report and in the metrics.

use std::sync::LazyLock;

use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use wearline_common::Health;
use wearline_common::feed::Published;

use super::Setback;

static COUNTERS: LazyLock<[IntCounterVec; 3]> = LazyLock::new(|| {
    let counter = |name: &str, help: &str| register_int_counter_vec!(name, help, &["sink"]).expect("a unique name");
    [
        counter("wearline_sink_delivered_total", "Outputs that the other end of a sink has taken"),
        counter("wearline_sink_failures_total", "Attempts that failed, and will be made again"),
        counter("wearline_sink_skipped_total", "Outputs given up because the other end refuses that very output"),
    ]
});

pub(super) struct Status {
    name: String,
    part: String,
    health: Health,
    delivered: IntCounter,
    failures: IntCounter,
    skipped: IntCounter,
    /// A skipped output stays in the health report until another one is delivered.
    has_just_skipped: bool,
}

impl Status {
    pub(super) fn new(name: &str, health: Health) -> Status {
        let [delivered, failures, skipped] = COUNTERS.each_ref().map(|counter| counter.with_label_values(&[name]));
        let part = format!("sink {name}");
        health.set_healthy(&part);
        Status { name: name.to_owned(), part, health, delivered, failures, skipped, has_just_skipped: false }
    }

    pub(super) fn delivered(&mut self) {
        self.delivered.inc();
        self.has_just_skipped = false;
    }

    pub(super) fn skipped(&mut self, output: &Published, why: &str) {
        self.skipped.inc();
        self.has_just_skipped = true;
        let problem = format!("gave up one of the {} of {:?}: {why}", output.channel, output.key);
        tracing::error!(sink = self.name, "{problem}");
        self.health.set_unhealthy(&self.part, problem);
    }

    pub(super) fn setback(&mut self, setback: &Setback) {
        self.failures.inc();
        match (self.health.set_unhealthy(&self.part, &setback.problem), setback.needs_operator) {
            (true, true) => tracing::error!(sink = self.name, "{}", setback.problem),
            (true, false) => tracing::warn!(sink = self.name, "{}", setback.problem),
            (false, _) => {}
        }
    }

    pub(super) fn well(&mut self) {
        if !self.has_just_skipped && self.health.set_healthy(&self.part) {
            tracing::info!(sink = self.name, "delivering again");
        }
    }
}
