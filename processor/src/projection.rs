//! Puts a machine's figures together: each element's, their ranking, and the verdict.

use std::collections::BTreeMap;

use wearline_models::wear::{Interval, earliest_of};
use wearline_schemas::plant::{Clock, IntensityAlert};
use wearline_schemas::{
    Action, Basis, Chart, ElementProjection, Projection, Reliability, Rule, Span, Time, content_id,
};

use crate::Name;
use crate::alerts::{Book, due_by_intensity, suspect, work_for};
use crate::plant::Plant;
use crate::state::to_bytes;
use crate::timeline::Account;
use crate::wear::{Outlook, Surroundings};
use crate::wording::{imperative, moment, quantity};

/// Stands for an edge of an interval that is too far off to have a date.
const UNDATED_HOURS: f64 = 1e6;

/// Work that is due, and why.
#[derive(Clone, Copy)]
struct Need<'a> {
    due: Time,
    earliest: Option<Time>,
    latest: Option<Time>,
    work: Action,
    element: Option<&'a Name>,
    /// `None` if the cause is the failure rate.
    wear: Option<&'a Outlook>,
}

impl<'a> Need<'a> {
    fn of_wear(outlook: &'a Outlook) -> Option<Need<'a>> {
        let (figures, work) = (&outlook.figures, outlook.spec.settings.work);
        let (due, earliest, latest) = (figures.due?, figures.earliest, figures.latest);
        Some(Need { due, earliest, latest, work, element: Some(&outlook.element), wear: Some(outlook) })
    }

    fn of_intensity(account: &Account, element: Option<&'a Name>, around: &Surroundings) -> Option<Need<'a>> {
        let (due, earliest, latest) = due_by_intensity(account, around)?;
        Some(Need { due, earliest, latest, work: work_for(account, around), element, wear: None })
    }

    /// The first of several, with an interval that allows for any of them coming first.
    fn first_of(needs: &[Need<'a>], now: Time) -> Option<Need<'a>> {
        let first = *needs.iter().min_by_key(|need| need.due)?;
        if needs.len() == 1 || first.earliest.is_none() {
            return Some(first);
        }
        let hours = |time: Time| (time - now).hours();
        let interval = |need: &Need| Interval {
            due: hours(need.due),
            earliest: hours(need.earliest.unwrap_or(need.due)),
            latest: need.latest.map_or(UNDATED_HOURS, hours),
        };
        let joint = earliest_of(&needs.iter().map(interval).collect::<Vec<_>>())?;
        let date =
            |hours: f64| (now + Span::from_hours(hours) + Span::from_micros(500_000)).floor(Span::from_seconds(1));
        let latest = (joint.latest < 0.4 * UNDATED_HOURS).then(|| date(joint.latest).max(first.due));
        Some(Need { earliest: Some(date(joint.earliest).min(first.due)), latest, ..first })
    }

    fn basis(&self) -> Basis {
        if self.wear.is_some() { Basis::Wear } else { Basis::Intensity }
    }

    fn verdict(&self, plant: &Plant, now: Time) -> String {
        let (work, what) = (imperative(self.work), self.element.map_or("the machine", |name| name));
        let date = moment(self.due, &plant.zone);
        let cause = self.wear.and_then(|outlook| {
            Some((&outlook.figures.parameter, quantity(outlook.gauge?.maintain_at, outlook.figures.unit.as_deref())))
        });
        match (cause, self.due > now) {
            (Some((parameter, level)), true) => format!("{work} {what} by {date}, when {parameter} reaches {level}."),
            (Some((parameter, level)), false) => {
                format!("{work} {what} now: {parameter} was due at {level} on {date}.")
            }
            (None, true) => format!("{work} {what} by {date}: its failure rate is rising."),
            (None, false) => format!("{work} {what} now: its rising failure rate has called for it since {date}."),
        }
    }
}

pub(crate) fn project(
    machine: &str,
    outlooks: Vec<Outlook>,
    alerts: &Book,
    usage: Option<f64>,
    plant: &Plant,
    around: &Surroundings,
) -> Projection {
    let (accounts, now) = (&around.clocks.timeline.present().accounts, around.clocks.now);
    let needs = needs(&outlooks, around);
    let firsts = needs.chunk_by(|one, next| one.element == next.element).filter_map(|needs| Need::first_of(needs, now));
    let firsts: Vec<Need> = firsts.collect();
    let first = Need::first_of(&firsts, now);
    let mut projection = Projection {
        machine: machine.to_owned(),
        time: now,
        due: first.map(|need| need.due),
        earliest: first.and_then(|need| need.earliest),
        latest: first.and_then(|need| need.latest),
        element: first.and_then(|need| need.element).map(|name| name.to_string()),
        basis: first.map(|need| need.basis()),
        verdict: first.map(|need| need.verdict(plant, now)),
        reliability: reliability(&accounts.machine, None, around),
        usage,
        alerts: alerts.open().map(|(_, alert)| alert.clone()).collect(),
        ..Projection::default()
    };
    let mut elements: BTreeMap<Name, ElementProjection> = BTreeMap::new();
    let no_failures = Account::default();
    for name in accounts.elements.keys().chain(outlooks.iter().map(|outlook| &outlook.element)) {
        elements.entry(name.clone()).or_insert_with(|| {
            let need = firsts.binary_search_by_key(&Some(name), |need| need.element).ok().map(|at| firsts[at]);
            element(name, need, reliability(accounts.elements.get(name).unwrap_or(&no_failures), Some(name), around))
        });
    }
    for outlook in outlooks {
        elements.entry(outlook.element).and_modify(|element| element.parameters.push(outlook.figures));
    }
    projection.elements = elements.into_values().collect();
    projection
        .elements
        .sort_by(|one, other| urgency(one).partial_cmp(&urgency(other)).unwrap_or(std::cmp::Ordering::Equal));
    add_symptom_verdict(&mut projection, alerts, plant);
    projection.id = content_id(&[&to_bytes(&projection, Vec::with_capacity(2048))]);
    projection
}

/// Sorted by element.
fn needs<'a>(outlooks: &'a [Outlook], around: &Surroundings<'a>) -> Vec<Need<'a>> {
    let accounts = &around.clocks.timeline.present().accounts;
    let mut needs: Vec<Need> = outlooks.iter().filter_map(Need::of_wear).collect();
    needs
        .extend(accounts.elements.iter().filter_map(|(name, account)| Need::of_intensity(account, Some(name), around)));
    // The machine's own date counts where no element's explains it.
    let is_explained = needs.iter().any(|need| need.wear.is_none());
    if !is_explained && let Some(mut need) = Need::of_intensity(&accounts.machine, None, around) {
        need.element = match around.profile.intensity.alert {
            IntensityAlert::Change => suspect(around).and_then(|suspect| suspect.element),
            rule => {
                accounts.suspects(rule, around.clocks.timeline.present().operating.hours()).first().map(|first| first.0)
            }
        };
        needs.push(need);
    }
    needs.sort_by_key(|need| need.element);
    needs
}

fn element(name: &str, need: Option<Need>, reliability: Reliability) -> ElementProjection {
    ElementProjection {
        element: name.to_owned(),
        due: need.map(|need| need.due),
        earliest: need.and_then(|need| need.earliest),
        latest: need.and_then(|need| need.latest),
        basis: need.map(|need| need.basis()),
        work: need.map(|need| need.work.as_str().to_owned()),
        reliability,
        parameters: Vec::new(),
    }
}

/// Those with a date come first, then the most worn, then those that fail the most.
fn urgency(element: &ElementProjection) -> impl PartialOrd {
    let wear = element.parameters.iter().filter_map(|parameter| parameter.wear).fold(0.0, f64::max);
    (element.due.unwrap_or(Time::MAX), -wear, std::cmp::Reverse(element.reliability.failures))
}

/// A fault that is here now goes before work that is yet to come. Of several, the heaviest work is named.
fn add_symptom_verdict(projection: &mut Projection, alerts: &Book, plant: &Plant) {
    let faults = alerts.open().filter(|(subject, _)| subject.rule == Rule::Symptom).filter_map(|(subject, _)| {
        let rules = plant.symptoms_of(&projection.machine, subject.element?);
        Some((subject.element?, rules.into_iter().find(|rule| Some(rule.name.as_str()) == subject.name)?))
    });
    let Some((name, rule)) = faults.min_by_key(|(_, rule)| rule.verdict) else { return };
    if let Some(element) = projection.elements.iter_mut().find(|element| element.element == name) {
        element.work.get_or_insert_with(|| rule.verdict.as_str().to_owned());
    }
    if projection.due.is_none_or(|due| due > projection.time) {
        projection.verdict =
            Some(format!("{} {name} now: it shows the signs of {}.", imperative(rule.verdict), rule.name));
    }
}

fn reliability(account: &Account, element: Option<&str>, around: &Surroundings) -> Reliability {
    let ledger = around.clocks.timeline.present();
    let losses = ledger.losses(account, element);
    let (operating_hours, downtime_hours) = (ledger.operating.hours(), losses.downtime.hours());
    let (chart, shape) = (account.intensity.chart(), account.intensity.shape(operating_hours));
    let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
    Reliability {
        failures: account.failures,
        micro_stops: losses.micro_stops,
        operating_hours,
        downtime_hours,
        mtbf_hours: ratio(operating_hours, account.failures as f64).filter(|hours| *hours > 0.0),
        mttr_hours: ratio(losses.repair_time.hours(), losses.repairs as f64),
        availability: ratio(operating_hours, operating_hours + downtime_hours),
        windowed_per_hour: account.windowed_per_hour(ledger.operating, around.profile.intensity.window),
        beta: shape.map(|shape| shape.beta),
        trend: shape.map(|shape| shape.trend.as_str().to_owned()),
        chart: Chart {
            per_hour: chart.per_hour,
            mean: chart.mean,
            moving_range: chart.moving_range,
            ucl: chart.ucl,
            due: chart.due_hours.and_then(|hours| around.clocks.date(Clock::Operating, hours)),
        },
    }
}
