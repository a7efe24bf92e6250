//! The open alerts, and the rules that keep every kind of them from chattering.

use serde::{Deserialize, Serialize};
use wearline_schemas::{Alert, AlertState, Output, Rule, Severity, Span, Time, content_id};

use super::Court;

/// So many of the latest ids are remembered, so that an alert raised twice in one window gets two.
const MOST_CLEARED_IDS: usize = 16;

/// What an alert is about. There is at most one open alert for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Subject<'a> {
    pub rule: Rule,
    pub element: Option<&'a str>,
    /// The parameter, or the fault that a symptom rule names.
    pub name: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Holds,
    /// Too weak to raise the alert, and too strong to clear it, unless a new life has begun.
    Lingers,
    /// Nothing can be said yet.
    Unknown,
    Gone,
}

pub(super) struct Hearing<'a> {
    pub subject: Subject<'a>,
    pub finding: Finding,
    pub time: Time,
    /// How long a finding must last to raise the alert, and to clear it.
    pub raise_after: Span,
    pub clear_after: Span,
    /// The start of the life that it concerns. A new one clears an alert that no longer holds, at once.
    pub life: Option<Time>,
}

impl<'a> Hearing<'a> {
    pub(super) fn at(time: Time, subject: Subject<'a>, finding: Finding) -> Hearing<'a> {
        Hearing { subject, finding, time, raise_after: Span::ZERO, clear_after: Span::ZERO, life: None }
    }
}

/// An alert that is open, or whose condition has yet to last long enough.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Case {
    rule: Rule,
    element: Option<String>,
    name: Option<String>,
    alert: Option<Alert>,
    /// The window since which the findings have spoken for a change.
    turning_since: Option<Time>,
    life: Option<Time>,
    #[serde(skip)]
    was_heard: bool,
}

impl Case {
    fn subject(&self) -> Subject<'_> {
        Subject { rule: self.rule, element: self.element.as_deref(), name: self.name.as_deref() }
    }
}

/// Bounded by the machine's parameters and the symptom rules.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Book {
    /// Sorted by subject, which puts `silent` last.
    cases: Vec<Case>,
    cleared_ids: Vec<String>,
    /// An alert has opened or cleared since the last projection.
    #[serde(skip)]
    pub has_news: bool,
}

impl Book {
    pub(crate) fn open(&self) -> impl Iterator<Item = (Subject<'_>, &Alert)> {
        self.cases.iter().filter_map(|case| Some((case.subject(), case.alert.as_ref()?)))
    }

    #[inline]
    pub(crate) fn is_silent(&self) -> bool {
        self.cases.last().is_some_and(|case| case.rule == Rule::Silent)
    }

    pub(super) fn begin_round(&mut self) {
        self.cases
            .iter_mut()
            .for_each(|case| case.was_heard = matches!(case.rule, Rule::Silent | Rule::IntensityRising));
    }
}

impl Court<'_> {
    /// `cleared` is told whether it is a new life that clears the alert.
    pub(super) fn hear(
        &mut self,
        hearing: Hearing,
        severity: Severity,
        raised: impl FnOnce() -> String,
        cleared: impl FnOnce(bool) -> String,
    ) {
        let Hearing { subject, finding, time, life, .. } = hearing;
        let at = match self.book.cases.binary_search_by(|case| case.subject().cmp(&subject)) {
            Ok(at) => at,
            Err(at) if finding == Finding::Holds => {
                let (rule, element, name) =
                    (subject.rule, subject.element.map(str::to_owned), subject.name.map(str::to_owned));
                self.book
                    .cases
                    .insert(at, Case { rule, element, name, alert: None, turning_since: None, life, was_heard: true });
                at
            }
            Err(_) => return,
        };
        // Whole windows, so that it does not matter at which reading of one the alerts were judged.
        let window = time.floor(self.plant.settings().window);
        let case = &mut self.book.cases[at];
        case.was_heard = true;
        let lasted = (window - case.turning_since.unwrap_or(window)).max(Span::ZERO);
        match (case.alert.is_some(), finding) {
            (_, Finding::Unknown) => {}
            (false, Finding::Holds) if lasted >= hearing.raise_after => {
                self.raise(at, time, window, severity, raised())
            }
            (false, Finding::Holds) => case.turning_since = Some(window - lasted),
            (false, _) => drop(self.book.cases.remove(at)),
            (true, Finding::Holds) => (case.turning_since, case.life) = (None, life),
            (true, _) if case.life != life => self.clear(at, time, cleared(true)),
            (true, Finding::Gone) if lasted >= hearing.clear_after => self.clear(at, time, cleared(false)),
            (true, Finding::Gone) => case.turning_since = Some(window - lasted),
            (true, Finding::Lingers) => case.turning_since = None,
        }
    }

    /// Clears the alerts that no rule has spoken for in this round.
    pub(super) fn clear_unheard(&mut self, time: Time) {
        while let Some(at) = self.book.cases.iter().position(|case| !case.was_heard) {
            self.clear(at, time, "The settings no longer call for this alert.".to_owned());
        }
    }

    fn raise(&mut self, at: usize, time: Time, window: Time, severity: Severity, message: String) {
        let case = &mut self.book.cases[at];
        let names = [
            self.machine,
            case.rule.as_str(),
            case.element.as_deref().unwrap_or(""),
            case.name.as_deref().unwrap_or(""),
        ];
        let [machine, rule, element, name] = names.map(str::as_bytes);
        let mut id = content_id(&[machine, rule, element, name, &window.micros().to_le_bytes()]);
        while self.book.cleared_ids.contains(&id) {
            id = content_id(&[id.as_bytes()]);
        }
        let alert = Alert {
            id,
            machine: self.machine.to_owned(),
            element: case.element.clone(),
            parameter: case.name.clone().filter(|_| case.rule != Rule::Symptom),
            time,
            rule: case.rule,
            state: AlertState::Raised,
            severity,
            message,
        };
        (case.alert, case.turning_since) = (Some(alert.clone()), None);
        self.out.push(Output::Alert(alert));
        self.book.has_news = true;
    }

    /// Late news may clear an alert, but never before it was raised.
    fn clear(&mut self, at: usize, time: Time, message: String) {
        let Some(alert) = self.book.cases.remove(at).alert else { return };
        if self.book.cleared_ids.len() == MOST_CLEARED_IDS {
            self.book.cleared_ids.remove(0);
        }
        self.book.cleared_ids.push(alert.id.clone());
        self.out.push(Output::Alert(Alert {
            time: time.max(alert.time),
            state: AlertState::Cleared,
            message,
            ..alert
        }));
        self.book.has_news = true;
    }
}
