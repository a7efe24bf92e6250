//! The status of a machine or an element. Every output and view takes it from here.

use crate::event::string_enum;
use crate::{Alert, ElementProjection, Projection, Rule, Severity, Span, Time};

string_enum!(
    /// How much attention something needs. The variants are ordered from most to least worrying.
    #[derive(Default)]
    Status {
        /// A critical alert is open.
        Critical = "critical",
        /// The date to act by has passed.
        Due = "due",
        /// That date is within the horizon.
        Soon = "soon",
        /// There is too little data to tell, a sensor or the machine has stopped sending it, or the readings are
        /// abnormal.
        #[default]
        Unknown = "unknown",
        /// The date is beyond the horizon, or the readings show no wear.
        Ok = "ok",
    }
);

impl Projection {
    /// The machine's status at `now`. `horizon` is that of its settings.
    ///
    /// It follows `act_by`, or `due` in a projection from a release that had no `act_by`.
    pub fn status_at(&self, now: Time, horizon: Span) -> Status {
        status(self.alerts.iter(), self.act_by.or(self.due), self.status, now, horizon)
    }

    /// The status of one of its elements at `now`.
    pub fn element_status_at(&self, element: &ElementProjection, now: Time, horizon: Span) -> Status {
        let concerns_it = |alert: &&Alert| alert.element.as_ref().is_none_or(|name| *name == element.element);
        status(self.alerts.iter().filter(concerns_it), element.act_by.or(element.due), element.status, now, horizon)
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
        _ if alerts.any(|alert| matches!(alert.rule, Rule::SensorFault | Rule::Silent | Rule::Anomaly)) => {
            Status::Unknown
        }
        None if recorded != Status::Ok => Status::Unknown,
        _ => Status::Ok,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AlertState;

    const WEEK: Span = Span::from_days(7);

    fn day(day: i64) -> Time {
        Time::EPOCH + Span::from_days(day)
    }

    #[test]
    fn the_date_to_act_by_decides_where_there_is_one() {
        let stored = Projection { due: Some(day(30)), ..Projection::default() };
        let early = Projection { act_by: Some(day(10)), ..stored.clone() };
        let statuses = |projection: &Projection| [0, 5, 10, 30].map(|now| projection.status_at(day(now), WEEK));
        assert_eq!(statuses(&stored), [Status::Ok, Status::Ok, Status::Ok, Status::Due]);
        assert_eq!(statuses(&early), [Status::Ok, Status::Soon, Status::Due, Status::Due]);
    }

    #[test]
    fn an_anomaly_takes_only_ok_from_its_element_and_its_machine() {
        let alert = Alert {
            id: String::new(),
            machine: "m".to_owned(),
            element: Some("bearing".to_owned()),
            parameter: None,
            time: day(0),
            rule: Rule::Anomaly,
            state: AlertState::Raised,
            severity: Severity::Warning,
            message: String::new(),
        };
        let machine = Projection { due: Some(day(30)), alerts: vec![alert], ..Projection::default() };
        assert_eq!([0, 25].map(|now| machine.status_at(day(now), WEEK)), [Status::Unknown, Status::Soon]);
        let status = |name: &str| {
            let element = ElementProjection { element: name.to_owned(), status: Status::Ok, ..Default::default() };
            machine.element_status_at(&element, day(0), WEEK)
        };
        assert_eq!(["bearing", "belt"].map(status), [Status::Unknown, Status::Ok]);
    }
}
