//! `intensity_rising`: one alert for the machine, laid to the element that is most to blame.

use std::fmt::Write as _;

use wearline_models::intensity::Trend;
use wearline_schemas::plant::{Clock, IntensityAlert};
use wearline_schemas::{Action, Rule, Severity, Time};

use super::{Court, Finding, Hearing, Subject};
use crate::Name;
use crate::timeline::Account;
use crate::wear::Surroundings;
use crate::wording::{figure, imperative, moment};

/// A message names at most this many elements to check.
const NAMED_SUSPECTS: usize = 6;

/// An alarm, and the element that it is laid to.
pub(crate) struct Suspect<'a> {
    pub element: Option<&'a Name>,
    /// The account that is alarmed: the element's own, or else the machine's.
    pub account: &'a Account,
    is_machine_wide: bool,
}

/// An element that is alarmed itself comes before one that merely fails the most.
pub(crate) fn suspect<'a>(around: &Surroundings<'a>) -> Option<Suspect<'a>> {
    let (ledger, rule) = (around.clocks.timeline.present(), around.profile.intensity.alert);
    let (accounts, hours) = (&*ledger.accounts, ledger.operating.hours());
    let is_machine_wide = accounts.machine.is_alarmed(rule, hours);
    if !is_machine_wide && !accounts.elements.values().any(|account| account.is_alarmed(rule, hours)) {
        return None;
    }
    let suspects = accounts.suspects(rule, hours);
    let mut ranked = suspects.iter().map(|(name, _)| *name).chain(accounts.elements.keys());
    Some(match ranked.find(|name| accounts.elements[*name].is_alarmed(rule, hours)) {
        Some(name) => Suspect { element: Some(name), account: &accounts.elements[name], is_machine_wide },
        None => {
            Suspect { element: suspects.first().map(|(name, _)| *name), account: &accounts.machine, is_machine_wide }
        }
    })
}

/// The date, the earliest and the latest. A steady rate gives none, unless the chart is in charge.
pub(crate) fn due_by_intensity(account: &Account, around: &Surroundings) -> Option<(Time, Option<Time>, Option<Time>)> {
    let date = |hours| around.clocks.date(Clock::Operating, hours);
    match around.profile.intensity.alert {
        IntensityAlert::Change => {
            let rise = account.intensity.rise(around.clocks.timeline.present().operating.hours())?;
            Some((date(rise.due_hours)?, date(rise.earliest_hours), date(rise.latest_hours)))
        }
        IntensityAlert::Chart => Some((date(account.intensity.chart().due_hours?)?, None, None)),
    }
}

/// A rate that has grown over the whole history calls for an overhaul, and a recent change for a repair.
pub(crate) fn work_for(account: &Account, around: &Surroundings) -> Action {
    let shape = account.intensity.shape(around.clocks.timeline.present().operating.hours());
    if shape.is_some_and(|shape| shape.trend == Trend::Ageing) { Action::Overhaul } else { Action::Repair }
}

impl Court<'_> {
    pub(crate) fn judge_intensity(&mut self, around: &Surroundings, time: Time) {
        let (ledger, rule) = (around.clocks.timeline.present(), around.profile.intensity.alert);
        let is_alarmed = |account: &Account| account.is_alarmed(rule, ledger.operating.hours());
        let open = self.book.open().next().filter(|(subject, _)| subject.rule == Rule::IntensityRising);
        if let Some((element, raised)) = open.map(|(_, alert)| (alert.element.clone(), alert.time)) {
            let account = element.as_deref().and_then(|name| ledger.accounts.elements.get(name));
            // Once the element that it names is renewed, an alarm that goes on is another's.
            let is_answered = account.is_some_and(|account| account.renewed >= Some(raised))
                && suspect(around).is_none_or(|suspect| suspect.element.map(|name| &**name) != element.as_deref());
            if !is_answered && (is_alarmed(&ledger.accounts.machine) || account.is_some_and(is_alarmed)) {
                return;
            }
            let renewed = ledger.accounts.machine.renewed.max(account.and_then(|account| account.renewed));
            let cleared = |_| match renewed.filter(|renewed| *renewed >= raised.min(time)) {
                Some(_) => "After this maintenance, the failure rate is judged afresh.".to_owned(),
                None => "The failure rate is no longer raised.".to_owned(),
            };
            let subject = Subject { rule: Rule::IntensityRising, element: element.as_deref(), name: None };
            self.hear(Hearing::at(time, subject, Finding::Gone), Severity::Warning, String::new, cleared);
        }
        if let Some(suspect) = suspect(around) {
            let subject =
                Subject { rule: Rule::IntensityRising, element: suspect.element.map(|name| &**name), name: None };
            let zone = &self.plant.zone;
            let raised = || evidence(&suspect, around) + &advice(&suspect, around, zone);
            self.hear(Hearing::at(time, subject, Finding::Holds), Severity::Warning, raised, |_| String::new());
        }
    }
}

fn evidence(suspect: &Suspect, around: &Surroundings) -> String {
    let ledger = around.clocks.timeline.present();
    let (who, account) = match suspect.element.filter(|_| !suspect.is_machine_wide) {
        Some(element) => (&**element, suspect.account),
        None => ("the machine", &ledger.accounts.machine),
    };
    let (hours, chart) = (ledger.operating.hours(), account.intensity.chart());
    let known = |value: Option<f64>| value.map_or_else(|| "unknown".to_owned(), figure);
    let mut text = match account
        .intensity
        .rise(hours)
        .filter(|_| around.profile.intensity.alert == IntensityAlert::Change)
    {
        Some(rise) => format!(
            "The failure rate of {who} has risen: its last {} failures came every {} operating hours, against {} before",
            rise.failures,
            figure(1.0 / rise.after_per_hour),
            figure(1.0 / rise.before_per_hour),
        ),
        None => format!(
            "The failure intensity of {who} has passed its control limit: at failure {} it is {} an hour, against a mean \
             of {} and a limit of {}",
            account.failures,
            known(chart.per_hour),
            known(chart.mean),
            known(chart.ucl),
        ),
    };
    if let Some(shape) = account.intensity.shape(hours) {
        let _ = write!(text, " (β {:.2}, {})", shape.beta, shape.trend.as_str());
    }
    text + "."
}

fn advice(suspect: &Suspect, around: &Surroundings, zone: &jiff::tz::TimeZone) -> String {
    let ledger = around.clocks.timeline.present();
    let mut suspects = ledger.accounts.suspects(around.profile.intensity.alert, ledger.operating.hours());
    suspects.sort_by_key(|(name, _)| Some(*name) != suspect.element);
    let total: f64 = suspects.iter().map(|(_, per_hour)| per_hour).sum();
    let mut text = String::new();
    if suspects.len() > 1 {
        let share = |(name, per_hour): &(&Name, f64)| format!("{name} ({:.0}%)", 100.0 * per_hour / total);
        let order: Vec<String> = suspects.iter().take(NAMED_SUSPECTS).map(share).collect();
        let _ = write!(text, " Check in this order, with each one's share of recent failures: {}.", order.join(", "));
    }
    let (work, what) =
        (imperative(work_for(suspect.account, around)), suspect.element.map_or("the machine", |name| name));
    let _ = match due_by_intensity(suspect.account, around).filter(|(due, ..)| *due > around.clocks.now) {
        Some((due, ..)) => write!(text, " {work} {what} by {}.", moment(due, zone)),
        None => write!(text, " {work} {what} at the next chance."),
    };
    text
}
