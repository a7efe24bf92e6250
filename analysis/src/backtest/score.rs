//! Scores the forecasts. Times are shares of the true life, and a missing forecast has an infinite error.

use serde::Serialize;
use wearline_models::wear::Key;
use wearline_schemas::Time;

use super::forecast::{EvaluatedLife, Forecast, ForecastSet};

/// A way to forecast. [`ForecastSet`] describes each in the field of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// Wearline's model, with fleet priors.
    WithPriors,
    /// Wearline's model, without them.
    NoPriors,
    /// The baseline of steady wear.
    MeanSpeed,
    /// The baseline of a fitted power law.
    PowerLaw,
    /// The baseline that ignores the readings.
    FixedAge,
}

impl Method {
    const ALL: [Method; 5] =
        [Method::WithPriors, Method::NoPriors, Method::MeanSpeed, Method::PowerLaw, Method::FixedAge];

    /// Its name in tables and charts.
    pub fn title(self) -> &'static str {
        match self {
            Method::WithPriors => "with priors",
            Method::NoPriors => "no priors",
            Method::MeanSpeed => "mean speed",
            Method::PowerLaw => "power law",
            Method::FixedAge => "fixed age",
        }
    }

    fn pick(self, forecasts: &ForecastSet) -> Forecast {
        match self {
            Method::WithPriors => forecasts.with_priors,
            Method::NoPriors => forecasts.no_priors,
            Method::MeanSpeed => forecasts.mean_speed,
            Method::PowerLaw => forecasts.power_law,
            Method::FixedAge => forecasts.fixed_age,
        }
    }

    fn has_interval(self) -> bool {
        matches!(self, Method::WithPriors | Method::NoPriors)
    }
}

/// The backtest of the lives that one settings entry describes.
#[derive(Debug, Serialize)]
pub struct FleetScore {
    /// The `[[parameter]]` or `[[index]]` entry.
    pub key: Key,
    /// In the order in which [`Method`] lists them.
    pub methods: [MethodScore; Method::ALL.len()],
    /// The finished lives, in the order of their machines.
    pub lives: Vec<EvaluatedLife>,
}

/// How one method did on a fleet.
#[derive(Debug, Serialize)]
pub struct MethodScore {
    /// The method that these scores are for.
    pub method: Method,
    /// How long before the end the error fell within α of the life and stayed there: a median share of life.
    pub prognostic_horizon: f64,
    /// One for each share of life, in ascending order.
    pub scores: Vec<Score>,
}

/// How one method did at one share of life. A median is `None` if half or more of its values are missing.
#[derive(Debug, Serialize)]
pub struct Score {
    /// The share of life that had passed.
    pub share: f64,
    /// The number of lives for which the method gave no date.
    pub missing: usize,
    /// The median absolute error of `due`.
    pub error: Option<f64>,
    /// The median signed error of `due`: above 0 is too late.
    pub lateness: Option<f64>,
    /// The share of forecasts that came after the truth, or not at all.
    pub late: f64,
    /// The share of 90% intervals that held the truth. `None` for a method without intervals.
    pub coverage: Option<f64>,
    /// The median width of those intervals.
    pub width: Option<f64>,
    /// α-λ accuracy: the share of forecasts within α of the remaining life.
    pub alpha_lambda: f64,
}

impl FleetScore {
    pub(super) fn new(key: Key, lives: Vec<EvaluatedLife>, shares: &[f64], alpha: f64) -> FleetScore {
        let methods = Method::ALL.map(|method| MethodScore {
            method,
            prognostic_horizon: median(lives.iter().map(|life| horizon(life, method, alpha))).unwrap_or(0.0),
            scores: shares.iter().enumerate().map(|(step, &share)| score(&lives, method, step, share, alpha)).collect(),
        });
        FleetScore { key, methods, lives }
    }
}

fn horizon(life: &EvaluatedLife, method: Method, alpha: f64) -> f64 {
    let is_close = |each: &&ForecastSet| life.lateness(method.pick(each).due).abs() <= alpha;
    life.forecasts.iter().rev().take_while(is_close).last().map_or(0.0, |first| 1.0 - first.share)
}

fn score(lives: &[EvaluatedLife], method: Method, step: usize, share: f64, alpha: f64) -> Score {
    let all = |time: fn(Forecast) -> Option<Time>| {
        lives.iter().map(move |life| life.lateness(time(method.pick(&life.forecasts[step]))))
    };
    let dues = || all(|forecast| forecast.due);
    let intervals = || all(|forecast| forecast.earliest).zip(all(|forecast| forecast.latest));
    let part = |count: usize| count as f64 / lives.len() as f64;
    let covered = intervals().filter(|&(earliest, latest)| earliest <= 0.0 && latest >= 0.0).count();
    Score {
        share,
        missing: dues().filter(|due| due.is_infinite()).count(),
        error: median(dues().map(f64::abs)),
        lateness: median(dues()),
        late: part(dues().filter(|&due| due > 0.0).count()),
        coverage: method.has_interval().then(|| part(covered)),
        width: median(
            intervals().map(|(earliest, latest)| if latest.is_finite() { latest - earliest } else { latest }),
        ),
        alpha_lambda: part(dues().filter(|due| due.abs() <= alpha * (1.0 - share)).count()),
    }
}

/// `None` without values, or if it is infinite.
pub(super) fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some(0.5 * (values[(values.len() - 1) / 2] + upper)).filter(|median| median.is_finite())
}
