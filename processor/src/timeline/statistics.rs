//! Failure statistics of a machine and of each of its elements.

use std::collections::{BTreeMap, VecDeque};

use minicbor::{Decode, Encode};
use wearline_models::intensity::Intensity;
use wearline_models::planning::diagnosis::check_order;
use wearline_schemas::plant::IntensityAlert;
use wearline_schemas::{Action, Span, Time};

use crate::name::Name;

const MAX_RECENT_FAILURES: usize = 128;
/// Past this many causes, a new reason is counted under its element alone.
const MAX_CAUSES: usize = 256;

/// Failures that overlap, touch or lie within the merge gap, taken as one.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Outage {
    #[cbor(n(0), default)]
    pub start: Time,
    /// The end of its latest part so far.
    #[cbor(n(1), default)]
    pub end: Time,
    /// The machine's operating time at its start.
    #[cbor(n(2), default)]
    pub operating: Span,
    #[n(3)]
    pub element: Option<Name>,
    #[n(4)]
    pub reason: Option<Name>,
    /// The union of its parts.
    #[cbor(n(5), default)]
    pub length: Span,
    /// The part of `length` in which the machine should have run.
    #[cbor(n(6), default)]
    pub downtime: Span,
    #[cbor(n(7), default)]
    pub in_working_time: bool,
    #[cbor(n(8), default)]
    pub end_was_lost: bool,
    /// It has been counted as a failure.
    #[cbor(n(9), default)]
    pub counted: bool,
    /// Only its day is known. Such an outage is complete at once, so it is never saved.
    #[cbor(skip)]
    pub is_date_only: bool,
}

/// Time lost to stops.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Losses {
    #[cbor(n(0), default)]
    pub micro_stops: u64,
    #[cbor(n(1), default)]
    pub downtime: Span,
    /// The failures that are over and of known length, and their downtime.
    #[cbor(n(2), default)]
    pub repairs: u64,
    #[cbor(n(3), default)]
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

/// The failures and maintenance of one element, or of the whole machine.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct FailureHistory {
    #[cbor(n(0), default)]
    pub failures: u64,
    /// Of every outage but the latest, which may still grow.
    #[cbor(n(1), default)]
    pub losses: Losses,
    #[cbor(n(2), default)]
    pub intensity: Intensity,
    /// The start and the operating time of the latest failures.
    #[cbor(n(3), default)]
    pub recent: VecDeque<(Time, Span)>,
    #[n(4)]
    pub renewed: Option<Time>,
    #[n(5)]
    pub inspected: Option<Time>,
    /// The latest retirement, unless a renewal has ended it.
    #[n(6)]
    pub retired: Option<Time>,
}

impl FailureHistory {
    pub(crate) fn is_alarmed(&self, rule: IntensityAlert, now_hours: f64) -> bool {
        match rule {
            IntensityAlert::Change => self.intensity.rise(now_hours).is_some(),
            IntensityAlert::Chart => self.intensity.chart_alarm(),
        }
    }

    /// The failure rate over the last `window` of operating time. If that holds more failures than are stored, the rate
    /// over the stored ones.
    pub(crate) fn windowed_per_hour(&self, operating: Span, window: Span) -> Option<f64> {
        let inside = self.recent.len() - self.recent.partition_point(|(_, at)| *at <= operating - window);
        let (failures, span) = match self.recent.front() {
            Some((_, oldest)) if inside == MAX_RECENT_FAILURES => (inside - 1, operating - *oldest),
            _ => (inside, window.min(operating)),
        };
        (span > Span::ZERO).then(|| failures as f64 / span.hours())
    }

    fn count(&mut self, outage: &Outage) {
        self.failures += 1;
        if self.recent.len() == MAX_RECENT_FAILURES {
            self.recent.pop_front();
        }
        self.recent.push_back((outage.start, outage.operating));
    }
}

pub(super) type Causes = BTreeMap<(Option<Name>, Option<Name>), (u64, Span)>;

/// `[limits] parameters` bounds the number of elements.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct FailureStatistics {
    #[cbor(n(0), default)]
    pub machine: FailureHistory,
    #[cbor(n(1), default)]
    pub elements: BTreeMap<Name, FailureHistory>,
    /// Failures and downtime by element and reason.
    #[cbor(n(2), default)]
    pub causes: Causes,
    /// The operating hour at which the whole machine was last renewed.
    #[cbor(n(3), default)]
    renewed_hours: f64,
}

impl FailureStatistics {
    pub(crate) fn count_failure(&mut self, outage: &Outage) {
        self.machine.count(outage);
        match &outage.element {
            Some(name) => {
                let element = history_of(&mut self.elements, name, self.renewed_hours);
                element.count(outage);
                self.machine.intensity.push_with(&mut element.intensity, outage.operating.hours());
            }
            None => self.machine.intensity.push(outage.operating.hours()),
        }
    }

    /// Attributes to an element a failure that is already counted for the machine.
    pub(crate) fn attribute_to(&mut self, name: &Name, outage: &Outage) {
        let element = history_of(&mut self.elements, name, self.renewed_hours);
        element.count(outage);
        self.machine.intensity.clone().push_with(&mut element.intensity, outage.operating.hours());
    }

