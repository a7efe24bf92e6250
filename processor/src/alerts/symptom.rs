//! `symptom`: rules that name a fault from which parameters are normal, high, low or absent.

use wearline_schemas::plant::{Condition, Sign, SymptomSettings};
use wearline_schemas::{Action, Rule, Severity, Span, Time};

use super::wear::{amount, interval, times};
use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::context::MachineContext;
use crate::format::imperative;
use crate::wear::{Assessment, Thresholds};

/// By default a parameter is absent after this many of its intervals.
const MISSED_READINGS: i64 = 3;

impl AlertEvaluator<'_> {
    /// `assessments` must hold whole elements, among them all that a condition names.
    pub(crate) fn evaluate_symptoms(
        &mut self,
        assessments: &[Assessment],
        context: &MachineContext,
        time: Time,
        after_work: bool,
    ) {
        if self.plant.settings().symptom.is_empty() {
            return;
        }
        for of_element in assessments.chunk_by(|one, next| one.element == next.element) {
            let element = &*of_element[0].element;
            // For a parameter with too few readings to have an interval of its own.
            let slowest = of_element.iter().map(interval).max().unwrap_or(Span::ZERO);
            let life = of_element.iter().map(|assessment| assessment.figures.life_start).max().flatten();
            for rule in self.plant.symptoms_of(self.machine, element) {
                let mut unknown = 0;
                let present = |condition: &Condition| {
                    let element = condition.element.as_deref().unwrap_or(element);
                    let from = assessments.partition_point(|assessment| *assessment.element < *element);
                    let mut of_element =
                        assessments[from..].iter().take_while(|assessment| *assessment.element == *element);
                    let assessment = of_element.find(|assessment| assessment.figures.parameter == condition.parameter);
                    let sign = sign(assessment, rule, slowest, context);
                    let path = assessment.and_then(|assessment| assessment.path.as_ref());
                    let is_doubted = path.is_some_and(|path| path.is_doubted || sign == Some(Sign::Absent));
                    unknown += usize::from(is_doubted && sign != Some(condition.is) && condition.is != Sign::Absent);
                    (sign == Some(condition.is)).then(|| describe(condition, assessment))
                };
                let symptoms: Vec<String> = rule.when.iter().filter_map(present).collect();
                let status = match symptoms.len() {
                    count if count >= rule.needed() => ConditionStatus::Met,
                    count if count + unknown >= rule.needed() && !after_work => ConditionStatus::InDeadband,
                    _ => ConditionStatus::NotMet,
                };
                let key = AlertKey { rule: Rule::Symptom, element: Some(element), name: Some(&rule.name) };
                let clear_after = if after_work { Span::ZERO } else { rule.hold };
                let evaluation =
                    Evaluation { raise_after: rule.hold, clear_after, life, ..Evaluation::at(time, key, status) };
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
                self.apply(evaluation, severity, raised, |_| format!("The signs of {} are gone.", rule.name));
            }
        }
    }
}

/// `None` if the parameter has sent nothing yet, or has no range to compare with.
fn sign(
    assessment: Option<&Assessment>,
    rule: &SymptomSettings,
    slowest: Span,
    context: &MachineContext,
) -> Option<Sign> {
    let path = assessment.and_then(|assessment| assessment.path.as_ref());
    let usual = assessment.map(interval).filter(|own| *own > Span::ZERO).unwrap_or(slowest).max(context.window);
    let expected_since =
        assessment.and_then(|assessment| assessment.figures.life_start).unwrap_or(context.clocks.timeline.origin());
    let quiet =
        context.profile.calendar.between(path.map_or(expected_since, |path| path.newest_reading), context.clocks.now);
    if quiet > rule.absent_after.unwrap_or(times(usual, MISSED_READINGS)) {
        return Some(Sign::Absent);
    }
    let (settings, path) = (&assessment?.spec.settings, path?);
    let value = path.latest.value;
    Some(match settings.normal {
        Some([low, _]) if value < low => Sign::Low,
        Some([_, high]) if value > high => Sign::High,
        Some(_) => Sign::Normal,
        None => match Thresholds::new(settings, path.first.value, value)? {
            thresholds if !thresholds.has_reached(thresholds.maintain_at, value) => Sign::Normal,
            thresholds if thresholds.direction > 0.0 => Sign::High,
            _ => Sign::Low,
        },
    })
}

fn describe(Condition { parameter, is, .. }: &Condition, assessment: Option<&Assessment>) -> String {
    match assessment
        .and_then(|assessment| Some(amount(assessment, assessment.figures.value?)))
        .filter(|_| *is != Sign::Absent)
    {
        Some(value) => format!("{parameter} is {is} ({value})"),
        None => format!("{parameter} is {is}"),
    }
}
