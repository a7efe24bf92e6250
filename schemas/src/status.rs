//! The status of a machine or an element. Every output and view takes it from here.

use crate::event::string_enum;
use crate::{Alert, ElementProjection, Projection, Rule, Severity, Span, Time};

string_enum!(
    /// How much attention something needs. The variants are ordered from most to least worrying.
    #[derive(Default)]
    Status {
        /// A critical alert is open.
        Critical = "critical",
        /// The due date has passed.
        Due = "due",
        /// The due date is within the horizon.
        Soon = "soon",
        /// There is too little data to tell, or a sensor or the machine has stopped sending it.
        #[default]
        Unknown = "unknown",
        /// The due date is beyond the horizon, or the readings show no wear.
        Ok = "ok",
    }
);

impl Projection {
    /// The machine's status at `now`. `horizon` is that of its settings.
    pub fn status_at(&self, now: Time, horizon: Span) -> Status {
        status(self.alerts.iter(), self.due, self.status, now, horizon)
    }

    /// The status of one of its elements at `now`.
    pub fn element_status_at(&self, element: &ElementProjection, now: Time, horizon: Span) -> Status {
        let concerns_it = |alert: &&Alert| alert.element.as_ref().is_none_or(|name| *name == element.element);
        status(self.alerts.iter().filter(concerns_it), element.due, element.status, now, horizon)
    }
}

/// With no date, time changes nothing, so `recorded` says whether the readings showed health.
fn status<'a>(
    mut alerts: impl Iterator<Item = &'a Alert> + Clone,
    due: Option<Time>,
    recorded: Status,
    now: Time,
    horizon: Span,
) -> Status {
    match due {
        _ if alerts.clone().any(|alert| alert.severity == Severity::Critical) => Status::Critical,
        Some(due) if due <= now => Status::Due,
        Some(due) if due - now <= horizon => Status::Soon,
        _ if alerts.any(|alert| matches!(alert.rule, Rule::SensorFault | Rule::Silent)) => Status::Unknown,
        None if recorded != Status::Ok => Status::Unknown,
        _ => Status::Ok,
    }
}
