//! What a plant tells Wearline.

use serde::{Deserialize, Serialize};

use crate::{Reject, Span, Time};

/// One checked event. It borrows its text, so that a reading costs no allocation.
///
/// The serde form is compact and internal; [`Event::write_json`] gives the public one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event<'a> {
    pub machine: &'a str,
    /// For a stop, its start.
    pub time: Time,
    pub id: Option<&'a str>,
    #[serde(borrow)]
    pub body: Body<'a>,
}

/// Values are finite, names are not empty, and a stop does not end before it starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Body<'a> {
    Reading { element: &'a str, parameter: &'a str, value: f64, quality: Quality },
    State { state: MachineState, element: Option<&'a str>, reason: Option<&'a str> },
    Stop { end: Option<Time>, kind: StopKind, element: Option<&'a str>, reason: Option<&'a str> },
    Maintenance { action: Action, element: Option<&'a str> },
    Usage { value: f64 },
}

/// Declares an enum whose variants are single words of the public interface.
macro_rules! words {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$variant_meta])* #[serde(rename = $word)] $variant),+
        }

        impl $name {
            pub const WORDS: &[&str] = &[$($word),+];

            pub fn as_str(self) -> &'static str {
                Self::WORDS[self as usize]
            }

            pub fn from_word(word: &str) -> Option<Self> {
                match word {
                    $($word => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}
pub(crate) use words;

words!(Quality { Good = "good", Bad = "bad" });
words!(MachineState { Running = "running", Idle = "idle", Planned = "planned", Fault = "fault", Off = "off" });
words!(StopKind { Failure = "failure", Planned = "planned", Idle = "idle" });
words!(Action { Replace = "replace", Overhaul = "overhaul", Repair = "repair", Inspect = "inspect" });

impl Action {
    pub fn starts_a_life(self) -> bool {
        matches!(self, Action::Replace | Action::Overhaul)
    }
}

/// Where a decoder puts what it finds.
pub trait Collect {
    fn event(&mut self, event: Event<'_>);
    fn reject(&mut self, reject: Reject);
}

/// Says that a machine has been quiet, so that the processor needs no clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tick {
    pub machine: String,
    /// The machine's newest event when the quiet began. A tick that a newer event overtook is void.
    pub after: Time,
    pub quiet: Span,
}

impl Event<'_> {
    /// Appends the event as one JSON object, in the form that the manual documents.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let (kind, time_key) = match self.body {
            Body::Reading { .. } => ("reading", "time"),
            Body::State { .. } => ("state", "time"),
            Body::Stop { .. } => ("stop", "start"),
            Body::Maintenance { .. } => ("maintenance", "time"),
            Body::Usage { .. } => ("usage", "time"),
        };
        out.extend_from_slice(b"{\"type\":\"");
        out.extend_from_slice(kind.as_bytes());
        out.push(b'"');
        field(out, "machine", Some(self.machine));
        field(out, "element", self.element());
        if let Body::Reading { parameter, .. } = self.body {
            field(out, "parameter", Some(parameter));
        }
        field(out, time_key, Some(self.time));
        match self.body {
            Body::Reading { value, quality, .. } => {
                field(out, "value", Some(value));
                field(out, "quality", Some(quality).filter(|quality| *quality == Quality::Bad));
            }
            Body::State { state, reason, .. } => {
                field(out, "state", Some(state));
                field(out, "reason", reason);
            }
            Body::Stop { end, kind, reason, .. } => {
                field(out, "end", end);
                field(out, "kind", Some(kind));
                field(out, "reason", reason);
            }
            Body::Maintenance { action, .. } => field(out, "action", Some(action)),
            Body::Usage { value } => field(out, "value", Some(value)),
        }
        field(out, "id", self.id);
        out.push(b'}');
    }

    pub fn to_json(&self) -> String {
        let mut json = Vec::new();
        self.write_json(&mut json);
        String::from_utf8(json).expect("JSON is UTF-8")
    }
}

impl<'a> Event<'a> {
    pub fn element(&self) -> Option<&'a str> {
        match self.body {
            Body::Reading { element, .. } => Some(element),
            Body::State { element, .. } | Body::Stop { element, .. } | Body::Maintenance { element, .. } => element,
            Body::Usage { .. } => None,
        }
    }
}

fn field(out: &mut Vec<u8>, key: &str, value: Option<impl Serialize>) {
    if let Some(value) = value {
        out.extend_from_slice(b",\"");
        out.extend_from_slice(key.as_bytes());
        out.extend_from_slice(b"\":");
        serde_json::to_writer(out, &value).expect("text, numbers and times are always valid JSON");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_the_documented_names_and_escapes_text() {
        let time = "2026-01-05T06:00:00Z".parse().unwrap();
        let body = Body::Reading { element: "film-feed", parameter: "belt_slip", value: 1.2, quality: Quality::Good };
        assert_eq!(
            Event { machine: "packer-1", time, id: None, body }.to_json(),
            r#"{"type":"reading","machine":"packer-1","element":"film-feed","parameter":"belt_slip","time":"2026-01-05T06:00:00Z","value":1.2}"#
        );
        let body = Body::Stop { end: None, kind: StopKind::Planned, element: None, reason: Some("a \"jam\"\n") };
        assert_eq!(
            Event { machine: "m", time, id: Some("7"), body }.to_json(),
            r#"{"type":"stop","machine":"m","start":"2026-01-05T06:00:00Z","kind":"planned","reason":"a \"jam\"\n","id":"7"}"#
        );
    }
}
