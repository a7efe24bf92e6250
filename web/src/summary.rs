//! Small summaries of projections, for ranking, searching and listing machines.

use std::cmp::Reverse;
use std::ops::Deref;

use wearline_schemas::{Alert, Basis, ElementProjection, ParameterProjection, Projection, Time};

use super::notices::is_quarantine;
use super::output_cache::RankedMachine;
use super::status::{critical_alerts, deciding_parameter, leading_element};

/// What lists need of a projection. It is cached, so it holds nothing that depends on the present time.
#[derive(Debug)]
pub(super) struct MachineSummary {
    /// Cut down to the leading element and its deciding parameter. The most severe alerts come first.
    projection: Projection,
    /// The wear of the leading element, unless only a task makes it lead.
    pub wear: Option<WearSummary>,
}

impl Deref for MachineSummary {
    type Target = Projection;

    fn deref(&self) -> &Projection {
        &self.projection
    }
}

impl MachineSummary {
    pub(crate) fn of(mut projection: Projection) -> MachineSummary {
        let leading = leading_element(&projection);
        let is_critical = critical_alerts(&projection.alerts).next().is_some();
        let wear = leading.filter(|it| is_critical || it.basis != Some(Basis::Task)).and_then(WearSummary::of);
        let kept = leading.map(|element| ElementProjection {
            parameters: deciding_parameter(element, &projection.alerts).into_iter().cloned().collect(),
            ..element.clone()
        });
        projection.elements = kept.into_iter().collect();
        projection.alerts = most_severe_first(&projection.alerts);
        projection.verdict = None;
        MachineSummary { projection, wear }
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
    /// The wear of a parameter past its limit, or else of the one that is due first, or else of the most worn one.
    pub(crate) fn of(element: &ElementProjection) -> Option<WearSummary> {
        let due = |it: &ParameterProjection| {
            if it.wear >= Some(1.0) { Time::MIN } else { it.act_by.or(it.due).unwrap_or(Time::MAX) }
        };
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

/// A case-insensitive search. Every word must occur in the name of the machine, or of its first due or leading element.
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
        let leading = leading_element(summary).map_or("", |element| &element.element);
        let names =
            format!("{} {} {leading}", summary.machine, summary.element.as_deref().unwrap_or("")).to_lowercase();
        self.0.iter().all(|word| names.contains(word))
    }
}
