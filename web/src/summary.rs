//! Small summaries of projections, for ranking, searching and listing machines.

use std::cmp::Reverse;

use wearline_schemas::{Alert, Basis, ElementProjection, Notice, ParameterProjection, Projection, Time};

use super::notices::is_quarantine;
use super::output_cache::RankedMachine;

/// A sort key that puts the most urgent machine first: by due date, then by most severe open alert, then by name.
///
/// Nobody is watching a quarantined machine, so it counts as due at the time of its last data.
pub fn urgency(projection: &Projection) -> impl Ord + '_ {
    urgency_key(DueDate::of(projection), &projection.notices, &projection.alerts, &projection.machine)
}

fn urgency_key<'a>(date: DueDate, notices: &[Notice], alerts: &[Alert], machine: &'a str) -> impl Ord + use<'a> {
    let due = date.due.or_else(|| notices.iter().any(is_quarantine).then_some(date.as_of));
    (due.is_none(), due, Reverse(alerts.iter().map(|alert| alert.severity).max()), machine)
}

/// A due date with its 90% interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct DueDate {
    /// The time of the newest data behind the forecast.
    pub as_of: Time,
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
}

impl DueDate {
    pub(crate) fn of(projection: &Projection) -> DueDate {
        let Projection { time: as_of, due, earliest, latest, .. } = *projection;
        DueDate { as_of, due, earliest, latest }
    }

    pub(crate) fn of_element(element: &ElementProjection, as_of: Time) -> DueDate {
        DueDate { as_of, due: element.due, earliest: element.earliest, latest: element.latest }
    }

    /// Negative when overdue.
    pub(crate) fn hours_left(self) -> Option<f64> {
        self.due.map(|due| (due - self.as_of).hours())
    }
}

#[derive(Debug)]
pub(super) struct MachineSummary {
    /// The id of the projection.
    pub id: String,
    pub machine: String,
    pub due_date: DueDate,
    /// The element that is due first, with its work and its wear.
    pub element: Option<String>,
    pub work: Option<String>,
    pub wear: Option<WearSummary>,
    pub basis: Option<Basis>,
    pub alerts: Vec<Alert>,
    pub notices: Vec<Notice>,
}

impl MachineSummary {
    pub(crate) fn of(projection: &Projection) -> MachineSummary {
        let first = projection.elements.iter().find(|element| Some(&element.element) == projection.element.as_ref());
        MachineSummary {
            id: projection.id.clone(),
            machine: projection.machine.clone(),
            due_date: DueDate::of(projection),
            element: projection.element.clone(),
            work: first.and_then(|element| element.work.clone()),
            wear: first.and_then(WearSummary::of),
            basis: projection.basis,
            alerts: most_severe_first(&projection.alerts),
            notices: projection.notices.clone(),
        }
    }

    pub(crate) fn urgency(&self) -> impl Ord + '_ {
        urgency_key(self.due_date, &self.notices, &self.alerts, &self.machine)
    }

    /// If so, it has no dates, and its figures are blanks and not facts.
    pub(crate) fn is_quarantined(&self) -> bool {
        self.notices.iter().any(is_quarantine)
    }
}

/// Wear now and at the maintenance level, where 0 is new and 1 is the limit.
#[derive(Clone, Copy, Debug)]
pub(super) struct WearSummary {
    pub now: f64,
    pub maintain_at: Option<f64>,
}

impl WearSummary {
    /// The wear of the parameter that is due first or, if none has a due date, of the most worn one.
    pub(crate) fn of(element: &ElementProjection) -> Option<WearSummary> {
        let due = |parameter: &ParameterProjection| parameter.due.unwrap_or(Time::MAX);
        let worn = element.parameters.iter().filter_map(|parameter| Some((parameter, parameter.wear?)));
        let (first, now) = worn.min_by(|a, b| due(a.0).cmp(&due(b.0)).then(b.1.total_cmp(&a.1)))?;
        Some(WearSummary { now, maintain_at: first.maintain_wear })
    }
}

/// The most severe first, then the newest.
pub(super) fn most_severe_first(alerts: &[Alert]) -> Vec<Alert> {
    let mut alerts = alerts.to_vec();
    alerts.sort_by_key(|alert| Reverse((alert.severity, alert.time)));
    alerts
}

/// The open alerts of these machines: the most severe first, then in the machines' order.
pub(super) fn open_alerts<'a>(machines: impl IntoIterator<Item = &'a MachineSummary>) -> Vec<&'a Alert> {
    let mut alerts: Vec<_> = machines.into_iter().flat_map(|summary| &summary.alerts).collect();
    alerts.sort_by_key(|alert| Reverse(alert.severity));
    alerts
}

/// A case-insensitive search. Every word must occur in the name of the machine, or of the element that is due first.
pub(super) struct MachineSearch(Vec<String>);

impl MachineSearch {
    const MAX_WORDS: usize = 16;

    pub(crate) fn new(text: &str) -> MachineSearch {
        MachineSearch(text.split_whitespace().take(Self::MAX_WORDS).map(str::to_lowercase).collect())
    }

    pub(crate) fn filter(&self, mut machines: Vec<RankedMachine>) -> Vec<RankedMachine> {
        machines.retain(|machine| self.matches(&machine.summary));
        machines
    }

    pub(crate) fn matches(&self, summary: &MachineSummary) -> bool {
        if self.0.is_empty() {
            return true;
        }
        let names = format!("{} {}", summary.machine, summary.element.as_deref().unwrap_or_default()).to_lowercase();
        self.0.iter().all(|word| names.contains(word))
    }
}
