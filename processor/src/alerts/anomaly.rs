//! `anomaly`: an element whose signals have left what is normal for them.

use wearline_models::anomaly::{Deviation, Finding, Reference};
use wearline_schemas::{Rule, Severity, Time};

use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::anomaly;
use crate::context::MachineContext;
use crate::format::format_quantity;
use crate::series::{Series, SeriesList};

/// A message names this many signals, those furthest from normal first.
const NAMED_SIGNALS: usize = 5;

impl AlertEvaluator<'_> {
    pub(crate) fn evaluate_anomalies(
        &mut self,
        series: &SeriesList,
        context: &MachineContext,
        time: Time,
        after_work: bool,
    ) {
        let zone = &self.plant.zone;
        for series in series.by_element().filter(|series| series.iter().any(|each| each.watch.is_some())) {
            let element = &*series[0].element;
            if context.is_retired(Some(element)) {
                continue;
            }
            let findings =
                || (0..series.len()).filter_map(|at| Some((&series[at], anomaly::finding(series, at, context, zone)?)));
            let (mut status, mut was_accepted) = (ConditionStatus::NotMet, false);
            for (series, finding) in findings() {
                match finding {
                    Finding::Anomalous(_) => status = ConditionStatus::Met,
                    Finding::Suspect(_) if status != ConditionStatus::Met && !after_work && has_open_window(series) => {
                        status = ConditionStatus::InDeadband;
                    }
                    Finding::Accepted => was_accepted = true,
                    Finding::Suspect(_) | Finding::Normal => {}
                }
            }
            let cleared = |_| match (after_work, was_accepted) {
                (true, _) => format!("After the work on {element}, what is normal for it is learned anew."),
                (_, true) => format!("{element} has been steady at its new values for long. They now count as normal."),
                _ => format!("The signals of {element} are normal again."),
            };
            let key = AlertKey { rule: Rule::Anomaly, element: Some(element), name: None };
            self.apply(Evaluation::at(time, key, status), Severity::Warning, || raised(element, findings()), cleared);
        }
    }
}

fn has_open_window(series: &Series) -> bool {
    series.watch.as_ref().zip(series.tracker.as_ref()).is_some_and(|(watch, tracker)| watch.is_behind(tracker))
}

fn raised<'a>(element: &str, findings: impl Iterator<Item = (&'a Series, Finding)>) -> String {
    let moved = findings.filter_map(|(series, finding)| match finding {
        Finding::Anomalous(deviation) | Finding::Suspect(deviation) => Some((series, deviation)),
        Finding::Normal | Finding::Accepted => None,
    });
    let mut moved: Vec<_> = moved.collect();
    moved.sort_by(|one, other| other.1.score.total_cmp(&one.1.score));
    let mut parts: Vec<_> = moved.iter().take(NAMED_SIGNALS).map(|(series, each)| describe(series, each)).collect();
    match moved.len() - parts.len() {
        0 => {}
        1 => parts.push("1 more signal has moved".to_owned()),
        more => parts.push(format!("{more} more signals have moved")),
    }
    format!(
        "Unusual for {element}: {}. Inspect it. If it was worked on, enter that, and what is normal is learned anew.",
        parts.join("; ")
    )
}

fn describe(series: &Series, &Deviation { reference, value, expected, .. }: &Deviation) -> String {
    let unit = series.tracker.as_ref().and_then(|tracker| tracker.spec.settings.unit.as_deref());
    let [now, distance, usual] = [value, (value - expected).abs(), expected].map(|each| format_quantity(each, unit));
    let (parameter, side) = (&series.parameter, if value > expected { "above" } else { "below" });
    match reference {
        Reference::Level => format!("{parameter} is {now}, {distance} {side} its usual {usual}"),
        Reference::Cycle => format!("{parameter} is {now}, {distance} {side} its usual {usual} for this time of day"),
        Reference::Partner => {
            let partner = series.watch.as_ref().and_then(|watch| watch.partner()).unwrap_or("the other signals");
            format!("{parameter} is {now}, {distance} {side} the {usual} expected from {partner}")
        }
        Reference::Past => format!("{parameter} has drifted to {now}, {distance} {side} its earlier {usual}"),
    }
}
