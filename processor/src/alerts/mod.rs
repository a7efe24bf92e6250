//! When alerts are raised and cleared, and what they say.

mod anomaly;
mod intensity;
mod sensor;
mod states;
mod symptom;
mod task;
mod wear;

use wearline_schemas::{Output, Rule, Severity, Time};

pub(crate) use intensity::{due_by_intensity, suspect, work_for};
pub(crate) use states::AlertStates;
use states::{AlertKey, ConditionStatus, Evaluation};

use crate::context::MachineContext;
use crate::format::{format_time, round_span};
use crate::plant::Plant;
use crate::series::SeriesList;
use crate::wear::Assessment;

const SILENT: AlertKey = AlertKey { rule: Rule::Silent, element: None, name: None };

/// Evaluates one machine's alert rules, and outputs the alerts that open or clear.
pub(crate) struct AlertEvaluator<'a> {
    pub states: &'a mut AlertStates,
    pub machine: &'a str,
    pub plant: &'a Plant,
    pub out: &'a mut Vec<Output>,
}

impl AlertEvaluator<'_> {
    /// `time` is the time of the maintenance if `after_work`, and otherwise of the machine's newest event.
    pub(crate) fn evaluate_all(
        &mut self,
        assessments: &[Assessment],
        series: &SeriesList,
        context: &MachineContext,
        time: Time,
        after_work: bool,
    ) {
        self.states.begin_round();
        self.evaluate_intensity(context, time);
        self.evaluate_parameters(assessments, series, context, time, after_work);
        self.evaluate_symptoms(assessments, context, time, after_work);
        self.evaluate_tasks(context, time);
        self.evaluate_anomalies(series, context, time, after_work);
        self.evaluate_sensors(series, context, time);
        self.clear_unevaluated(time);
    }

    /// The rules that each concern one parameter or index. All other alerts stay as they are.
    pub(crate) fn evaluate_parameters(
        &mut self,
        assessments: &[Assessment],
        series: &SeriesList,
        context: &MachineContext,
        time: Time,
        after_work: bool,
    ) {
        for assessment in assessments {
            self.evaluate_wear(assessment, context, time, after_work);
            if assessment.spec.settings.out_of_control {
                let found = series.search(&assessment.element, &assessment.figures.parameter).ok();
                if let Some(tracker) = found.and_then(|at| series.all[at].tracker.as_deref()) {
                    self.evaluate_chart(assessment, tracker, time, after_work);
                }
            }
        }
    }

    pub(crate) fn raise_silent(&mut self, newest: Time, time: Time) {
        let zone = &self.plant.zone;
        let message = || {
            let (quiet, since) = (round_span(time - newest), format_time(newest, zone));
            format!(
                "Nothing has come from this machine for {quiet}, since {since}. Check its power, gateway and network."
            )
        };
        self.apply(Evaluation::at(time, SILENT, ConditionStatus::Met), Severity::Warning, message, |_| String::new());
    }

    pub(crate) fn clear_silent(&mut self, quiet_since: Time, time: Time) {
        let message = |_| format!("The machine is sending again, after {} of quiet.", round_span(time - quiet_since));
        self.apply(Evaluation::at(time, SILENT, ConditionStatus::NotMet), Severity::Warning, String::new, message);
    }
}
