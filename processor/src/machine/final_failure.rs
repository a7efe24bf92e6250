//! Finds the failure that ended a life. A stop after which the same part went on wearing did not.
//!
//! A stop's length is no evidence, since a failure may be logged with none. What counts is what follows the stop, and
//! whether the part has come through many like it.

use std::collections::BTreeSet;

use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::clocks::Clocks;
use crate::timeline::Outage;
use crate::wear::{DegradationPath, Sample};

/// Only a failure in the last tenth of a life's readings, or after them, can have ended it.
const FINAL_PART_DIVISOR: i64 = 10;
/// A part that ran for longer after a stop had survived it, unless its readings show that it stood still.
const SURVIVAL_HOURS: f64 = 24.0;
/// A replacement belongs to a routine stop only if the machine ran for no longer than this between them. More is
/// allowed where the log does not say when it ran again.
const ENTRY_DELAY_HOURS: f64 = 0.25;
const ENTRY_DELAY_HOURS_WITHOUT_END: f64 = 1.0;
/// A change shows if it is this many times the noise, and this share of the life's wear so far.
const VISIBLE_DEVIATIONS: f64 = 4.0;
const VISIBLE_SHARE: f64 = 0.01;
/// Wear has stopped if it advances at under this share of its earlier speed.
const STANDSTILL_SHARE: f64 = 0.25;
/// Readings have ceased if this many are missing.
const MISSED_READINGS: f64 = 3.0;

/// The failures of one element, and those that name none.
pub(crate) struct ElementFailures<'a> {
    outages: &'a [(Outage, bool)],
    element: &'a str,
    clocks: &'a Clocks<'a>,
    /// For the stops that name no element, and for those that name this one.
    survived: [SurvivedStops<'a>; 2],
    life_count: usize,
}

/// Stops that came well before the end of a life.
#[derive(Default)]
struct SurvivedStops<'a> {
    count: usize,
    reasons: BTreeSet<Option<&'a str>>,
}

impl<'a> ElementFailures<'a> {
    /// `lives` are all the lives of one parameter that are at hand.
    pub(crate) fn new<'p>(
        outages: &'a [(Outage, bool)],
        element: &'a str,
        lives: impl IntoIterator<Item = &'p DegradationPath>,
        clocks: &'a Clocks<'a>,
    ) -> ElementFailures<'a> {
        let mut failures = ElementFailures { outages, element, clocks, survived: Default::default(), life_count: 0 };
        for path in lives {
            failures.life_count += 1;
            for (outage, _) in between(outages, path.first.time, Some(final_part(path))) {
                if failures.concerns(outage) {
                    let survived = &mut failures.survived[usize::from(outage.element.is_some())];
                    survived.count += 1;
                    survived.reasons.insert(outage.reason.as_deref());
                }
            }
        }
        failures
    }

    /// The start of the failure that ended a life. `end` is the replacement, if there has been one.
    pub(crate) fn final_failure(&self, path: &DegradationPath, end: Option<Time>) -> Option<Time> {
        let stops = between(self.outages, final_part(path), end);
        let last_stop = stops.last()?.0.start;
        let fatal = stops.iter().filter(|(outage, is_over)| {
            let resumed = if *is_over { outage.end } else { outage.start };
            let resumed = if outage.is_date_only { resumed.max(outage.start + Span::from_days(1)) } else { resumed };
            self.concerns(outage) && self.has_ended_life(outage, resumed, last_stop, path, end)
        });
        let rank = |outage: &&Outage| (outage.element.is_none(), (outage.start - path.last().time).micros().abs());
        fatal.map(|(outage, _)| outage).min_by_key(rank).map(|outage| outage.start)
    }

    fn concerns(&self, outage: &Outage) -> bool {
        outage.counted && outage.element.as_deref().is_none_or(|name| name == self.element)
    }

    /// Whether such stops, like jams, mostly leave the part in place. A new reason sets a stop apart, unless reasons
    /// are free text that seldom repeats.
    fn is_routine(&self, outage: &Outage) -> bool {
        let SurvivedStops { count, reasons } = &self.survived[usize::from(outage.element.is_some())];
        *count > self.life_count && (reasons.contains(&outage.reason.as_deref()) || 4 * reasons.len() > *count)
    }

    fn has_ended_life(
        &self,
        outage: &Outage,
        resumed: Time,
        last_stop: Time,
        path: &DegradationPath,
        end: Option<Time>,
    ) -> bool {
        let operating = |time| self.clocks.read(Clock::Operating, time);
        let run_until = |time| operating(time) - operating(resumed);
        // A machine that stops again has run in between.
        if run_until(last_stop) > SURVIVAL_HOURS {
            return false;
        }
        let before = &path.samples[..path.samples.partition_point(|sample| sample.time <= outage.start)];
        let after = &path.samples[path.samples.partition_point(|sample| sample.time <= resumed)..];
        if let Some(goes_on) = goes_on_wearing(before, after, path.noise) {
            return !goes_on;
        }
        let (is_routine, has_end) = (self.is_routine(outage), resumed > outage.start);
        if let Some(last) = after.last() {
            return !is_routine && run_until(last.time) <= SURVIVAL_HOURS;
        }
        let Some(end) = end else { return !is_routine };
        let longest_run = match (is_routine, has_end) {
            (true, true) => ENTRY_DELAY_HOURS,
            (true, false) => ENTRY_DELAY_HOURS_WITHOUT_END,
            (false, true) => SURVIVAL_HOURS,
            (false, false) => f64::INFINITY,
        };
        run_until(end) <= longest_run || outage.start == last_stop && ceased_at(outage.start, before, run_until(end))
    }
}

