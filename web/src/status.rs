//! What every view says of a machine or an element at one moment: its status, its date and its rank.
//!
//! The status itself comes from [`Projection::status_at`]. Every view gets it through this module.

use std::cmp::Reverse;

use wearline_schemas::plant::PlantSettings;
use wearline_schemas::{
    Alert, Basis, ElementProjection, ParameterProjection, Projection, Rule, Severity, Span, Status, TaskProjection,
    Time,
};

use super::notices::is_quarantine;
use super::view::format;

/// Older data is pointed out beside the date that rests on it.
const OLD_DATA: Span = Span::from_days(1);
const NO_DATE_FALLBACK: &str = "No wear or failure rate points to a date yet.";

/// The moment from which a view counts, and the settings that give each machine its horizon.
#[derive(Clone, Copy)]
pub struct StatusContext<'a> {
    pub(crate) now: Time,
    pub(crate) plant: &'a PlantSettings,
}

impl<'a> StatusContext<'a> {
    /// For a history, whose present is its newest data. A machine that fell silent earlier can be overdue by then.
    pub fn at_end_of(machines: &[Projection], plant: &'a PlantSettings) -> StatusContext<'a> {
        StatusContext { now: machines.iter().map(|machine| machine.time).max().unwrap_or_default(), plant }
    }

    /// A sort key that puts the most urgent machine first: by status, date to plan for, worst open alert and name.
    pub fn rank<'p>(&self, projection: &'p Projection) -> impl Ord + use<'p> {
        let DueDate { status, due, is_unusual, .. } = self.of_machine(projection);
        // Nobody is watching a quarantined machine, so it leads those of its status.
        let is_watched = !projection.notices.iter().any(is_quarantine);
        let worst_alert = projection.alerts.iter().map(|alert| alert.severity).max();
        // Among the rest, unusual readings come first, and a known date before none.
        let date = (!is_unusual, due.is_none(), due);
        (status.min(Status::Unknown), is_watched, date, Reverse(worst_alert), projection.machine.as_str())
    }

    /// The machine's status and date.
    pub fn of_machine(&self, projection: &Projection) -> DueDate {
        let Projection { due, earliest, latest, act_by, .. } = *projection;
        let status = projection.status_at(self.now, self.horizon(projection));
        let date = self.due_date(projection, status, [act_by, due, earliest, latest]);
        let cause = leading_element(projection).and_then(|element| deciding_parameter(element, &projection.alerts));
        date.resting_on(cause).with_alerts(projection.alerts.iter())
    }

    pub(crate) fn of_element(&self, projection: &Projection, element: &ElementProjection) -> DueDate {
        let ElementProjection { due, earliest, latest, act_by, .. } = *element;
        let status = projection.element_status_at(element, self.now, self.horizon(projection));
        let concerns_it = |alert: &&Alert| alert.element.as_ref().is_none_or(|name| *name == element.element);
        self.due_date(projection, status, [act_by, due, earliest, latest])
            .resting_on(deciding_parameter(element, &projection.alerts))
            .with_alerts(projection.alerts.iter().filter(concerns_it))
    }

    /// A task goes by its date alone, whatever alerts its element has.
    pub(crate) fn of_task(&self, projection: &Projection, task: &TaskProjection) -> DueDate {
        let status =
            Projection { due: task.due, ..Projection::default() }.status_at(self.now, self.horizon(projection));
        self.due_date(projection, status, [None, task.due, None, None])
    }

    pub(crate) fn horizon(&self, projection: &Projection) -> Span {
        self.plant.horizon_of(&projection.machine)
    }

    fn due_date(&self, projection: &Projection, status: Status, dates: [Option<Time>; 4]) -> DueDate {
        let [act_by, median, earliest, latest] = dates;
        let due = act_by.or(median);
        DueDate {
            status,
            due,
            later_median: median.filter(|_| median > due),
            earliest,
            latest,
            stale: None,
            is_unusual: false,
            now: self.now,
            as_of: projection.time,
        }
    }

    /// The most urgent first. Critical and undated elements keep the projection's order.
    pub(crate) fn ranked_elements<'p>(&self, projection: &'p Projection) -> Vec<(&'p ElementProjection, DueDate)> {
        let mut elements: Vec<_> = projection.elements.iter().map(|it| (it, self.of_element(projection, it))).collect();
        elements.sort_by_key(|(_, date)| {
            let due = date.due.filter(|_| date.status != Status::Critical);
            (date.status.min(Status::Unknown), !date.is_unusual, due.is_none(), due)
        });
        elements
    }

    /// Replaces the statuses that were published with those of this moment.
    pub(crate) fn update_statuses(&self, projection: &mut Projection) {
        let horizon = self.plant.horizon_of(&projection.machine);
        for index in 0..projection.elements.len() {
            projection.elements[index].status =
                projection.element_status_at(&projection.elements[index], self.now, horizon);
        }
        projection.status = projection.status_at(self.now, horizon);
    }
}

