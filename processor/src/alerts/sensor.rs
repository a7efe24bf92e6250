//! `sensor_fault`: a sensor that is stuck, cut or silent, or that gives nothing usable.

use wearline_schemas::{Rule, Severity, Time};

use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::context::MachineContext;
use crate::format::{format_quantity, format_time};
use crate::plausibility::SensorFault;
use crate::series::SeriesList;

impl AlertEvaluator<'_> {
    pub(super) fn evaluate_sensors(&mut self, series: &SeriesList, context: &MachineContext, time: Time) {
        let (plant, machine) = (self.plant, self.machine);
        for series in series.all.iter().filter(|series| !context.is_retired(Some(&series.element))) {
            let (element, parameter) = (&*series.element, &*series.parameter);
            let Some(tracker) = series.tracker.as_ref().filter(|tracker| tracker.spec.settings.sensor_fault) else {
                continue;
            };
            if tracker.spec.is_hidden && plant.spec(machine, element, parameter).is_none() {
                continue;
            }
            let fault = tracker.fault(context);
            let raised = || {
                let since = tracker.last_good(context).map(|time| format_time(time, &plant.zone));
                let since = since.map_or_else(|| "from the start".to_owned(), |time| format!("since {time}"));
                let finding = match fault {
                    Some(SensorFault::Stuck(0.0)) => format!("has read exactly 0 {since}, as with a cut wire"),
                    Some(SensorFault::Stuck(value)) => {
                        let value = format_quantity(value, tracker.spec.settings.unit.as_deref());
                        format!("has been stuck at {value} {since}")
                    }
                    Some(SensorFault::Silent) => format!("has sent nothing {since}, although the machine has"),
                    _ => format!("has given only error codes, impossible values or bad quality {since}"),
                };
                format!(
                    "{parameter} {finding}. Check its sensor and wiring. Until then, the wear of {element} is not watched."
                )
            };
            let key = AlertKey { rule: Rule::SensorFault, element: Some(element), name: Some(parameter) };
            let status = match fault {
                Some(_) => ConditionStatus::Met,
                None if tracker.may_be_stuck() => ConditionStatus::InDeadband,
                None => ConditionStatus::NotMet,
            };
            self.apply(Evaluation::at(time, key, status), Severity::Warning, raised, |_| {
                format!("{parameter} gives usable readings again.")
            });
        }
    }
}
