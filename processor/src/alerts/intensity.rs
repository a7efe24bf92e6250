//! `intensity_rising`: one alert for the machine, which names the most likely element.

use std::fmt::Write as _;

use wearline_models::intensity::Trend;
use wearline_schemas::plant::{Clock, IntensityAlert};
use wearline_schemas::{Action, Rule, Severity, Time};

use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::context::MachineContext;
use crate::format::{format_number, format_time, imperative};
use crate::name::Name;
use crate::timeline::FailureHistory;

/// A message names at most this many elements to check.
const NAMED_SUSPECTS: usize = 6;

/// An alarm for a rising failure rate, and the element that it is attributed to.
pub(crate) struct Suspect<'a> {
    pub element: Option<&'a Name>,
    /// The failure history that raised the alarm: the element's own, or else the machine's.
    pub history: &'a FailureHistory,
    is_machine_wide: bool,
}

/// `None` without an alarm. An element with its own alarm ranks before one that only fails most often.
pub(crate) fn suspect<'a>(context: &MachineContext<'a>) -> Option<Suspect<'a>> {
    let (downtime_state, rule) = (context.clocks.timeline.present(), context.profile.intensity.alert);
    let (statistics, hours) = (&*downtime_state.statistics, downtime_state.operating.hours());
    let is_machine_wide = statistics.machine.is_alarmed(rule, hours);
    let is_any_alarmed = is_machine_wide || statistics.in_service().any(|(_, history)| history.is_alarmed(rule, hours));
    if !is_any_alarmed || downtime_state.is_retired() {
        return None;
    }
    let suspects = statistics.suspects(rule, hours);
    let mut ranked = suspects.iter().map(|(name, _)| *name).chain(statistics.in_service().map(|(name, _)| name));
    Some(match ranked.find(|name| statistics.elements[*name].is_alarmed(rule, hours)) {
        Some(name) => Suspect { element: Some(name), history: &statistics.elements[name], is_machine_wide },
        None => {
            Suspect { element: suspects.first().map(|(name, _)| *name), history: &statistics.machine, is_machine_wide }
        }
    })
}

/// The due date with its earliest and latest bounds. A steady rate has no date, except with `alert = "chart"`.
pub(crate) fn due_by_intensity(
    history: &FailureHistory,
    context: &MachineContext,
) -> Option<(Time, Option<Time>, Option<Time>)> {
    let date = |hours| context.clocks.date(Clock::Operating, hours);
    match context.profile.intensity.alert {
        IntensityAlert::Change => {
            let rise = history.intensity.rise(context.clocks.timeline.present().operating.hours())?;
            Some((date(rise.due_hours)?, date(rise.earliest_hours), date(rise.latest_hours)))
        }
        IntensityAlert::Chart => Some((date(history.intensity.chart().due_hours?)?, None, None)),
    }
}

/// A rate that has grown over the whole history calls for an overhaul, and a recent change for a repair.
pub(crate) fn work_for(history: &FailureHistory, context: &MachineContext) -> Action {
    let shape = history.intensity.shape(context.clocks.timeline.present().operating.hours());
    if shape.is_some_and(|shape| shape.trend == Trend::Ageing) { Action::Overhaul } else { Action::Repair }
}