/// A status with its due date and 90% interval, as a view shows them.
#[derive(Clone, Copy, Debug)]
pub struct DueDate {
    /// The status at the moment from which the view counts.
    pub status: Status,
    /// The date to plan for: `act_by`, or else `due`. For something critical it is never missing, nor in the future.
    pub due: Option<Time>,
    /// The median date of failure, if the date to plan for is earlier.
    pub later_median: Option<Time>,
    /// The start of the 90% interval around the median.
    pub earliest: Option<Time>,
    /// The end of that interval.
    pub latest: Option<Time>,
    /// Set if the date rests on a sensor that has a fault.
    pub stale: Option<Stale>,
    /// An `anomaly` alert is open, and the status alone calls for no attention.
    pub is_unusual: bool,
    pub(crate) now: Time,
    /// The time of the machine's newest data.
    pub(crate) as_of: Time,
}

impl DueDate {
    /// Adds what the parameter behind the date says. The `due` of its machine or element may be that of other work.
    fn resting_on(self, parameter: Option<&ParameterProjection>) -> DueDate {
        let own_median = parameter.filter(|it| it.act_by == self.due).and_then(|it| it.due);
        DueDate {
            later_median: self.later_median.map(|median| own_median.unwrap_or(median)),
            stale: parameter.filter(|it| it.stale).map(|it| Stale { last_good: it.last_good }),
            ..self
        }
    }

    /// Something critical has been due since its alert at the latest, whatever the forecast says.
    fn with_alerts<'a>(self, mut alerts: impl Iterator<Item = &'a Alert> + Clone) -> DueDate {
        let critical = alerts.clone().filter(|alert| alert.severity == Severity::Critical);
        match critical.map(|alert| alert.time.min(self.now)).min() {
            Some(since) if self.due.is_none_or(|due| due > since) => {
                DueDate { due: Some(since), later_median: None, earliest: None, latest: None, ..self }
            }
            _ => {
                let is_unusual = self.status >= Status::Unknown && alerts.any(|alert| alert.rule == Rule::Anomaly);
                DueDate { is_unusual, ..self }
            }
        }
    }

    /// "Due now", "Overdue by 3 days", "In 10 months" or "No date".
    pub fn label(&self) -> String {
        match (self.status, self.hours_left()) {
            (Status::Critical, _) | (_, Some(-1.0..=0.0)) => "Due now".to_owned(),
            (_, Some(hours @ ..0.0)) => format!("Overdue by {}", format::duration(-hours)),
            (_, Some(hours)) => format!("In {}", format::duration(hours)),
            (_, None) => "No date".to_owned(),
        }
    }

    /// "data 90 days old", or `None` while the machine's data is recent.
    pub fn old_data(&self) -> Option<String> {
        let age = self.data_age();
        // A projection has the epoch as its time if the machine's first event quarantined it.
        (age > OLD_DATA && self.as_of != Time::EPOCH).then(|| format!("data {} old", format::duration(age.hours())))
    }

    pub(crate) fn data_age(&self) -> Span {
        (self.now - self.as_of).max(Span::ZERO)
    }

    /// Negative when overdue.
    pub(crate) fn hours_left(&self) -> Option<f64> {
        self.due.map(|due| (due - self.now).hours())
    }
}

