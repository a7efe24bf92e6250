//! The little of a projection that ranking, searching and the plant's list need.

use std::cmp::Reverse;

use wearline_schemas::{Alert, Basis, ElementProjection, ParameterProjection, Projection, Time};

use super::output_cache::Ranked;

/// Orders machines, the most urgent first: by due date, then by their worst open alert, then by name.
pub fn urgency(projection: &Projection) -> impl Ord + '_ {
    order(projection.due, &projection.alerts, &projection.machine)
}

fn order<'a>(due: Option<Time>, alerts: &[Alert], machine: &'a str) -> impl Ord + use<'a> {
    (due.is_none(), due, Reverse(alerts.iter().map(|alert| alert.severity).max()), machine)
}

/// A due date with its 90% interval, and the time of the data that it comes from.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outlook {
    pub as_of: Time,
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
}

impl Outlook {
    pub(crate) fn of(projection: &Projection) -> Outlook {
        let Projection { time: as_of, due, earliest, latest, .. } = *projection;
        Outlook { as_of, due, earliest, latest }
    }

    pub(crate) fn of_element(element: &ElementProjection, as_of: Time) -> Outlook {
        Outlook { as_of, due: element.due, earliest: element.earliest, latest: element.latest }
    }

    /// Negative when overdue.
    pub(crate) fn hours_left(self) -> Option<f64> {
        self.due.map(|due| (due - self.as_of).hours())
    }
}

#[derive(Debug)]
pub(super) struct Summary {
    pub machine: String,
    pub outlook: Outlook,
    /// The element that is due first, with its work and its wear.
    pub element: Option<String>,
    pub work: Option<String>,
    pub wear: Option<Wear>,
    pub basis: Option<Basis>,
    pub alerts: Vec<Alert>,
}

impl Summary {
    pub(crate) fn of(projection: &Projection) -> Summary {
        let first = projection.elements.iter().find(|element| Some(&element.element) == projection.element.as_ref());
        Summary {
            machine: projection.machine.clone(),
            outlook: Outlook::of(projection),
            element: projection.element.clone(),
            work: first.and_then(|element| element.work.clone()),
            wear: first.and_then(Wear::of),
            basis: projection.basis,
            alerts: worst_first(&projection.alerts),
        }
    }

    pub(crate) fn urgency(&self) -> impl Ord + '_ {
        order(self.outlook.due, &self.alerts, &self.machine)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Wear {
    pub now: f64,
    pub maintain_at: Option<f64>,
}

impl Wear {
    /// That of the parameter which is due first or, if none is, of the most worn.
    pub(crate) fn of(element: &ElementProjection) -> Option<Wear> {
        let due = |parameter: &ParameterProjection| parameter.due.unwrap_or(Time::MAX);
        let worn = element.parameters.iter().filter_map(|parameter| Some((parameter, parameter.wear?)));
        let (first, now) = worn.min_by(|a, b| due(a.0).cmp(&due(b.0)).then(b.1.total_cmp(&a.1)))?;
        Some(Wear { now, maintain_at: first.maintain_wear })
    }
}

/// The most severe first, then the newest.
pub(super) fn worst_first(alerts: &[Alert]) -> Vec<Alert> {
    let mut alerts = alerts.to_vec();
    alerts.sort_by_key(|alert| Reverse((alert.severity, alert.time)));
    alerts
}

/// The open alerts of these machines: the most severe first, then in the machines' order.
pub(super) fn open_alerts<'a>(machines: impl IntoIterator<Item = &'a Summary>) -> Vec<&'a Alert> {
    let mut alerts: Vec<_> = machines.into_iter().flat_map(|summary| &summary.alerts).collect();
    alerts.sort_by_key(|alert| Reverse(alert.severity));
    alerts
}

/// Finds the machines that have every word, in any case, in their name or in that of the element due first.
pub(super) struct Search(Vec<String>);

impl Search {
    const MAX_WORDS: usize = 16;

    pub(crate) fn new(text: &str) -> Search {
        Search(text.split_whitespace().take(Self::MAX_WORDS).map(str::to_lowercase).collect())
    }

    pub(crate) fn among(&self, mut machines: Vec<Ranked>) -> Vec<Ranked> {
        machines.retain(|machine| self.finds(&machine.summary));
        machines
    }

    pub(crate) fn finds(&self, summary: &Summary) -> bool {
        if self.0.is_empty() {
            return true;
        }
        let names = format!("{} {}", summary.machine, summary.element.as_deref().unwrap_or_default()).to_lowercase();
        self.0.iter().all(|word| names.contains(word))
    }
}
