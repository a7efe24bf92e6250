//! The forecasts that were made during a finished life.

use serde::Serialize;
use wearline_schemas::{ParameterProjection, Projection, Time};

/// A finished life, with what was forecast during it.
#[derive(Debug, Serialize)]
pub struct EvaluatedLife {
    /// The machine, which was left out of the priors for these forecasts.
    pub machine: String,
    /// The element that wore.
    pub element: String,
    /// The parameter or index that measured its wear.
    pub parameter: String,
    /// When it was new.
    pub start: Time,
    /// When it reached `maintain_at` or, for an index, failed.
    pub end: Time,
    /// One for each share of life, in ascending order.
    pub forecasts: Vec<ForecastSet>,
}

/// What each method said at one share of a life.
#[derive(Debug, Serialize)]
pub struct ForecastSet {
    /// The share of the life that had passed, between 0 and 1.
    pub share: f64,
    /// Only events up to this time were used.
    pub time: Time,
    /// Wearline's forecast, with priors from the other machines.
    pub with_priors: Forecast,
    /// Wearline's forecast, with no fleet priors.
    pub no_priors: Forecast,
    /// Baseline: wear goes on at its mean speed so far.
    pub mean_speed: Forecast,
    /// Baseline: wear follows a power law fitted to the readings so far.
    pub power_law: Forecast,
    /// Baseline: the median life of the other machines.
    pub fixed_age: Forecast,
}

/// One method's date for the end of a life.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Forecast {
    /// `None` if the method gave no date.
    pub due: Option<Time>,
    /// The start of the 90% interval. The baselines have none.
    pub earliest: Option<Time>,
    /// The end of that interval. `None` if it has no end.
    pub latest: Option<Time>,
}

impl Forecast {
    pub(super) fn without_interval(due: Option<Time>) -> Forecast {
        Forecast { due, ..Forecast::default() }
    }

    pub(super) fn from_projection(parameter: Option<&ParameterProjection>) -> Forecast {
        parameter.map_or_else(Forecast::default, |each| Forecast {
            due: each.due,
            earliest: each.earliest,
            latest: each.latest,
        })
    }
}

impl EvaluatedLife {
    /// How far `time` is after the true end, as a share of the life. It is infinite for a missing forecast.
    pub fn lateness(&self, time: Option<Time>) -> f64 {
        time.map_or(f64::INFINITY, |time| (time - self.end).hours() / (self.end - self.start).hours())
    }

    pub(super) fn parameter_in<'a>(&self, projection: &'a Projection) -> Option<&'a ParameterProjection> {
        let element = projection.elements.iter().find(|element| element.element == self.element)?;
        element.parameters.iter().find(|parameter| parameter.parameter == self.parameter)
    }
}