/// Marks a date whose sensor has a fault.
#[derive(Clone, Copy, Debug)]
pub struct Stale {
    /// The time of the last believed reading. Release 1's Avro schema does not carry it.
    pub last_good: Option<Time>,
}

impl Stale {
    /// "stale, last good reading 5 Jan", with the time written by `format`.
    pub fn describe(self, format: impl FnOnce(Time) -> String) -> String {
        let cause = self.last_good.map(|time| format!("last good reading {}", format(time)));
        format!("stale, {}", cause.as_deref().unwrap_or("its sensor has a fault"))
    }
}

pub(crate) fn critical_alerts(alerts: &[Alert]) -> impl Iterator<Item = &Alert> {
    alerts.iter().filter(|alert| alert.severity == Severity::Critical)
}

/// Whether a critical alert names this parameter.
pub(crate) fn is_critical(alerts: &[Alert], element: &str, parameter: &str) -> bool {
    critical_alerts(alerts).any(|alert| names(alert, element, parameter))
}

fn names(alert: &Alert, element: &str, parameter: &str) -> bool {
    alert.element.as_deref() == Some(element) && alert.parameter.as_deref() == Some(parameter)
}

/// The parameter behind an element's date: the first that has a critical alert, or else the one that is due first.
pub(crate) fn deciding_parameter<'a>(
    element: &'a ElementProjection,
    alerts: &[Alert],
) -> Option<&'a ParameterProjection> {
    let first_due = || {
        let dated = element.parameters.iter().filter(|it| it.due.is_some());
        dated.min_by_key(|it| it.act_by.or(it.due)).filter(|_| element.basis.is_none_or(|basis| basis == Basis::Wear))
    };
    element.parameters.iter().find(|it| is_critical(alerts, &element.element, &it.parameter)).or_else(first_due)
}

/// The element behind the machine's status: the first that has a critical alert, or else the one that is due first.
pub fn leading_element(projection: &Projection) -> Option<&ElementProjection> {
    let has_critical_alert = |element: &&ElementProjection| {
        critical_alerts(&projection.alerts).any(|alert| alert.element.as_ref() == Some(&element.element))
    };
    let is_due_first = |element: &&ElementProjection| Some(&element.element) == projection.element.as_ref();
    projection.elements.iter().find(has_critical_alert).or_else(|| projection.elements.iter().find(is_due_first))
}

/// The task behind an element's date.
pub(crate) fn deciding_task(element: &ElementProjection) -> Option<&TaskProjection> {
    element.tasks.first().filter(|_| element.basis == Some(Basis::Task))
}

/// The machine's verdict, unless that would name a later date, or none, beside a critical alert.
pub fn verdict(projection: &Projection) -> Option<String> {
    let is_due = projection.act_by.or(projection.due).is_some_and(|due| due <= projection.time);
    match critical_alerts(&projection.alerts).next() {
        // A symptom's verdict already calls for the work now.
        Some(alert) if !is_due && alert.rule != Rule::Symptom && !projection.notices.iter().any(is_quarantine) => Some(
            format!("Attend to {} now: it has a critical alert.", alert.element.as_deref().unwrap_or("the machine")),
        ),
        _ => projection.verdict.clone(),
    }
}

/// Fills in, as far as the rest allows, the fields that release 1 and `format = "avro"` leave out.
pub(crate) fn fill_missing_fields(projection: &mut Projection) {
    let explain = |due: Option<Time>, no_date: &mut Option<String>| {
        if due.is_none() && no_date.is_none() {
            *no_date = Some(NO_DATE_FALLBACK.to_owned());
        }
    };
    if projection.retired.is_some() {
        projection.no_date.get_or_insert_with(|| Projection::RETIRED_NO_DATE.to_owned());
    }
    explain(projection.due, &mut projection.no_date);
    let faults: Vec<_> = projection.alerts.iter().filter(|alert| alert.rule == Rule::SensorFault).collect();
    for element in &mut projection.elements {
        explain(element.due, &mut element.no_date);
        for parameter in &mut element.parameters {
            parameter.stale |= faults.iter().any(|alert| names(alert, &element.element, &parameter.parameter));
        }
    }
}
