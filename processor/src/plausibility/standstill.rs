//! Checks a standstill against other evidence that the machine runs, since the message that ends it can be lost.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::context::MachineContext;
use crate::series::SeriesList;
use crate::time::CurvePoint;
use crate::wear::{DegradationPath, Sample, Thresholds};

/// Wear is checked this often at first, and then whenever the standstill has grown by a tenth.
const CHECK_INTERVAL: Span = Span::from_minutes(60);
const MAX_CHECKED_PARAMETERS: usize = 16;
/// Readings are evidence only if earlier standstills should have had this many windows of them, and had next to none.
const MIN_MISSING_WINDOWS: f64 = 8.0;
const READINGS_IN_A_ROW: u32 = 3;
/// Wear must advance by this many deviations of the noise, and by this share of the span.
const ADVANCE_DEVIATIONS: f64 = 6.0;
const ADVANCE_SPAN: f64 = 0.02;
/// A change this many times faster than the wear before is the machine cooling down or settling.
const SPEED_FACTOR: f64 = 4.0;
/// With no earlier wear to compare with, the advance must outlast the daily cycle.
const UNCOMPARED_HOURS: f64 = 48.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(index_only)]
pub(crate) enum Evidence {
    #[n(0)]
    Usage,
    #[n(1)]
    Readings,
    #[n(2)]
    Wear,
}

/// The machine has been running since `time`, although it was said to stand still.
#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
pub(crate) struct Correction {
    #[n(0)]
    pub time: Time,
    #[n(1)]
    evidence: Evidence,
}

impl Correction {
    pub(crate) fn reason(&self) -> &'static str {
        match self.evidence {
            Evidence::Usage => "its usage counter keeps growing",
            Evidence::Readings => "it sends readings, which it does only while it runs",
            Evidence::Wear => "it keeps wearing",
        }
    }
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct StandstillCheck {
    /// The time of a reading in the machine's open window.
    #[n(0)]
    pub reading: Option<Time>,
    /// The windows with readings while it ran, and while it stood still.
    #[cbor(n(1), default)]
    running_windows: u64,
    #[cbor(n(2), default)]
    standing_windows: u64,
    /// The first of the present standstill's windows with readings, and their number.
    #[n(3)]
    streak: Option<(Time, u32)>,
    #[n(4)]
    checked: Option<Time>,
    #[n(5)]
    latest: Option<Correction>,
    /// What has advanced during a true standstill, as a meter of hours with power on does.
    #[cbor(n(6), default)]
    misleading: Vec<Evidence>,
}

impl StandstillCheck {
    /// Call it when a window of the machine ends. `since` is the start of its standstill, if it stands still.
    pub(crate) fn check(
        &mut self,
        since: Option<Time>,
        now: Time,
        usage: &[CurvePoint],
        series: &SeriesList,
        context: &MachineContext,
    ) -> Option<Correction> {
        self.streak.take_if(|(first, _)| since.is_none_or(|since| since > *first));
        match (self.reading.take(), since) {
            (Some(time), Some(since)) if time > since => {
                self.standing_windows += 1;
                self.streak.get_or_insert((time, 0)).1 += 1;
            }
            (reading, _) => self.running_windows += u64::from(reading.is_some()),
        }
        let since = since.filter(|since| now > *since)?;
        let interval = CHECK_INTERVAL.max(Span::from_micros((now - since).micros() / 10));
        let checks_wear = now - self.checked.map_or(since, |checked| checked.max(since)) >= interval;
        if checks_wear {
            self.checked = Some(now);
        }
        let start_by = |evidence: Evidence| match evidence {
            Evidence::Usage => start_by_usage(usage, since),
            Evidence::Readings => self.start_by_readings(context),
            Evidence::Wear => checks_wear.then(|| start_by_wear(series, since, context)).flatten(),
        };
        let correction = [Evidence::Readings, Evidence::Usage, Evidence::Wear]
            .into_iter()
            .filter(|evidence| !self.misleading.contains(evidence))
            .find_map(|evidence| Some(Correction { time: start_by(evidence)?, evidence }))
            .filter(|_| !context.clocks.timeline.is_in_known_stop(now))?;
        self.standing_windows -= self.streak.take().map_or(0, |(_, count)| u64::from(count)).min(self.standing_windows);
        self.latest =
            Some(Correction { time: correction.time.min(now).max(since + Span::from_seconds(1)), ..correction });
        self.latest
    }

    /// The correction with this time was taken back. `end` is the standstill's true end, if that is news of the present.
    /// Returns whether it was the latest correction.
    pub(crate) fn note_retraction(&mut self, time: Time, end: Option<Time>) -> bool {
        let Some(correction) = self.latest.take_if(|correction| correction.time == time) else { return false };
        self.misleading.extend(end.filter(|end| *end - time > CHECK_INTERVAL).map(|_| correction.evidence));
        true
    }

