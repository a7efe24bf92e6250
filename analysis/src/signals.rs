//! The signals in a history, and which of them the settings describe.

use wearline_processor::{Plant, SeenSignal, SignalSurvey};
use wearline_schemas::Signal;

use crate::error::AnalysisError;
use crate::history::History;
use crate::observer::{Observer, report_notices};

/// Every signal, sorted by machine, element and parameter. It runs no model.
pub fn signals(history: &History, plant: &Plant, observer: &dyn Observer) -> Result<Vec<Signal>, AnalysisError> {
    let (mut signals, mut notices) = (Vec::new(), Vec::new());
    for machine in 0..history.machines().len() {
        let mut survey = SignalSurvey::default();
        history.for_each_event(machine, |event| survey.add(&event))?;
        signals.extend(survey.signals(plant).map(|seen| plant.with_nearest(seen.to_signal())));
        notices.push(survey.near_misses(plant).into_iter().map(|(_, notice)| notice).collect());
    }
    report_notices(observer, history.machines().iter().zip(notices));
    Ok(signals)
}

/// A bounded summary of the signals that no setting describes.
#[derive(Debug, Default)]
pub struct UndescribedSignals {
    /// How many there are, over all machines.
    pub count: u64,
    /// The first few that differ in their element or parameter, each with the nearest described name.
    pub examples: Vec<Signal>,
}

impl UndescribedSignals {
    const MAX_EXAMPLES: usize = 20;

    /// Passes over the signals that are described.
    pub fn add<'a>(&mut self, signals: impl Iterator<Item = SeenSignal<'a>>, plant: &Plant) {
        for seen in signals.filter(|seen| !seen.is_described) {
            self.count += 1;
            if self.has_room_for(seen.names[1], seen.names[2]) {
                self.examples.push(plant.with_nearest(seen.to_signal()));
            }
        }
    }

    pub(crate) fn append(&mut self, later: UndescribedSignals) {
        self.count += later.count;
        for signal in later.examples {
            if self.has_room_for(&signal.name.element, &signal.name.parameter) {
                self.examples.push(signal);
            }
        }
    }

    fn has_room_for(&self, element: &str, parameter: &str) -> bool {
        self.examples.len() < Self::MAX_EXAMPLES
            && !self.examples.iter().any(|each| each.name.element == element && each.name.parameter == parameter)
    }
}