    /// Counts an outage that arrives after its time was finalised. The intensity models need failures in order, so they
    /// leave it out.
    pub(crate) fn count_late(&mut self, outage: &Outage) {
        if outage.counted {
            self.machine.failures += 1;
            if let Some(name) = &outage.element {
                history_of(&mut self.elements, name, self.renewed_hours).failures += 1;
            }
        }
        self.close(outage);
    }

    pub(crate) fn close(&mut self, outage: &Outage) {
        self.machine.losses.add(outage, true);
        if let Some(name) = outage.element.as_ref().filter(|_| outage.in_working_time) {
            history_of(&mut self.elements, name, self.renewed_hours).losses.add(outage, true);
        }
        add_cause(&mut self.causes, outage);
    }

    pub(crate) fn note_work(&mut self, action: Action, element: Option<&Name>, time: Time) {
        // Work on a sensor and routine work say nothing about the element, so they put off no inspection.
        if matches!(action, Action::Calibrate | Action::Service) {
            return;
        }
        if action == Action::Retire {
            return self.retire(element, time);
        }
        let history = self.history_mut(element);
        history.inspected = history.inspected.max(Some(time));
        if action.starts_a_life() {
            history.renewed = history.renewed.max(Some(time));
            history.retired.take_if(|retired| *retired <= time);
            self.machine.retired.take_if(|retired| *retired <= time);
        }
    }

    /// A renewal at the same time or later wins, whichever is noted first. Any renewal brings back a machine, but an
    /// element only one that names it: an overhaul of the machine does not fit a part that was removed for good.
    fn retire(&mut self, element: Option<&Name>, time: Time) {
        let of_elements = self.elements.values().filter(|_| element.is_none()).filter_map(|each| each.renewed).max();
        let history = self.history_mut(element);
        if history.renewed.max(of_elements) < Some(time) {
            history.retired = history.retired.max(Some(time));
        }
    }

    /// Whether the machine is retired, or else this element of it.
    pub(crate) fn is_retired(&self, element: Option<&str>) -> bool {
        let own = || element.and_then(|name| self.elements.get(name)?.retired);
        self.machine.retired.or_else(own).is_some()
    }

    /// The elements that have not been retired by name.
    pub(crate) fn in_service(&self) -> impl Iterator<Item = (&Name, &FailureHistory)> {
        self.elements.iter().filter(|(_, history)| history.retired.is_none())
    }

    fn history_mut(&mut self, element: Option<&Name>) -> &mut FailureHistory {
        match element {
            Some(name) => history_of(&mut self.elements, name, self.renewed_hours),
            None => &mut self.machine,
        }
    }

    /// Restarts change detection after a replacement. The machine's own detector restarts only if the element caused
    /// its alarm or all of its failures. Otherwise a plant that swaps some part at every failure could never alarm.
    pub(crate) fn restart(&mut self, element: Option<&Name>, hours: f64, rule: IntensityAlert) {
        let Some(name) = element else {
            self.renewed_hours = hours;
            self.elements.values_mut().for_each(|history| history.intensity.restart(hours));
            return self.machine.intensity.restart(hours);
        };
        let is_first_suspect = self.suspects(rule, hours).first().is_none_or(|suspect| suspect.0 == name);
        let history = history_of(&mut self.elements, name, self.renewed_hours);
        let is_cause = self.machine.is_alarmed(rule, hours) && (is_first_suspect || history.is_alarmed(rule, hours));
        if is_cause || (history.failures > 0 && history.failures == self.machine.failures) {
            self.machine.intensity.restart(hours);
        }
        history.intensity.restart(hours);
    }

    /// The elements that have failed lately, with their failures per hour, in the order in which to check them.
    pub(crate) fn suspects(&self, rule: IntensityAlert, now_hours: f64) -> Vec<(&Name, f64)> {
        let rise = self.rise_to_explain(now_hours).filter(|_| rule == IntensityAlert::Change);
        let oldest_recent = || self.machine.recent.iter().rev().nth(20).map_or(0.0, |(_, operating)| operating.hours());
        let since_hours = rise.unwrap_or_else(oldest_recent);
        let rates = self.in_service().map(|(name, each)| (name, each.intensity.per_hour_since(since_hours, now_hours)));
        let rates: Vec<_> = rates.filter(|(_, per_hour)| *per_hour > 0.0).collect();
        let weights: Vec<f64> = rates.iter().map(|(_, per_hour)| *per_hour).collect();
        check_order(&weights).into_iter().map(|at| rates[at]).collect()
    }

    fn rise_to_explain(&self, now_hours: f64) -> Option<f64> {
        let mut statistics = std::iter::once(&self.machine).chain(self.elements.values());
        statistics.find_map(|history| history.intensity.rise(now_hours)).map(|rise| rise.since_hours)
    }
}

pub(crate) fn add_cause(causes: &mut Causes, outage: &Outage) {
    if !outage.counted {
        return;
    }
    let mut key = (outage.element.clone(), outage.reason.clone());
    if causes.len() >= MAX_CAUSES && !causes.contains_key(&key) {
        key.1 = None;
    }
    let (failures, downtime) = causes.entry(key).or_default();
    *failures += 1;
    *downtime = *downtime + outage.downtime;
}

fn history_of<'a>(
    elements: &'a mut BTreeMap<Name, FailureHistory>,
    name: &Name,
    renewed_hours: f64,
) -> &'a mut FailureHistory {
    elements.entry(name.clone()).or_insert_with(|| {
        let mut history = FailureHistory::default();
        history.intensity.restart(renewed_hours);
        history
    })
}
