//! Turns a signal's deviations into anomalies that begin and end, with debouncing and hysteresis.

use minicbor::{Decode, Encode};

use super::{DAY_HOURS, Deviation, Finding};

/// An anomaly begins after this many windows in a row past the threshold.
const RAISE_WINDOWS: u8 = 5;
/// They must also span this share of the baseline's age, up to a limit, since a long watch sees many chance bursts.
const RAISE_AGE_SHARE: f64 = 0.005;
const LONGEST_RAISE_HOURS: f64 = 0.25;
/// It ends below this share of the threshold, after this many windows and a share of the baseline's age, up to a day.
const CLEAR_SCORE: f64 = 0.5;
const CLEAR_WINDOWS: u32 = 24;
const CLEAR_AGE_SHARE: f64 = 0.125;
/// A new level is accepted once its score has grown by less than this factor from one period of this length to the next.
const REVIEW_HOURS: f64 = 30.0 * DAY_HOURS;
const REVIEW_WINDOWS: u32 = 100;
const STEADY_GROWTH: f64 = 1.1;

#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
struct Anomaly {
    /// The latest that was past the threshold.
    #[n(0)]
    deviation: Deviation,
    #[n(1)]
    since_hours: f64,
    /// When the score last was too high to end it, and the windows since.
    #[n(2)]
    quiet: (f64, u32),
    /// When the present review period began, its windows, and the sum of their scores.
    #[n(3)]
    period: (f64, u32, f64),
    /// The mean score of the period before.
    #[n(4)]
    last_score: Option<f64>,
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Episode {
    #[cbor(n(0), default)]
    streak: u8,
    #[n(1)]
    anomaly: Option<Box<Anomaly>>,
    /// The last window ended an anomaly by accepting it.
    #[cbor(n(2), default)]
    was_accepted: bool,
    /// The last window's deviation, if it was past the threshold.
    #[n(3)]
    past: Option<Deviation>,
    #[cbor(n(4), default)]
    streak_began_hours: f64,
}

impl Episode {
    /// `past` is a deviation that may begin an anomaly, and `score` the highest of any kind.
    pub(super) fn follow(&mut self, hours: f64, age_hours: f64, past: Option<Deviation>, score: f64) {
        (self.was_accepted, self.past) = (false, past);
        if self.streak == 0 {
            self.streak_began_hours = hours;
        }
        self.streak = if past.is_some() { (self.streak + 1).min(RAISE_WINDOWS) } else { 0 };
        let Some(anomaly) = &mut self.anomaly else {
            let has_lasted = hours - self.streak_began_hours >= (RAISE_AGE_SHARE * age_hours).min(LONGEST_RAISE_HOURS);
            self.anomaly = past.filter(|_| self.streak == RAISE_WINDOWS && has_lasted).map(|deviation| {
                let (quiet, period) = ((hours, 0), (hours, 0, 0.0));
                Box::new(Anomaly { deviation, since_hours: hours, quiet, period, last_score: None })
            });
            return;
        };
        anomaly.deviation = past.unwrap_or(anomaly.deviation);
        let (since, windows) = anomaly.quiet;
        anomaly.quiet = if score < CLEAR_SCORE { (since, windows.saturating_add(1)) } else { (hours, 0) };
        let quiet_hours = hours - anomaly.quiet.0;
        if anomaly.quiet.1 >= CLEAR_WINDOWS && quiet_hours >= (CLEAR_AGE_SHARE * age_hours).min(DAY_HOURS) {
            self.anomaly = None;
        } else if anomaly.has_become_normal(hours, score) {
            *self = Episode { was_accepted: true, ..Episode::default() };
        }
    }

    pub(super) fn finding(&self) -> Finding {
        match &self.anomaly {
            Some(anomaly) => Finding::Anomalous(anomaly.deviation),
            None if self.was_accepted => Finding::Accepted,
            None => self.past.map_or(Finding::Normal, Finding::Suspect),
        }
    }

    pub(super) fn since_hours(&self) -> Option<f64> {
        self.anomaly.as_ref().map(|anomaly| anomaly.since_hours)
    }

    /// Whether one more window could begin an anomaly.
    pub(super) fn is_imminent(&self) -> bool {
        self.anomaly.is_none() && self.streak + 1 >= RAISE_WINDOWS
    }

    /// The windows on both sides of a stop are not in a row.
    pub(super) fn interrupt(&mut self) {
        (self.streak, self.past) = (0, None);
    }
}

impl Anomaly {
    fn has_become_normal(&mut self, hours: f64, score: f64) -> bool {
        let (began, windows, sum) = self.period;
        self.period = (began, windows.saturating_add(1), sum + score);
        if hours - began < REVIEW_HOURS || windows < REVIEW_WINDOWS {
            return false;
        }
        let mean = sum / f64::from(windows);
        self.period = (hours, 0, 0.0);
        self.last_score.replace(mean).is_some_and(|last| mean < STEADY_GROWTH * last)
    }
}
