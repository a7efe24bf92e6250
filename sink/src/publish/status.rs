//! Reports how a sink is doing: in the log, in the health report and in the metrics.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use wearline_common::{Health, Subject};
use wearline_schemas::{Channel, Notice, Output};

use super::outgoing::Outgoing;

/// Why nothing can be delivered for now. The delivery is retried.
pub(super) struct DeliveryError {
    /// The place, the cause and the cure. It quotes no secret.
    pub problem: String,
    /// Whether it will last until an operator acts.
    pub needs_operator: bool,
    /// How long the receiver asked us to wait.
    pub retry_after: Duration,
    /// Only some outputs are refused, so the retry should be given later ones too.
    pub wants_more: bool,
}

impl DeliveryError {
    pub(super) fn new(problem: String, needs_operator: bool) -> DeliveryError {
        DeliveryError { problem, needs_operator, retry_after: Duration::ZERO, wants_more: false }
    }
}

static COUNTERS: LazyLock<[IntCounterVec; 3]> = LazyLock::new(|| {
    let counter = |name: &str, help: &str| register_int_counter_vec!(name, help, &["sink"]).expect("a unique name");
    [
        counter("wearline_sink_delivered_total", "Outputs that the other end of a sink has taken"),
        counter("wearline_sink_failures_total", "Attempts that failed, and will be made again"),
        counter("wearline_sink_skipped_total", "Outputs given up because the other end refuses that very output"),
    ]
});

/// The name under which [`Health`] reports the sink with this name.
pub fn health_part(sink: &str) -> String {
    format!("sink {sink}")
}

pub(super) struct SinkStatus {
    name: String,
    /// Its name in the health report.
    part: String,
    health: Health,
    delivered: IntCounter,
    failures: IntCounter,
    skipped: IntCounter,
    /// A skipped output stays in the health report until another one is delivered.
    has_just_skipped: bool,
}

impl SinkStatus {
    pub(super) fn new(name: &str, health: Health) -> SinkStatus {
        let [delivered, failures, skipped] = COUNTERS.each_ref().map(|counter| counter.with_label_values(&[name]));
        let part = health_part(name);
        health.set_healthy(&part);
        SinkStatus { name: name.to_owned(), part, health, delivered, failures, skipped, has_just_skipped: false }
    }

    pub(super) fn delivered(&mut self) {
        self.delivered.inc();
        self.has_just_skipped = false;
    }

    /// Reports an output that can never be delivered, and is dropped.
    pub(super) fn skipped(&mut self, output: &Outgoing, why: &str) {
        self.skipped.inc();
        self.has_just_skipped = true;
        let which = match output.output() {
            Ok(Output::Alert(alert)) => format!(" ({} {} at {}, id {})", alert.rule, alert.state, alert.time, alert.id),
            _ => String::new(),
        };
        let problem = format!("gave up one of the {} of {:?}{which}: {why}", output.channel, output.key);
        tracing::error!(sink = self.name, "{problem}");
        // A projection that is given up must not hide that an alert was.
        self.notice(if output.channel == Channel::Alerts { "alert_given_up" } else { "output_given_up" }, &problem);
        self.health.set_unhealthy(&self.part, problem);
    }

    /// Raises a notice about this sink.
    pub(super) fn notice(&self, kind: &'static str, message: &str) {
        self.health.notices().raise(Subject::part(&self.part), Notice::new(kind, message));
    }

    pub(super) fn failed(&mut self, error: &DeliveryError) {
        self.failures.inc();
        match (self.health.set_unhealthy(&self.part, &error.problem), error.needs_operator) {
            (true, true) => tracing::error!(sink = self.name, "{}", error.problem),
            (true, false) => tracing::warn!(sink = self.name, "{}", error.problem),
            (false, _) => {}
        }
    }

    pub(super) fn healthy(&mut self) {
        if !self.has_just_skipped && self.health.set_healthy(&self.part) {
            tracing::info!(sink = self.name, "delivering again");
        }
    }
}
