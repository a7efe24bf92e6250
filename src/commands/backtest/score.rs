//! How good the forecasts were. Times are shares of the true life, and a missing forecast is as wrong as can be.

use serde::Serialize;
use wearline_models::wear::Key;
use wearline_schemas::Time;

use super::trial::{Forecast, Forecasts, JudgedLife};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Method {
    WithPriors,
    NoPriors,
    MeanSpeed,
    PowerLaw,
    FixedAge,
}

impl Method {
    const ALL: [Method; 5] =
        [Method::WithPriors, Method::NoPriors, Method::MeanSpeed, Method::PowerLaw, Method::FixedAge];

    pub(super) fn title(self) -> &'static str {
        match self {
            Method::WithPriors => "with priors",
            Method::NoPriors => "no priors",
            Method::MeanSpeed => "mean speed",
            Method::PowerLaw => "power law",
            Method::FixedAge => "fixed age",
        }
    }

    pub(super) fn pick(self, forecasts: &Forecasts) -> Forecast {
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

#[derive(Serialize)]
pub(super) struct FleetScore<'a> {
    pub key: &'a Key,
    pub methods: [MethodScore; Method::ALL.len()],
    pub lives: Vec<JudgedLife>,
}

#[derive(Serialize)]
pub(super) struct MethodScore {
    pub method: Method,
    /// The median share of life, up to its end, through which every forecast was within α of the life.
    pub prognostic_horizon: f64,
    pub scores: Vec<Score>,
}

/// At one share of life. A median is `None` if half of what it is taken over is missing.
#[derive(Serialize)]
pub(super) struct Score {
    pub share: f64,
    pub missing: usize,
    /// The median distance of `due` from the truth.
    pub error: Option<f64>,
    /// The same with its sign: above 0 is too late.
    pub lateness: Option<f64>,
    /// The share of forecasts that came after the truth, or not at all.
    pub late: f64,
    /// The share of intervals that held the truth, and their median width.
    pub coverage: Option<f64>,
    pub width: Option<f64>,
    /// The share of forecasts within α of the remaining life.
    pub alpha_lambda: f64,
}

impl<'a> FleetScore<'a> {
    pub(super) fn new(key: &'a Key, lives: Vec<JudgedLife>, shares: &[f64], alpha: f64) -> FleetScore<'a> {
        let methods = Method::ALL.map(|method| MethodScore {
            method,
            prognostic_horizon: median(lives.iter().map(|life| horizon(life, method, alpha))).unwrap_or(0.0),
            scores: shares.iter().enumerate().map(|(step, &share)| score(&lives, method, step, share, alpha)).collect(),
        });
        FleetScore { key, methods, lives }
    }
}

/// How far a time lies after the life's true end. A time that is not known lies infinitely far.
pub(super) fn lateness(life: &JudgedLife, time: Option<Time>) -> f64 {
    time.map_or(f64::INFINITY, |time| (time - life.end).hours() / life.hours())
}

fn horizon(life: &JudgedLife, method: Method, alpha: f64) -> f64 {
    let is_close = |each: &&Forecasts| lateness(life, method.pick(each).due).abs() <= alpha;
    life.forecasts.iter().rev().take_while(is_close).last().map_or(0.0, |first| 1.0 - first.share)
}

fn score(lives: &[JudgedLife], method: Method, step: usize, share: f64, alpha: f64) -> Score {
    let all = |time: fn(Forecast) -> Option<Time>| {
        lives.iter().map(move |life| lateness(life, time(method.pick(&life.forecasts[step]))))
    };
    let dues = || all(|forecast| forecast.due);
    let intervals = || all(|forecast| forecast.earliest).zip(all(|forecast| forecast.latest));
    let part = |count: usize| count as f64 / lives.len() as f64;
    let held = intervals().filter(|&(earliest, latest)| earliest <= 0.0 && latest >= 0.0).count();
    Score {
        share,
        missing: dues().filter(|due| due.is_infinite()).count(),
        error: median(dues().map(f64::abs)),
        lateness: median(dues()),
        late: part(dues().filter(|&due| due > 0.0).count()),
        coverage: method.has_interval().then(|| part(held)),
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
