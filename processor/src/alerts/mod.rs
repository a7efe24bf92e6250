//! When alerts are raised and cleared, and what they say.

mod book;
mod intensity;
mod symptom;
mod wear;

use wearline_schemas::{Output, Rule, Severity, Time};

pub(crate) use book::Book;
use book::{Finding, Hearing, Subject};
pub(crate) use intensity::{due_by_intensity, suspect, work_for};

use crate::plant::Plant;
use crate::series::SeriesList;
use crate::wear::{Outlook, Surroundings};
use crate::wording::{length, moment};

const SILENT: Subject = Subject { rule: Rule::Silent, element: None, name: None };

/// Judges one machine's alerts.
pub(crate) struct Court<'a> {
    pub book: &'a mut Book,
    pub machine: &'a str,
    pub plant: &'a Plant,
    pub out: &'a mut Vec<Output>,
}

impl Court<'_> {
    /// `time` is that of the machine's newest event or, `after_work`, of the maintenance.
    pub(crate) fn judge_all(
        &mut self,
        outlooks: &[Outlook],
        series: &SeriesList,
        around: &Surroundings,
        time: Time,
        after_work: bool,
    ) {
        self.book.begin_round();
        self.judge_intensity(around, time);
        for outlook in outlooks {
            self.judge_wear(outlook, around, time, after_work);
            if outlook.spec.settings.out_of_control {
                let found = series.search(&outlook.element, &outlook.figures.parameter).ok();
                if let Some(track) = found.and_then(|at| series.all[at].track.as_deref()) {
                    self.judge_chart(outlook, track, time, after_work);
                }
            }
        }
        if !self.plant.settings().symptom.is_empty() {
            self.judge_symptoms(outlooks, around, time, after_work);
        }
        self.clear_unheard(time);
    }

    pub(crate) fn raise_silent(&mut self, newest: Time, time: Time) {
        let zone = &self.plant.zone;
        let message = || {
            let (quiet, since) = (length(time - newest), moment(newest, zone));
            format!(
                "Nothing has come from this machine for {quiet}, since {since}. Check its power, gateway and network."
            )
        };
        self.hear(Hearing::at(time, SILENT, Finding::Holds), Severity::Warning, message, |_| String::new());
    }

    pub(crate) fn clear_silent(&mut self, quiet_since: Time, time: Time) {
        let message = |_| format!("The machine is sending again, after {} of quiet.", length(time - quiet_since));
        self.hear(Hearing::at(time, SILENT, Finding::Gone), Severity::Warning, String::new, message);
    }
}