fn final_part(path: &DegradationPath) -> Time {
    let last = path.last().time;
    last - Span::from_micros((last - path.origin()).micros() / FINAL_PART_DIVISOR)
}

/// The outages that start in this period, including its ends.
fn between(outages: &[(Outage, bool)], from: Time, to: Option<Time>) -> &[(Outage, bool)] {
    let later = &outages[outages.partition_point(|(outage, _)| outage.start < from)..];
    &later[..later.partition_point(|(outage, _)| to.is_none_or(|to| outage.start <= to))]
}

/// Whether the readings ended with this stop, although several more were due in the `hours` that followed.
fn ceased_at(stop: Time, before: &[Sample], hours: f64) -> bool {
    let [first, .., last] = before[before.len().saturating_sub(8)..] else { return false };
    let interval = (last.time - first.time).hours() / (before.len().min(8) - 1) as f64;
    (stop - last.time).hours() <= 2.0 * interval && hours > MISSED_READINGS * interval
}

/// `None` if the readings after a stop are too few or too noisy to tell.
fn goes_on_wearing(before: &[Sample], after: &[Sample], noise: f64) -> Option<bool> {
    let ([first, .., last], [from, _, .., to]) = (before, after) else { return None };
    let (worn, hours) = (last.value - first.value, (to.time - from.time).hours());
    let advance = worn.signum() * slope(after)? * hours;
    let expected = worn.signum() * slope(&before[(before.len() * 3 / 4).min(before.len() - 2)..])? * hours;
    let visible = VISIBLE_DEVIATIONS * noise;
    if expected > visible.max(VISIBLE_SHARE * worn.abs()) {
        Some(advance > STANDSTILL_SHARE * expected)
    } else {
        (advance > visible.max(STANDSTILL_SHARE * expected.abs())).then_some(true)
    }
}

/// By least squares, for each hour.
fn slope(samples: &[Sample]) -> Option<f64> {
    let first = samples.first()?;
    let hours = |sample: &Sample| (sample.time - first.time).hours();
    let mean = samples.iter().map(hours).sum::<f64>() / samples.len() as f64;
    let spread: f64 = samples.iter().map(|sample| (hours(sample) - mean) * (hours(sample) - mean)).sum();
    let product: f64 = samples.iter().map(|sample| (hours(sample) - mean) * (sample.value - first.value)).sum();
    (spread > 0.0).then(|| product / spread)
}
