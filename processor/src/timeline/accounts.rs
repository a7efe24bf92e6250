//! The totals of a machine and of each of its elements.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use wearline_models::intensity::Intensity;
use wearline_models::planning::diagnosis::check_order;
use wearline_schemas::plant::IntensityAlert;
use wearline_schemas::{Action, Span, Time};

use crate::Name;

const MOST_RECENT_FAILURES: usize = 128;
/// Past this many causes, a new reason is counted under its element alone.
const MOST_CAUSES: usize = 256;

/// Failures that overlap, touch or lie within the merge gap, taken as one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outage {
    pub start: Time,
    /// The end of its latest part so far.
    pub end: Time,
    /// The machine's operating time at its start.
    pub operating: Span,
    pub element: Option<Name>,
    pub reason: Option<Name>,
    /// The union of its parts.
    pub length: Span,
    /// The part of `length` in which the machine should have run.
    pub downtime: Span,
    pub in_working_time: bool,
    pub end_was_lost: bool,
    /// It has been counted as a failure.
    pub counted: bool,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Losses {
    pub micro_stops: u64,
    pub downtime: Span,
    /// The failures that are over and of known length, and their downtime.
    pub repairs: u64,
    pub repair_time: Span,
}

impl Losses {
    pub(crate) fn add(&mut self, outage: &Outage, is_over: bool) {
        if outage.counted {
            self.downtime = self.downtime + outage.downtime;
            if is_over && !outage.end_was_lost {
                self.repairs += 1;
                self.repair_time = self.repair_time + outage.downtime;
            }
        } else if is_over && outage.in_working_time {
            self.micro_stops += 1;
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    pub failures: u64,
    /// Of every outage but the latest, which may yet grow.
    pub losses: Losses,
    pub intensity: Intensity,
    /// The start and the operating time of the latest failures.
    pub recent: VecDeque<(Time, Span)>,
    pub renewed: Option<Time>,
    pub inspected: Option<Time>,
}

impl Account {
    pub(crate) fn is_alarmed(&self, rule: IntensityAlert, now_hours: f64) -> bool {
        match rule {
            IntensityAlert::Change => self.intensity.rise(now_hours).is_some(),
            IntensityAlert::Chart => self.intensity.chart_alarm(),
        }
    }

    /// Over the last `window` of operating time, or over the failures that are remembered if that holds more.
    pub(crate) fn windowed_per_hour(&self, operating: Span, window: Span) -> Option<f64> {
        let inside = self.recent.len() - self.recent.partition_point(|(_, at)| *at <= operating - window);
        let (failures, span) = match self.recent.front() {
            Some((_, oldest)) if inside == MOST_RECENT_FAILURES => (inside - 1, operating - *oldest),
            _ => (inside, window.min(operating)),
        };
        (span > Span::ZERO).then(|| failures as f64 / span.hours())
    }

    fn count(&mut self, outage: &Outage) {
        self.failures += 1;
        if self.recent.len() == MOST_RECENT_FAILURES {
            self.recent.pop_front();
        }
        self.recent.push_back((outage.start, outage.operating));
    }
}

pub(super) type Causes = BTreeMap<(Option<Name>, Option<Name>), (u64, Span)>;

/// The machine bounds the number of elements.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Accounts {
    pub machine: Account,
    pub elements: BTreeMap<Name, Account>,
    /// Failures and downtime by element and reason.
    pub causes: Causes,
    /// The operating hour at which the whole machine was last renewed.
    renewed_hours: f64,
}

impl Accounts {
    pub(crate) fn count_failure(&mut self, outage: &Outage) {
        self.machine.count(outage);
        match &outage.element {
            Some(name) => {
                let element = account_of(&mut self.elements, name, self.renewed_hours);
                element.count(outage);
                self.machine.intensity.push_with(&mut element.intensity, outage.operating.hours());
            }
            None => self.machine.intensity.push(outage.operating.hours()),
        }
    }

    /// Lays to an element a failure that the machine has counted already.
    pub(crate) fn lay_to(&mut self, name: &Name, outage: &Outage) {
        let element = account_of(&mut self.elements, name, self.renewed_hours);
        element.count(outage);
        self.machine.intensity.clone().push_with(&mut element.intensity, outage.operating.hours());
    }

