//! Compares the names that arrive with those that the settings describe.

mod near_misses;
mod similar;
mod spelling;
mod survey;

use wearline_schemas::plant::PlantSettings;
use wearline_schemas::{Signal, SignalName, Time};

use crate::plant::Plant;
pub(crate) use near_misses::{NearMisses, Period};
pub use similar::similar_machines;
pub(crate) use similar::{SIMILAR_NAMES, may_be_similar, similar_elements};
use spelling::Spelling;
pub use survey::SignalSurvey;

/// The machine, element and parameter of each `[[parameter]]`, and of each member of an `[[index]]`.
pub(crate) struct DescribedNames(Vec<[Spelling; 3]>);

impl DescribedNames {
    pub(crate) fn new(settings: &PlantSettings) -> DescribedNames {
        let parameters = settings.parameter.iter().map(|entry| [&entry.machine, &entry.element, &entry.name]);
        let members = settings
            .index
            .iter()
            .flat_map(|index| index.parameters.iter().map(move |member| [&index.machine, &index.element, member]));
        DescribedNames(parameters.chain(members).map(|names| names.map(|name| Spelling::new(name))).collect())
    }
}

/// A signal of one machine, borrowed from whatever keeps it.
#[derive(Clone, Copy, Debug)]
pub struct SeenSignal<'a> {
    /// The names of its machine, element and parameter.
    pub names: [&'a str; 3],
    /// Whether a `[[parameter]]` or an `[[index]]` describes it.
    pub is_described: bool,
    /// The time of its newest reading.
    pub last_time: Option<Time>,
}

impl SeenSignal<'_> {
    /// Leaves `nearest` empty, because that is costly. [`Plant::with_nearest`] fills it in.
    pub fn to_signal(self) -> Signal {
        Signal {
            name: SignalName::new(self.names),
            described: self.is_described,
            last_time: self.last_time,
            nearest: None,
        }
    }
}

impl Plant {
    /// Gives an undescribed signal the described name that is most like its own. It compares with every entry.
    pub fn with_nearest(&self, signal: Signal) -> Signal {
        /// The parameter says most about what was meant.
        const WEIGHTS: [f64; 3] = [1.0, 1.0, 3.0];
        if signal.described {
            return signal;
        }
        let SignalName { machine, element, parameter } = &signal.name;
        let names = [machine, element, parameter].map(|name| Spelling::new(name));
        let distance =
            |entry: &[Spelling; 3]| (0..3).map(|at| WEIGHTS[at] * entry[at].distance(&names[at])).sum::<f64>();
        let entries = self.described_names.0.iter().map(|entry| (distance(entry), entry));
        let nearest = entries.min_by(|one, other| one.0.total_cmp(&other.0));
        Signal {
            nearest: nearest.map(|(_, entry)| SignalName::new(entry.each_ref().map(|name| &*name.text))),
            ..signal
        }
    }
}
