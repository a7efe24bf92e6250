//! The classic intensity chart and the Crow-AMSAA fit, computed exactly from running sums.

use libm::{cbrt, log, sqrt};
use minicbor::{Decode, Encode};

use crate::chart::{IndividualsChart, ROUNDING};

/// Before this many failures, the chart's limit is too uncertain to raise an alarm.
const MIN_ALARM_FAILURES: u64 = 20;
/// The normal score of a two-sided test at 5%.
const SIGNIFICANT_SCORE: f64 = 1.96;

/// The chart of λ, the failures so far over the operating hours so far, taken at each failure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct IntensityChart {
    /// λ at the latest failure. `None` before the first.
    pub per_hour: Option<f64>,
    /// The mean of all values of λ.
    pub mean: Option<f64>,
    /// The mean distance between successive values of λ. `None` before the second.
    pub moving_range: Option<f64>,
    /// The upper control limit, three sigma above the mean.
    pub ucl: Option<f64>,
    /// The operating hour, perhaps a past one, at which the regression line of λ meets the limit, if it rises.
    pub due_hours: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(super) struct RunningChart {
    #[cbor(n(0), default)]
    failures: u64,
    #[cbor(n(1), default)]
    intensities: IndividualsChart,
    #[cbor(n(2), default)]
    mean_hours: f64,
    #[cbor(n(3), default)]
    hours_squares: f64,
    #[cbor(n(4), default)]
    cross_products: f64,
}

impl RunningChart {
    pub(super) fn push(&mut self, hours: f64) {
        self.failures += 1;
        // A failure before any operating time counts, but has no λ of its own.
        if hours <= 0.0 {
            return;
        }
        let per_hour = self.failures as f64 / hours;
        self.intensities.push(per_hour);
        let offset = hours - self.mean_hours;
        self.mean_hours += offset / self.intensities.count() as f64;
        self.hours_squares += offset * (hours - self.mean_hours);
        self.cross_products += offset * (per_hour - self.intensities.mean().unwrap_or(per_hour));
    }

    pub(super) fn figures(&self) -> IntensityChart {
        let (mean, moving_range) = (self.intensities.mean(), self.intensities.moving_range());
        let limit = self.intensities.limits().map(|(_, upper)| upper);
        let due_hours = mean.zip(limit).and_then(|(mean, limit)| {
            let slope = self.cross_products / self.hours_squares;
            let rises = slope.is_finite() && slope * self.mean_hours > ROUNDING * mean;
            rises.then(|| self.mean_hours + (limit - mean) / slope)
        });
        // If λ never varied, the limit equals the mean. It is reported, but raises no alarm.
        let ucl = limit.or(moving_range.and(mean));
        IntensityChart { per_hour: self.intensities.last(), mean, moving_range, ucl, due_hours }
    }
}

/// With hysteresis: raised when λ passes the limit, and cleared when it is back halfway to the mean.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(super) struct ChartAlarm {
    #[cbor(n(0), default)]
    start_hours: f64,
    #[cbor(n(1), default)]
    chart: RunningChart,
    #[cbor(n(2), default)]
    raised: bool,
}

impl ChartAlarm {
    pub(super) fn starting_at(start_hours: f64) -> ChartAlarm {
        ChartAlarm { start_hours, ..ChartAlarm::default() }
    }

    pub(super) fn push(&mut self, hours: f64) {
        self.chart.push(hours - self.start_hours);
        let values = &self.chart.intensities;
        if let (Some(last), Some(mean), Some((_, upper))) = (values.last(), values.mean(), values.limits()) {
            let level = if self.raised { mean.midpoint(upper) } else { upper };
            self.raised = self.chart.failures >= MIN_ALARM_FAILURES && last > level;
        }
    }

    pub(super) fn is_raised(&self) -> bool {
        self.raised
    }
}

/// The Crow-AMSAA (power-law process) fit to a failure history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CrowAmsaaFit {
    /// The shape β: above 1 if failures come ever faster, and below 1 if they come ever slower.
    pub beta: f64,
    /// Whether β differs from 1 at the 5% level.
    pub trend: Trend,
}

/// The direction of the failure rate over the whole history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trend {
    /// The rate falls.
    RunningIn,
    /// The rate shows no significant change.
    Steady,
    /// The rate rises.
    Ageing,
}

impl Trend {
    /// The word that projections use.
    pub fn as_str(self) -> &'static str {
        match self {
            Trend::RunningIn => "running-in",
            Trend::Steady => "steady",
            Trend::Ageing => "ageing",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(super) struct CrowAmsaaSums {
    #[cbor(n(0), default)]
    failures: u64,
    #[cbor(n(1), default)]
    log_hours_sum: f64,
    #[cbor(n(2), default)]
    last_hours: f64,
}

impl CrowAmsaaSums {
    pub(super) fn push(&mut self, hours: f64) {
        if hours > 0.0 {
            self.failures += 1;
            self.log_hours_sum += log(hours);
            self.last_hours = self.last_hours.max(hours);
        }
    }

    pub(super) fn shape(&self, now_hours: f64) -> Option<CrowAmsaaFit> {
        let failures = self.failures as f64;
        let sum = failures * log(now_hours.max(self.last_hours)) - self.log_hours_sum;
        if self.failures < 2 || sum <= ROUNDING * failures {
            return None;
        }
        // At a steady rate the sum is gamma distributed, with a term for each failure before the end of the record.
        // Its cube root is close to normal (Wilson and Hilferty).
        let terms = if now_hours > self.last_hours { failures } else { failures - 1.0 };
        let variance = 1.0 / (9.0 * terms);
        let trend = match (cbrt(sum / terms) - 1.0 + variance) / sqrt(variance) {
            score if score < -SIGNIFICANT_SCORE => Trend::Ageing,
            score if score > SIGNIFICANT_SCORE => Trend::RunningIn,
            _ => Trend::Steady,
        };
        Some(CrowAmsaaFit { beta: failures / sum, trend })
    }
}