    /// Counts an outage from before the editable past. The charts take failures only in order, so they leave it out.
    pub(crate) fn count_bygone(&mut self, outage: &Outage) {
        if outage.counted {
            self.machine.failures += 1;
            if let Some(name) = &outage.element {
                account_of(&mut self.elements, name, self.renewed_hours).failures += 1;
            }
        }
        self.close(outage);
    }

    pub(crate) fn close(&mut self, outage: &Outage) {
        self.machine.losses.add(outage, true);
        if let Some(name) = outage.element.as_ref().filter(|_| outage.in_working_time) {
            account_of(&mut self.elements, name, self.renewed_hours).losses.add(outage, true);
        }
        add_cause(&mut self.causes, outage);
    }

    pub(crate) fn note_work(&mut self, action: Action, element: Option<&Name>, time: Time) {
        let account = match element {
            Some(name) => account_of(&mut self.elements, name, self.renewed_hours),
            None => &mut self.machine,
        };
        account.inspected = account.inspected.max(Some(time));
        if action.starts_a_life() {
            account.renewed = account.renewed.max(Some(time));
        }
    }

    /// The machine's own comparison restarts only for the element that is to blame. Otherwise a plant that swaps some
    /// part at every failure could never alarm.
    pub(crate) fn restart(&mut self, element: Option<&Name>, hours: f64, rule: IntensityAlert) {
        let Some(name) = element else {
            self.renewed_hours = hours;
            self.elements.values_mut().for_each(|account| account.intensity.restart(hours));
            return self.machine.intensity.restart(hours);
        };
        let is_first_suspect = self.suspects(rule, hours).first().is_none_or(|suspect| suspect.0 == name);
        let account = account_of(&mut self.elements, name, self.renewed_hours);
        let is_to_blame = self.machine.is_alarmed(rule, hours) && (is_first_suspect || account.is_alarmed(rule, hours));
        if is_to_blame || (account.failures > 0 && account.failures == self.machine.failures) {
            self.machine.intensity.restart(hours);
        }
        account.intensity.restart(hours);
    }

    /// The elements that have failed lately, with their failures per hour, in the order in which to check them.
    pub(crate) fn suspects(&self, rule: IntensityAlert, now_hours: f64) -> Vec<(&Name, f64)> {
        let rise = self.rise_to_explain(now_hours).filter(|_| rule == IntensityAlert::Change);
        let oldest_recent = || self.machine.recent.iter().rev().nth(20).map_or(0.0, |(_, operating)| operating.hours());
        let since_hours = rise.unwrap_or_else(oldest_recent);
        let rates =
            self.elements.iter().map(|(name, each)| (name, each.intensity.per_hour_since(since_hours, now_hours)));
        let rates: Vec<_> = rates.filter(|(_, per_hour)| *per_hour > 0.0).collect();
        let weights: Vec<f64> = rates.iter().map(|(_, per_hour)| *per_hour).collect();
        check_order(&weights).into_iter().map(|at| rates[at]).collect()
    }

    fn rise_to_explain(&self, now_hours: f64) -> Option<f64> {
        let mut accounts = std::iter::once(&self.machine).chain(self.elements.values());
        accounts.find_map(|account| account.intensity.rise(now_hours)).map(|rise| rise.since_hours)
    }
}

pub(crate) fn add_cause(causes: &mut Causes, outage: &Outage) {
    if !outage.counted {
        return;
    }
    let mut key = (outage.element.clone(), outage.reason.clone());
    if causes.len() >= MOST_CAUSES && !causes.contains_key(&key) {
        key.1 = None;
    }
    let (failures, downtime) = causes.entry(key).or_default();
    *failures += 1;
    *downtime = *downtime + outage.downtime;
}

fn account_of<'a>(elements: &'a mut BTreeMap<Name, Account>, name: &Name, renewed_hours: f64) -> &'a mut Account {
    elements.entry(name.clone()).or_insert_with(|| {
        let mut account = Account::default();
        account.intensity.restart(renewed_hours);
        account
    })
}
