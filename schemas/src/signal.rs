//! The signals that have arrived, whether or not the settings describe them.

use std::fmt;

use serde::Serialize;

use crate::Time;

/// The three names of a signal. Taken from the settings, each may be a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SignalName {
    /// The machine.
    pub machine: String,
    /// The element of that machine.
    pub element: String,
    /// The parameter of that element.
    pub parameter: String,
}

impl SignalName {
    /// From the names of the machine, the element and the parameter.
    pub fn new([machine, element, parameter]: [&str; 3]) -> SignalName {
        SignalName { machine: machine.to_owned(), element: element.to_owned(), parameter: parameter.to_owned() }
    }
}

impl fmt::Display for SignalName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.machine, self.element, self.parameter)
    }
}

/// One parameter of one machine, of which a reading has arrived.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Signal {
    /// Its names, as they arrived.
    #[serde(flatten)]
    pub name: SignalName,
    /// Whether a `[[parameter]]` or an `[[index]]` describes it.
    pub described: bool,
    /// The time of its newest reading.
    pub last_time: Option<Time>,
    /// If it is not described, the most similar name that is. `None` too if the settings describe nothing.
    pub nearest: Option<SignalName>,
}