    fn start_by_readings(&self, context: &MachineContext) -> Option<Time> {
        let (first, count) = self.streak.filter(|(_, count)| *count >= READINGS_IN_A_ROW)?;
        let operating = context.clocks.read(Clock::Operating, first);
        let standing = context.profile.calendar.between(context.clocks.timeline.origin(), first).hours() - operating;
        let expected = self.running_windows as f64 * standing / operating;
        let seen = self.standing_windows.saturating_sub(count.into()) as f64;
        // The present standstill alone proves nothing: a round of measurements can fall into one.
        let is_habit = expected >= MIN_MISSING_WINDOWS && seen <= expected / 20.0 && expected.is_finite();
        (is_habit && context.clocks.timeline.has_stopped_before()).then_some(first)
    }
}

/// The counter must have grown between each of three or more reports, for an hour.
fn start_by_usage(points: &[CurvePoint], since: Time) -> Option<Time> {
    let points = &points[points.partition_point(|point| point.time <= since).saturating_sub(1)..];
    let growing = points.windows(2).rev().take_while(|pair| pair[1].value > pair[0].value).count();
    let [before, first, _, .., last] = points[points.len().saturating_sub(growing + 1)..] else { return None };
    if last.time - first.time < CHECK_INTERVAL {
        return None;
    }
    let hours = (first.value - before.value) / (last.value - first.value) * (last.time - first.time).hours();
    let hours_after_stop = hours - (since - before.time).hours().max(0.0);
    Some((first.time - Span::from_hours(hours_after_stop.max(0.0))).max(before.time))
}

fn start_by_wear(series: &SeriesList, since: Time, context: &MachineContext) -> Option<Time> {
    let trackers = series.all.iter().filter_map(|series| series.tracker.as_deref());
    let wears_by_running = trackers.filter(|tracker| tracker.spec.settings.clock != Clock::Calendar);
    wears_by_running.take(MAX_CHECKED_PARAMETERS).find_map(|tracker| {
        let path = tracker.path(context)?;
        let thresholds = path.thresholds(&tracker.spec.settings).filter(Thresholds::measures_wear)?;
        start_of_advance(&path, &thresholds, since, context)
    })
}

/// When the wear began to advance, if it has done so steadily since the machine was said to stop.
fn start_of_advance(
    path: &DegradationPath,
    thresholds: &Thresholds,
    since: Time,
    context: &MachineContext,
) -> Option<Time> {
    let samples = path.samples_without_steps();
    let (before, during) = samples.split_at(samples.partition_point(|sample| sample.time <= since));
    let (first, last) = (during.first()?.time, during.last()?.time);
    let third = Span::from_micros((last - first).micros() / 3);
    let (early, rest) = during.split_at(during.partition_point(|sample| sample.time <= first + third));
    let (middle, late) = rest.split_at(rest.partition_point(|sample| sample.time < last - third));
    if [early, middle, late].iter().any(|part| part.len() < 2) {
        return None;
    }
    // Hours since the stop, and wear.
    let mean = |part: &[Sample]| {
        let add =
            |sum: (f64, f64), each: &Sample| (sum.0 + (each.time - since).hours(), sum.1 + thresholds.wear(each.value));
        let (hours, wear) = part.iter().fold((0.0, 0.0), add);
        (hours / part.len() as f64, wear / part.len() as f64)
    };
    let [early, middle, late] = [early, middle, late].map(mean);
    let advance = late.1 - early.1;
    let is_steady = advance > ADVANCE_SPAN.max(ADVANCE_DEVIATIONS * path.noise / thresholds.span())
        && (0.05 * advance..0.7 * advance).contains(&(middle.1 - early.1));
    let speed = (late.1 - middle.1) / (late.0 - middle.0);
    let age = |sample: &Sample| context.clocks.read(Clock::Operating, sample.time);
    let speed_from = |from: &Sample| {
        let last = before.last()?;
        let grown = thresholds.wear(last.value) - thresholds.wear(from.value);
        (grown > ADVANCE_SPAN && age(last) - age(from) > 0.25 * (age(last) - age(&before[0])))
            .then(|| grown / (age(last) - age(from)))
    };
    let earlier_speed = before.iter().filter_map(speed_from).reduce(f64::max);
    let is_wear = match earlier_speed {
        Some(earlier) => advance / (late.0 - early.0) <= SPEED_FACTOR * earlier,
        None => late.0 - early.0 >= UNCOMPARED_HOURS,
    };
    if !is_steady || !is_wear {
        return None;
    }
    let at_stop = if before.is_empty() { early.1 } else { mean(&before[before.len().saturating_sub(3)..]).1 };
    Some(since + Span::from_hours((middle.0 - (middle.1 - at_stop) / speed).clamp(0.0, late.0)))
}
