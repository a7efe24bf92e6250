//! Gives a projection and its elements their status, and says why a date is missing.

use std::collections::BTreeMap;

use wearline_schemas::{ParameterProjection, Projection, Span, Status};

use crate::name::Name;
use crate::plant::Plant;
use crate::tasks::ScheduledTask;
use crate::wear::Assessment;

/// With fewer windows than this, a missing trend is no evidence of health.
const MIN_WINDOWS: u32 = 8;

/// Why a parameter or a task has no due date, if it has none. Of an element's reasons, the first in this order is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum NoDate {
    SensorFault,
    NoReadings,
    OnlyStartUps,
    ClockStandsStill,
    TooFewReadings,
    /// It has no levels, and what is normal for it is not yet known.
    Learning,
    NoTrend,
    /// It has no levels, and is watched for anomalies.
    Watched,
    /// For a task: it has no learned age.
    NoLevels,
    /// It has no levels, and serves as a condition or as a member of an index.
    OnlyAnInput,
}

impl NoDate {
    fn of(machine: &str, assessment: &Assessment, plant: &Plant) -> NoDate {
        let (settings, figures) = (&assessment.spec.settings, &assessment.figures);
        if !settings.has_levels() {
            let is_watched = settings.anomaly && figures.learned.is_some();
            return match figures.learned {
                _ if !is_watched && plant.is_input(machine, &assessment.element, &figures.parameter) => {
                    NoDate::OnlyAnInput
                }
                _ if !settings.anomaly => NoDate::NoLevels,
                _ if figures.stale => NoDate::SensorFault,
                Some(1.0..) => NoDate::Watched,
                _ => NoDate::Learning,
            };
        }
        match &assessment.path {
            _ if assessment.figures.stale => NoDate::SensorFault,
            None if settings.start_up.is_some() => NoDate::OnlyStartUps,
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

    fn sentence(self, figures: &ParameterProjection) -> String {
        let parameter = &figures.parameter;
        match self {
            NoDate::SensorFault => format!("The sensor of {parameter} has a fault."),
            NoDate::NoReadings => format!("There is no usable reading of {parameter} in this life yet."),
            NoDate::OnlyStartUps => format!("No reading of {parameter} in this life came after its `start_up` time."),
            NoDate::ClockStandsStill => {
                format!("No running time or usage is known for the readings of {parameter}, so its speed is unknown.")
            }
            NoDate::TooFewReadings => format!("There are too few readings of {parameter} to show a trend."),
            NoDate::NoTrend => format!("The readings of {parameter} show no clear trend towards its level."),
            NoDate::NoLevels => {
                format!("The settings give {parameter} neither `maintain_at` nor `limit`.")
            }
            NoDate::Learning => {
                let percent = (100.0 * figures.learned.unwrap_or(0.0)).floor();
                format!("What is normal for {parameter} is still being learned ({percent}% done).")
            }
            NoDate::Watched => format!("The settings give {parameter} no levels, so it is only watched for anomalies."),
            NoDate::OnlyAnInput => format!("The readings of {parameter} serve only as a condition or in an index."),
        }
    }
}

/// For each element, and with `None` for the machine's own tasks, the foremost reason and its sentence.
#[derive(Default)]
pub(crate) struct Reasons(BTreeMap<Option<Name>, (NoDate, String)>);

impl Reasons {
    pub(crate) fn add_parameter(&mut self, machine: &str, assessment: &Assessment, plant: &Plant) {
        let reason = NoDate::of(machine, assessment, plant);
        self.add(Some(assessment.element.clone()), reason, || reason.sentence(&assessment.figures));
    }

    pub(crate) fn add_task(&mut self, scheduled: &ScheduledTask) {
        if scheduled.due.is_none() {
            let reason = if scheduled.task.interval.is_ok() { NoDate::ClockStandsStill } else { NoDate::NoLevels };
            self.add(scheduled.task.element.clone(), reason, || scheduled.no_date());
        }
    }

    fn add(&mut self, element: Option<Name>, reason: NoDate, sentence: impl FnOnce() -> String) {
        if self.0.get(&element).is_none_or(|(known, _)| reason < *known) {
            self.0.insert(element, (reason, sentence()));
        }
    }
}

pub(crate) fn add_status(projection: &mut Projection, reasons: &Reasons, horizon: Span) {
    let explain = |reason: Option<&(NoDate, String)>| match reason {
        Some((NoDate::NoTrend | NoDate::Watched | NoDate::OnlyAnInput, sentence)) => {
            (Status::Ok, Some(sentence.clone()))
        }
        Some((_, sentence)) => (Status::Unknown, Some(sentence.clone())),
        None => {
            let sentence = "No parameter that the settings describe has readings, and the failure rate is not rising.";
            (Status::Unknown, Some(sentence.to_owned()))
        }
    };
    let mut elements = std::mem::take(&mut projection.elements);
    for element in &mut elements {
        if element.due.is_none() {
            (element.status, element.no_date) = explain(reasons.0.get(&Some(element.element.as_str().into())));
        }
        element.status = projection.element_status_at(element, projection.time, horizon);
    }
    projection.elements = elements;
    if projection.due.is_none() {
        let foremost = reasons.0.values().min();
        (projection.status, projection.no_date) = explain(foremost);
        // Inputs alone say nothing about the machine's health.
        if matches!(foremost, Some((NoDate::OnlyAnInput, _))) {
            projection.status = Status::Unknown;
        }
    }
    projection.status = projection.status_at(projection.time, horizon);
}
