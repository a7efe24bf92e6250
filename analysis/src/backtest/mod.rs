//! Measures how well the forecasts would have done on a history. No machine is forecast with priors from itself.

mod cross_validation;
mod forecast;
mod score;

use wearline_config::Settings;

use crate::error::{AnalysisError, insufficient_data, invalid_option};
use crate::history::History;
use crate::learn::TrainingSet;
use crate::observer::Observer;
use cross_validation::CrossValidation;
pub use forecast::{EvaluatedLife, Forecast, ForecastSet};
pub use score::{FleetScore, Method, MethodScore, Score};

/// By default a life is cut into this many steps, and forecast between each two.
const DEFAULT_STEPS: u32 = 20;

/// When to forecast, and how to score.
#[derive(Clone, Debug)]
pub struct BacktestOptions {
    /// The shares of life at which to forecast, each between 0 and 1, in any order. If empty, every 0.05.
    pub at: Vec<f64>,
    /// The tolerance of α-λ accuracy and of the prognostic horizon, between 0 and 1.
    pub alpha: f64,
    /// The most groups in which machines are left out, 2 or more. Fewer machines are left out one by one.
    pub folds: usize,
}

impl Default for BacktestOptions {
    fn default() -> BacktestOptions {
        BacktestOptions { at: Vec::new(), alpha: 0.2, folds: 100 }
    }
}

impl BacktestOptions {
    fn check(&self) -> Result<(), AnalysisError> {
        for (name, shares) in [("at", &self.at[..]), ("alpha", &[self.alpha])] {
            if !shares.iter().all(|share| *share > 0.0 && *share < 1.0) {
                return Err(invalid_option(name, "expected a number between 0 and 1"));
            }
        }
        if self.folds < 2 { Err(invalid_option("folds", "must be 2 or more")) } else { Ok(()) }
    }

    fn sorted_shares(&self) -> Vec<f64> {
        if self.at.is_empty() {
            return (1..DEFAULT_STEPS).map(|step| f64::from(step) / f64::from(DEFAULT_STEPS)).collect();
        }
        let mut shares = self.at.clone();
        shares.sort_by(f64::total_cmp);
        shares.dedup();
        shares
    }
}

/// Scores each fleet that has a finished life, in the order of their keys. The `priors` of the settings are not read.
pub fn backtest(
    history: &History,
    settings: &Settings,
    options: &BacktestOptions,
    observer: &dyn Observer,
) -> Result<Vec<FleetScore>, AnalysisError> {
    options.check()?;
    let (training_set, shares) = (&TrainingSet::collect(history, settings, observer)?, &options.sorted_shares());
    let fleets = CrossValidation { history, settings, training_set, shares }.run(options.folds, observer)?;
    if fleets.is_empty() {
        return Err(insufficient_data(
            "no life was seen from new until it reached `maintain_at`, or until it failed for an index, \
             so there is no truth to judge a forecast by. Give a longer history",
        ));
    }
    Ok(fleets.into_iter().map(|(key, lives)| FleetScore::new(key.clone(), lives, shares, options.alpha)).collect())
}
