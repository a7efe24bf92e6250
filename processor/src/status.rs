//! Gives a projection and its elements their status, and says why a date is missing.

use std::collections::BTreeMap;

use wearline_schemas::{Projection, Span, Status};

use crate::name::Name;
use crate::wear::Assessment;

/// With fewer windows than this, a missing trend is no evidence of health.
const MIN_WINDOWS: u32 = 8;

/// Why a parameter has no due date, if it has none. Of an element's parameters, the first in this order is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NoDate {
    SensorFault,
    NoReadings,
    ClockStandsStill,
    TooFewReadings,
    NoTrend,
    NoLevels,
}

impl NoDate {
    pub(crate) fn of(assessment: &Assessment) -> NoDate {
        let settings = &assessment.spec.settings;
        match &assessment.path {
            _ if settings.maintain_at.or(settings.limit).is_none() => NoDate::NoLevels,
            _ if assessment.figures.stale => NoDate::SensorFault,
            None => NoDate::NoReadings,
            Some(path)
                if path.samples.iter().map(|sample| u64::from(sample.windows)).sum::<u64>() < MIN_WINDOWS.into() =>
            {
                NoDate::TooFewReadings
            }
            Some(_) if assessment.figures.speed_per_hour.is_none() => NoDate::ClockStandsStill,
            Some(_) => NoDate::NoTrend,
        }
    }

    fn sentence(self, parameter: &str) -> String {
        match self {
            NoDate::SensorFault => format!("The sensor of {parameter} has a fault."),
            NoDate::NoReadings => format!("There is no usable reading of {parameter} in this life yet."),
            NoDate::ClockStandsStill => {
                format!("No running time or usage is known for the readings of {parameter}, so its speed is unknown.")
            }
            NoDate::TooFewReadings => format!("There are too few readings of {parameter} to show a trend."),
            NoDate::NoTrend => format!("The readings of {parameter} show no clear trend towards its level."),
            NoDate::NoLevels => format!("The settings give {parameter} neither `maintain_at` nor `limit`."),
        }
    }
}

/// `reasons` holds a reason and its parameter for each element that has parameters.
pub(crate) fn add_status(projection: &mut Projection, reasons: &BTreeMap<Name, (NoDate, String)>, horizon: Span) {
    let explain = |reason: Option<&(NoDate, String)>| match reason {
        Some((reason @ NoDate::NoTrend, parameter)) => (Status::Ok, Some(reason.sentence(parameter))),
        Some((reason, parameter)) => (Status::Unknown, Some(reason.sentence(parameter))),
        None => {
            let sentence = "No parameter that the settings describe has readings, and the failure rate is not rising.";
            (Status::Unknown, Some(sentence.to_owned()))
        }
    };
    let mut elements = std::mem::take(&mut projection.elements);
    for element in &mut elements {
        if element.due.is_none() {
            (element.status, element.no_date) = explain(reasons.get(element.element.as_str()));
        }
        element.status = projection.element_status_at(element, projection.time, horizon);
    }
    projection.elements = elements;
    if projection.due.is_none() {
        (projection.status, projection.no_date) = explain(reasons.values().min());
    }
    projection.status = projection.status_at(projection.time, horizon);
}
