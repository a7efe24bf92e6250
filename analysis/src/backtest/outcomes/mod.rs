//! Compares one machine's alerts with what happened to it.

use serde::Serialize;
use wearline_processor::{RecordedLife, RecordedWork, Recording};
use wearline_schemas::plant::PlantSettings;
use wearline_schemas::{Action, Alert, AlertState, Rule, Span, Time};

use crate::learn::LEVEL_TOLERANCE;

/// The rules that speak of a machine's health. The others speak of its data.
pub(super) const SCORED_RULES: [Rule; 7] = [
    Rule::MaintenanceDue,
    Rule::MaintenanceLevel,
    Rule::LimitReached,
    Rule::Anomaly,
    Rule::OutOfControl,
    Rule::Symptom,
    Rule::IntensityRising,
];

/// What an alert should have warned of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum IncidentKind {
    /// A failure, as the reliability figures count them.
    Failure,
    /// A parameter reached its level for the first time in a life.
    LevelReached,
}

/// A failure or a level that was reached, with the alerts that warned of it.
#[derive(Clone, Debug, Serialize)]
pub struct Incident {
    /// The machine that it happened to.
    pub machine: String,
    /// `None` for a failure that named no element.
    pub element: Option<String>,
    /// What happened.
    pub kind: IncidentKind,
    /// When it happened.
    pub time: Time,
    /// The earliest first. Empty if it came with no warning.
    pub warnings: Vec<Warning>,
}

/// An alert that was open when an incident came.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Warning {
    /// The alert's rule.
    pub rule: Rule,
    /// From the raising of the alert to the incident.
    pub lead_hours: f64,
}

/// What came of an alert. Of several that fit, the first applies.
///
/// An alert's *period* begins when it is raised. It lasts for the longest lead time, or for as long as its element had
/// gone without work, whichever is shorter. So an alert that is open for most of a life warns of nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// An incident came in its period, while it was open.
    Warned,
    /// It was raised during a failure, or while a parameter was past its level.
    Late,
    /// In its period, work was done, or an incident came after it had cleared, or the history ended with it open.
    Undecided,
    /// None of the above.
    False,
}

/// One alert, from its raising to its clearing.
#[derive(Clone, Debug, Serialize)]
pub struct EvaluatedAlert {
    /// The machine, which was left out of the priors for this alert.
    pub machine: String,
    /// `None` for an alert on the whole machine.
    pub element: Option<String>,
    /// `None` unless a single parameter caused it.
    pub parameter: Option<String>,
    /// The condition that was detected.
    pub rule: Rule,
    /// When it was raised.
    pub raised: Time,
    /// `None` if it was open when the history ended.
    pub cleared: Option<Time>,
    /// What came of it.
    pub outcome: Outcome,
}

/// One machine's alerts and incidents, each oldest first.
pub(super) struct MachineOutcomes {
    pub machine: String,
    pub start: Time,
    pub end: Time,
    pub alerts: Vec<EvaluatedAlert>,
    pub incidents: Vec<Incident>,
}

impl MachineOutcomes {
    /// `published` holds the raisings and clearings in the order in which they arose.
    pub(super) fn new(published: Vec<Alert>, recording: &Recording, plant: &PlantSettings, max_lead: Span) -> Self {
        let (mut alerts, mut timeline) = (paired(published), Timeline::new(recording, plant));
        for alert in &mut alerts {
            alert.outcome = timeline.evaluate(alert, max_lead);
        }
        let (machine, start, end) = (recording.machine.clone(), recording.start, recording.end);
        MachineOutcomes { machine, start, end, alerts, incidents: timeline.incidents }
    }
}

fn paired(published: Vec<Alert>) -> Vec<EvaluatedAlert> {
    let (mut alerts, mut open) = (Vec::<EvaluatedAlert>::new(), std::collections::BTreeMap::new());
    for alert in published.into_iter().filter(|alert| SCORED_RULES.contains(&alert.rule)) {
        let Alert { id, machine, element, parameter, rule, time, state, .. } = alert;
        if state == AlertState::Raised {
            open.insert(id, alerts.len());
            let outcome = Outcome::Undecided;
            alerts.push(EvaluatedAlert { machine, element, parameter, rule, raised: time, cleared: None, outcome });
        } else if let Some(at) = open.remove(&id) {
            alerts[at].cleared = Some(time);
        }
    }
    alerts.sort_by_key(|alert| alert.raised);
    alerts
}

/// A time in which an element had failed, or was past a level.
struct UnhealthyPeriod<'a> {
    element: Option<&'a str>,
    start: Time,
    end: Time,
}

/// What happened to one machine.
struct Timeline<'a> {
    recording: &'a Recording,
    /// Oldest first.
    incidents: Vec<Incident>,
    unhealthy: Vec<UnhealthyPeriod<'a>>,
    /// The times and elements of replacements, overhauls, repairs and retirements, including inferred replacements.
    fixes: Vec<(Time, Option<&'a str>)>,
}

