//! Watches the signals of each element for anomalies.
//!
//! A window is learned once, when the machine's time or the signal's own has passed its end. Until then it is only
//! previewed, so that it can raise an alert while a tick changes nothing.

mod element;

use jiff::tz::TimeZone;
use minicbor::{Decode, Encode};
use wearline_models::anomaly::{Monitor, Observation, PartnerSearch};
use wearline_schemas::{ParameterProjection, Span, Time};

use crate::context::MachineContext;
use crate::wear::WearTracker;
pub(crate) use element::{finding, forget_partner, observe};

const MICROS_PER_HOUR: i64 = 3_600_000_000;
const WEEK_HOURS: i64 = 7 * 24;
/// 1970-01-01 was a Thursday.
const EPOCH_HOUR_OF_WEEK: i64 = 3 * 24;
/// An anomaly that began this long after some work was not caused by it.
const WORK_EFFECT_HOURS: f64 = 24.0;

/// What has been learned of one parameter with `anomaly = true`.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct SignalWatch {
    #[cbor(n(0), default)]
    monitor: Monitor,
    /// The work or the first window with which the baseline began.
    #[n(1)]
    began: Option<Time>,
    /// Earlier readings have been learned, or are from before the baseline.
    #[n(2)]
    observed_until: Option<Time>,
    /// The window length under which it was learned, on which the noise depends.
    #[cbor(n(3), default)]
    window: Span,
    /// The parameter of the same element that predicts this one best.
    #[n(4)]
    partner: Option<Box<str>>,
    #[n(5)]
    search: Option<Box<PartnerSearch>>,
    /// It has a prepared window that has not been judged. This is never so between events.
    #[cbor(skip)]
    is_prepared: bool,
}

impl SignalWatch {
    /// For when a new reference load adds this much to every later value.
    pub(crate) fn shift(&mut self, change: f64) {
        self.monitor.shift(change);
    }

    /// A watch that learns from the readings since `work`.
    pub(crate) fn new(work: Option<Time>, window: Span) -> SignalWatch {
        SignalWatch { began: work, observed_until: work, window, ..SignalWatch::default() }
    }

    pub(crate) fn fits(&self, window: Span) -> bool {
        self.window == window
    }

    /// Starts a new baseline, and returns true, unless the work is reported too late to bear on the present.
    pub(crate) fn note_work(&mut self, time: Time) -> bool {
        let is_later_fault =
            self.monitor.anomalous_since().is_some_and(|since| since - hours(time) > WORK_EFFECT_HOURS);
        let restarts = Some(time) > self.began && !is_later_fault;
        if restarts {
            let observed_until = self.observed_until.max(Some(time));
            *self = SignalWatch { observed_until, ..SignalWatch::new(Some(time), self.window) };
        }
        restarts
    }

    /// The parameter that a deviation from the partner refers to.
    pub(crate) fn partner(&self) -> Option<&str> {
        self.partner.as_deref()
    }

    /// Fills in the normal band and how far learning has come.
    pub(crate) fn describe(&self, least_windows: u32, figures: &mut ParameterProjection) {
        figures.learned = Some(self.monitor.learned(least_windows));
        (figures.normal_low, figures.normal_high) = self.monitor.normal_range().unzip();
    }

    /// Whether the tracker's newest window is still to be learned.
    pub(crate) fn is_behind(&self, tracker: &WearTracker) -> bool {
        tracker.newest_reading().is_some_and(|newest| Some(newest.time) >= self.observed_until)
    }

    fn is_anomalous(&self) -> bool {
        self.monitor.anomalous_since().is_some()
    }

    /// Call it if [`SignalWatch::is_behind`].
    fn prepare(&mut self, tracker: &WearTracker, context: &MachineContext, zone: &TimeZone) {
        let Some(newest) = tracker.newest_reading() else { return };
        self.began.get_or_insert(newest.time);
        self.observed_until = Some(newest.time.floor(context.window) + context.window);
        self.is_prepared = self.observation(tracker, context, zone).is_some_and(|each| self.monitor.prepare(each));
    }

    /// The tracker's newest window, unless its sensor is doubted.
    fn observation(&self, tracker: &WearTracker, context: &MachineContext, zone: &TimeZone) -> Option<Observation> {
        let newest = tracker.newest_reading()?;
        // It takes a while to call a sensor faulty. Its readings must not raise an anomaly meanwhile.
        let is_doubted = tracker.may_be_stuck() && (newest.value == 0.0 || self.monitor.seldom_repeats());
        let is_running = context.runs_at(newest.time);
        let value = if is_running { tracker.newest_window(context).filter(|_| !is_doubted)?.value } else { 0.0 };
        let start = newest.time.floor(context.window);
        let hour_of_week = hour_of_week(start, zone);
        value.is_finite().then_some(Observation { hours: hours(start), hour_of_week, value, is_running })
    }
}

fn hour_of_week(time: Time, zone: &TimeZone) -> u8 {
    let local = time.micros() + i64::from(zone.to_offset(time.into()).seconds()) * 1_000_000;
    (local.div_euclid(MICROS_PER_HOUR) + EPOCH_HOUR_OF_WEEK).rem_euclid(WEEK_HOURS) as u8
}

fn hours(time: Time) -> f64 {
    time.micros() as f64 / MICROS_PER_HOUR as f64
}