impl AlertEvaluator<'_> {
    pub(crate) fn evaluate_intensity(&mut self, context: &MachineContext, time: Time) {
        let (downtime_state, rule) = (context.clocks.timeline.present(), context.profile.intensity.alert);
        let is_alarmed = |history: &FailureHistory| history.is_alarmed(rule, downtime_state.operating.hours());
        let open = self.states.open().next().filter(|(key, _)| key.rule == Rule::IntensityRising);
        if let Some((element, raised)) = open.map(|(_, alert)| (alert.element.clone(), alert.time)) {
            let history = element.as_deref().and_then(|name| downtime_state.statistics.elements.get(name));
            // After the named element is replaced, an alarm that continues belongs to another element.
            let was_replaced = history.is_some_and(|history| history.renewed >= Some(raised))
                && suspect(context).is_none_or(|suspect| suspect.element.map(|name| &**name) != element.as_deref());
            if !was_replaced && (is_alarmed(&downtime_state.statistics.machine) || history.is_some_and(is_alarmed)) {
                return;
            }
            let renewed = downtime_state.statistics.machine.renewed.max(history.and_then(|history| history.renewed));
            let cleared = |_| match renewed.filter(|renewed| *renewed >= raised.min(time)) {
                Some(_) => "After this maintenance, the failure rate is judged afresh.".to_owned(),
                None => "The failure rate is no longer raised.".to_owned(),
            };
            let key = AlertKey { rule: Rule::IntensityRising, element: element.as_deref(), name: None };
            self.apply(Evaluation::at(time, key, ConditionStatus::NotMet), Severity::Warning, String::new, cleared);
        }
        if let Some(suspect) = suspect(context) {
            let key =
                AlertKey { rule: Rule::IntensityRising, element: suspect.element.map(|name| &**name), name: None };
            let zone = &self.plant.zone;
            let raised = || evidence(&suspect, context) + &advice(&suspect, context, zone);
            self.apply(Evaluation::at(time, key, ConditionStatus::Met), Severity::Warning, raised, |_| String::new());
        }
    }
}

fn evidence(suspect: &Suspect, context: &MachineContext) -> String {
    let downtime_state = context.clocks.timeline.present();
    let (who, history) = match suspect.element.filter(|_| !suspect.is_machine_wide) {
        Some(element) => (&**element, suspect.history),
        None => ("the machine", &downtime_state.statistics.machine),
    };
    let (hours, chart) = (downtime_state.operating.hours(), history.intensity.chart());
    let known = |value: Option<f64>| value.map_or_else(|| "unknown".to_owned(), format_number);
    let mut text = match history
        .intensity
        .rise(hours)
        .filter(|_| context.profile.intensity.alert == IntensityAlert::Change)
    {
        Some(rise) => format!(
            "The failure rate of {who} has risen: its last {} failures came every {} operating hours, against {} before",
            rise.failures,
            format_number(1.0 / rise.after_per_hour),
            format_number(1.0 / rise.before_per_hour),
        ),
        None => format!(
            "The failure intensity of {who} has passed its control limit: at failure {} it is {} an hour, against a mean \
             of {} and a limit of {}",
            history.failures,
            known(chart.per_hour),
            known(chart.mean),
            known(chart.ucl),
        ),
    };
    if let Some(shape) = history.intensity.shape(hours) {
        let _ = write!(text, " (β {:.2}, {})", shape.beta, shape.trend.as_str());
    }
    text + "."
}

fn advice(suspect: &Suspect, context: &MachineContext, zone: &jiff::tz::TimeZone) -> String {
    let downtime_state = context.clocks.timeline.present();
    let mut suspects =
        downtime_state.statistics.suspects(context.profile.intensity.alert, downtime_state.operating.hours());
    suspects.sort_by_key(|(name, _)| Some(*name) != suspect.element);
    let total: f64 = suspects.iter().map(|(_, per_hour)| per_hour).sum();
    let mut text = String::new();
    if suspects.len() > 1 {
        let share = |(name, per_hour): &(&Name, f64)| format!("{name} ({:.0}%)", 100.0 * per_hour / total);
        let order: Vec<String> = suspects.iter().take(NAMED_SUSPECTS).map(share).collect();
        let _ = write!(text, " Check in this order, with each one's share of recent failures: {}.", order.join(", "));
    }
    let (work, what) =
        (imperative(work_for(suspect.history, context)), suspect.element.map_or("the machine", |name| name));
    let _ = match due_by_intensity(suspect.history, context).filter(|(due, ..)| *due > context.clocks.now) {
        Some((due, ..)) => write!(text, " {work} {what} by {}.", format_time(due, zone)),
        None => write!(text, " {work} {what} at the next chance."),
    };
    text
}
