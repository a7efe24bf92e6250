//! Measures how well the forecasts and alerts would have done on a history. No machine gets priors from itself.

mod alert_score;
mod cross_validation;
mod forecast;
mod outcomes;
mod review;
mod score;

use wearline_config::Settings;
use wearline_schemas::Span;

use crate::error::{AnalysisError, insufficient_data, invalid_option};
use crate::history::History;
use crate::learn::TrainingSet;
use crate::observer::Observer;
pub use alert_score::{AlertScores, RuleScore, WarningScore};
use cross_validation::CrossValidation;
pub use forecast::{EvaluatedLife, Forecast, ForecastSet};
pub use outcomes::{EvaluatedAlert, Incident, IncidentKind, Outcome, Warning};
pub use review::{Decision, Review, review};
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
    /// An alert that is raised longer before a failure is no warning of it. If `None`, four of the machine's horizons.
    pub max_lead: Option<Span>,
}

/// The result of [`backtest`].
#[derive(Debug)]
pub struct Backtest {
    /// The forecasts of each fleet that has a finished life, in the order of their keys. There may be none.
    pub fleets: Vec<FleetScore>,
    /// The alerts of all machines.
    pub alerts: AlertScores,
}

impl Default for BacktestOptions {
    fn default() -> BacktestOptions {
        BacktestOptions { at: Vec::new(), alpha: 0.2, folds: 100, max_lead: None }
    }
}

impl BacktestOptions {
    fn check(&self) -> Result<(), AnalysisError> {
        for (name, shares) in [("at", &self.at[..]), ("alpha", &[self.alpha])] {
            if !shares.iter().all(|share| *share > 0.0 && *share < 1.0) {
                return Err(invalid_option(name, "expected a number between 0 and 1"));
            }
        }
        if self.max_lead.is_some_and(|lead| lead <= Span::ZERO) {
            return Err(invalid_option("max-lead", "must be longer than 0s"));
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

/// Scores the forecasts and the alerts. The `priors` of the settings are not read.
pub fn backtest(
    history: &History,
    settings: &Settings,
    options: &BacktestOptions,
    observer: &dyn Observer,
) -> Result<Backtest, AnalysisError> {
    options.check()?;
    let (training_set, records) = &TrainingSet::with_records(history, settings, observer)?;
    let (shares, max_lead) = (&options.sorted_shares(), options.max_lead);
    let validation = CrossValidation { history, settings, training_set, records, shares, max_lead, baseline: None };
    let (fleets, machines) = validation.run(options.folds, observer)?;
    if machines.is_empty() {
        return Err(insufficient_data(
            "no reading belongs to a [[parameter]] or an [[index]], and there is no stop or maintenance. \
             `wearline check --sample FILE` shows the names that a file gives its readings",
        ));
    }
    let fleets = fleets.into_iter().map(|(key, lives)| FleetScore::new(key.clone(), lives, shares, options.alpha));
    Ok(Backtest { fleets: fleets.collect(), alerts: AlertScores::new(machines) })
}
