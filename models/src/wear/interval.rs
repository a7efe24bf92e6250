//! Uncertain times. Each is log-logistic on either side of its median, which has a closed form and heavy tails.

use libm::{exp, log};

/// The log odds of 95%: a 90% interval reaches this many logistic scales to each side.
const EDGE_LOG_ODDS: f64 = 2.944_438_979_166_440_3;
/// A normal 90% interval reaches this many standard deviations to each side.
pub(super) const EDGE_DEVIATIONS: f64 = 1.644_853_626_951_472_2;

/// A median with its 90% interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The median.
    pub due: f64,
    /// The 5% quantile.
    pub earliest: f64,
    /// The 95% quantile.
    pub latest: f64,
}

impl Interval {
    /// The chance that it has happened by `age`, for an interval that was forecast at the age `seen`.
    pub fn chance_by(&self, age: f64, seen: f64) -> f64 {
        if self.earliest <= seen || age <= seen {
            return if self.due <= age { 1.0 } else { 0.0 };
        }
        let [median, earliest, latest] = [self.due, self.earliest, self.latest].map(|each| log(each - seen));
        RemainingLife { median, below: median - earliest, above: latest - median }.chance_within(log(age - seen))
    }

    pub(super) fn exactly(age: f64) -> Interval {
        Interval { due: age, earliest: age, latest: age }
    }
}

/// The logarithm of a remaining time: its median, and the distances to the edges of its 90% interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RemainingLife {
    pub median: f64,
    pub below: f64,
    pub above: f64,
}

impl RemainingLife {
    pub(super) fn after(&self, age: f64) -> Interval {
        Interval {
            due: age + exp(self.median),
            earliest: age + exp(self.median - self.below),
            latest: age + exp(self.median + self.above),
        }
    }

    pub(super) fn width(&self) -> f64 {
        self.below + self.above
    }

    /// The chance that the time is at most `exp(log_time)`.
    pub(super) fn chance_within(&self, log_time: f64) -> f64 {
        let distance = log_time - self.median;
        let edge = if distance < 0.0 { self.below } else { self.above };
        1.0 / (1.0 + exp(-EDGE_LOG_ODDS * distance / edge.max(1e-9)))
    }
}

/// When the first of several independent events happens. Times are counted from now, and may be past.
///
/// `due` is the earliest of the medians. The interval is that of the minimum, widened where needed to hold `due`.
pub fn earliest_of(intervals: &[Interval]) -> Option<Interval> {
    let first = *intervals.iter().min_by(|a, b| a.due.total_cmp(&b.due))?;
    let least = |edge: fn(&Interval) -> f64| intervals.iter().map(edge).fold(f64::INFINITY, f64::min);
    let (earliest, latest) = (least(|each| each.earliest), least(|each| each.latest));
    if intervals.len() == 1 || first.due <= 0.0 {
        return Some(Interval { due: first.due, earliest, latest });
    }
    let floor = first.due * 1e-3;
    let times: Vec<RemainingLife> = intervals
        .iter()
        .map(|each| RemainingLife {
            median: log(each.due),
            below: log(each.due / each.earliest.max(floor)),
            above: log(each.latest / each.due),
        })
        .collect();
    let quantile = |chance: f64, mut low: f64, mut high: f64| {
        for _ in 0..10 {
            let middle = 0.5 * (low + high);
            let none_yet: f64 = times.iter().map(|time| 1.0 - time.chance_within(middle)).product();
            *(if 1.0 - none_yet < chance { &mut low } else { &mut high }) = middle;
        }
        exp(high)
    };
    let (log_earliest, log_due) = (log(earliest.max(floor)), log(first.due));
    let widest_below = times.iter().map(|time| time.below).fold(0.0, f64::max);
    Some(Interval {
        due: first.due,
        earliest: quantile(0.05, log_earliest - 2.0 * widest_below, log_earliest).min(earliest),
        latest: quantile(0.95, log_due, log(latest)).min(latest).max(first.due),
    })
}