impl<'a> Timeline<'a> {
    fn new(recording: &'a Recording, plant: &PlantSettings) -> Timeline<'a> {
        let incident = |kind, element: Option<&str>, time| Incident {
            machine: recording.machine.clone(),
            element: element.map(str::to_owned),
            kind,
            time,
            warnings: Vec::new(),
        };
        let (mut incidents, mut unhealthy) = (Vec::new(), Vec::new());
        for failure in &recording.failures {
            let (element, start) = (failure.element.as_deref(), failure.start);
            incidents.push(incident(IncidentKind::Failure, element, start));
            unhealthy.push(UnhealthyPeriod { element, start, end: failure.end.unwrap_or(start) });
        }
        for life in recording.lives.iter().filter(|life| has_a_set_level(life, plant)) {
            let periods = periods_past_level(life);
            // Nothing can warn of a level that the first reading has already reached.
            let first = periods.first().filter(|first| life.points[0].wear < life.level && first.start > life.start);
            incidents.extend(first.map(|first| incident(IncidentKind::LevelReached, first.element, first.start)));
            unhealthy.extend(periods);
        }
        incidents.sort_by_key(|incident| incident.time);
        let entered = recording
            .work
            .iter()
            .filter(|work| work.action.starts_a_life() || matches!(work.action, Action::Repair | Action::Retire));
        let ended = recording.lives.iter().filter_map(|life| Some((life.end?, Some(life.element.as_str()))));
        let fixes = entered.map(|work| (work.time, work.element.as_deref())).chain(ended).collect();
        Timeline { recording, incidents, unhealthy, fixes }
    }

    /// Also adds the alert to the incidents that it warned of.
    fn evaluate(&mut self, alert: &EvaluatedAlert, max_lead: Span) -> Outcome {
        let EvaluatedAlert { rule, raised, cleared, .. } = *alert;
        let concerns = |element: Option<&str>| element.zip(alert.element.as_deref()).is_none_or(|(a, b)| a == b);
        let fixes = || self.fixes.iter().filter(|(_, element)| concerns(*element)).map(|(time, _)| *time);
        let last_fix = fixes().filter(|time| *time <= raised).max().unwrap_or(self.recording.start);
        let deadline = raised + max_lead.min(raised - last_fix);
        let is_in_period = |time: Time| raised < time && time <= deadline;

        let (mut has_warned, mut is_followed) = (false, false);
        let later = self.incidents.partition_point(|incident| incident.time <= raised);
        let in_period = self.incidents[later..].iter_mut().take_while(|incident| incident.time <= deadline);
        for incident in in_period.filter(|incident| concerns(incident.element.as_deref())) {
            is_followed = true;
            // These rules only report a level, though noise may raise them a moment before it is reached.
            let is_report = matches!(rule, Rule::MaintenanceLevel | Rule::LimitReached)
                && incident.kind == IncidentKind::LevelReached;
            if !is_report && cleared.is_none_or(|cleared| cleared >= incident.time) {
                incident.warnings.push(Warning { rule, lead_hours: (incident.time - raised).hours() });
                has_warned = true;
            }
        }
        let is_late =
            |period: &UnhealthyPeriod| concerns(period.element) && (period.start..=period.end).contains(&raised);
        // Routine work is frequent, so it answers only the alert that it clears.
        let clears_it = |work: &RecordedWork| concerns(work.element.as_deref()) && Some(work.time) == cleared;
        if has_warned {
            Outcome::Warned
        } else if self.unhealthy.iter().any(is_late) {
            Outcome::Late
        } else if is_followed
            || fixes().any(is_in_period)
            || self.recording.work.iter().any(|work| work.time <= deadline && clears_it(work))
            || cleared.is_none() && self.recording.end <= deadline
        {
            Outcome::Undecided
        } else {
            Outcome::False
        }
    }
}

/// The level of an index with learned weights is an estimate, and only a failure shows that it was right.
fn has_a_set_level(life: &RecordedLife, plant: &PlantSettings) -> bool {
    let key = (&life.key.machine, &life.key.element, &life.key.name);
    !life.is_index || plant.index.iter().any(|it| (&it.machine, &it.element, &it.name) == key && it.weights.is_some())
}

/// Each begins at the interpolated crossing, and ends with the next reading short of the level, or with the life.
fn periods_past_level(life: &RecordedLife) -> Vec<UnhealthyPeriod<'_>> {
    let (mut periods, mut previous) = (Vec::<UnhealthyPeriod>::new(), None::<(Time, f64)>);
    let is_past = |wear: f64| wear >= life.level - LEVEL_TOLERANCE;
    for (&time, point) in life.times.iter().zip(&life.points) {
        match (previous.is_some_and(|(_, wear)| is_past(wear)), is_past(point.wear), periods.last_mut()) {
            (false, true, _) => {
                let start = previous.map_or(life.start, |(before, wear)| {
                    let share = ((life.level - wear) / (point.wear - wear)).min(1.0);
                    (before + Span::from_hours(share * (time - before).hours())).min(time)
                });
                periods.push(UnhealthyPeriod {
                    element: Some(&life.element),
                    start,
                    end: life.end.unwrap_or(Time::MAX),
                });
            }
            (true, false, Some(period)) => period.end = time,
            _ => {}
        }
        previous = Some((time, point.wear));
    }
    periods
}

#[cfg(test)]
mod tests;
