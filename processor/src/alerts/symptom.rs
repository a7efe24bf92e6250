//! `symptom`: rules that name a fault from which parameters are normal, high, low or absent.

use wearline_schemas::plant::{Condition, Sign, SymptomSettings};
use wearline_schemas::{Action, Rule, Severity, Span, Time};

use super::wear::{amount, interval, times};
use super::{Court, Finding, Hearing, Subject};
use crate::wear::{Gauge, Outlook, Surroundings};
use crate::wording::imperative;

/// By default a parameter is absent after this many of its intervals.
const MISSED_READINGS: i64 = 3;

impl Court<'_> {
    pub(super) fn judge_symptoms(&mut self, outlooks: &[Outlook], around: &Surroundings, time: Time, after_work: bool) {
        for of_element in outlooks.chunk_by(|one, next| one.element == next.element) {
            let element = &*of_element[0].element;
            // For a parameter with too few readings to have an interval of its own.
            let slowest = of_element.iter().map(interval).max().unwrap_or(Span::ZERO);
            let life = of_element.iter().map(|outlook| outlook.figures.life_start).max().flatten();
            for rule in self.plant.symptoms_of(self.machine, element) {
                let present = |condition: &Condition| {
                    let element = condition.element.as_deref().unwrap_or(element);
                    let from = outlooks.partition_point(|outlook| *outlook.element < *element);
                    let mut of_element = outlooks[from..].iter().take_while(|outlook| *outlook.element == *element);
                    let outlook = of_element.find(|outlook| outlook.figures.parameter == condition.parameter);
                    (sign(outlook, rule, slowest, around) == Some(condition.is)).then(|| describe(condition, outlook))
                };
                let symptoms: Vec<String> = rule.when.iter().filter_map(present).collect();
                let finding = if symptoms.len() >= rule.needed() { Finding::Holds } else { Finding::Gone };
                let subject = Subject { rule: Rule::Symptom, element: Some(element), name: Some(&rule.name) };
                let clear_after = if after_work { Span::ZERO } else { rule.hold };
                let hearing = Hearing { subject, finding, time, raise_after: rule.hold, clear_after, life };
                let severity = if rule.verdict == Action::Repair { Severity::Warning } else { Severity::Critical };
                let raised = || {
                    let held = if rule.hold > Span::ZERO { format!(", for {}", rule.hold) } else { String::new() };
                    format!(
                        "Signs of {}: {}{held}. {} {element}.",
                        rule.name,
                        symptoms.join(", "),
                        imperative(rule.verdict)
                    )
                };
                self.hear(hearing, severity, raised, |_| format!("The signs of {} are gone.", rule.name));
            }
        }
    }
}

/// `None` while a parameter has yet to send, or has no range to be judged by.
fn sign(outlook: Option<&Outlook>, rule: &SymptomSettings, slowest: Span, around: &Surroundings) -> Option<Sign> {
    let path = outlook.and_then(|outlook| outlook.path.as_ref());
    let usual = outlook.map(interval).filter(|own| *own > Span::ZERO).unwrap_or(slowest).max(around.window);
    let expected_since =
        outlook.and_then(|outlook| outlook.figures.life_start).unwrap_or(around.clocks.timeline.origin());
    let quiet =
        around.profile.calendar.between(path.map_or(expected_since, |path| path.newest_reading), around.clocks.now);
    if quiet > rule.absent_after.unwrap_or(times(usual, MISSED_READINGS)) {
        return Some(Sign::Absent);
    }
    let (settings, path) = (&outlook?.spec.settings, path?);
    let value = path.latest.value;
    Some(match settings.normal {
        Some([low, _]) if value < low => Sign::Low,
        Some([_, high]) if value > high => Sign::High,
        Some(_) => Sign::Normal,
        None => match Gauge::new(settings, path.first.value, value)? {
            gauge if !gauge.has_reached(gauge.maintain_at, value) => Sign::Normal,
            gauge if gauge.direction > 0.0 => Sign::High,
            _ => Sign::Low,
        },
    })
}

fn describe(Condition { parameter, is, .. }: &Condition, outlook: Option<&Outlook>) -> String {
    match outlook.and_then(|outlook| Some(amount(outlook, outlook.figures.value?))).filter(|_| *is != Sign::Absent) {
        Some(value) => format!("{parameter} is {is} ({value})"),
        None => format!("{parameter} is {is}"),
    }
}
