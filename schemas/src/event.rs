//! Input events: what a plant sends to Wearline.

use serde::{Deserialize, Serialize};

use crate::{Notice, Reject, Span, Time};

/// One validated event. It borrows its text, so that a reading needs no allocation.
///
/// The serde form is compact and internal. [`Event::write_json`] writes the public form.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event<'a> {
    /// The name of the machine, which also decides the event's partition in the log.
    pub machine: &'a str,
    /// When it happened (event time). For a stop, this is its start. A withdrawal by `id` alone has [`Time::EPOCH`].
    pub time: Time,
    /// The sender's id. A later event of the same type with this id corrects it. In a withdrawal, the id to withdraw.
    pub id: Option<&'a str>,
    /// The fields that depend on the type of event.
    #[serde(borrow)]
    pub body: Body<'a>,
    /// The fields that few events have.
    #[serde(borrow)]
    pub details: Details<'a>,
}

/// The optional fields that any type of event may have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Details<'a> {
    /// Who entered it.
    pub by: Option<&'a str>,
    /// Why, in free text.
    pub note: Option<&'a str>,
    /// Tells it from an earlier version that is otherwise the same. 0 if the sender gave none.
    pub revision: u32,
    /// What maintenance cost. It is finite, and other events never have one.
    pub cost: Option<f64>,
    /// Only the day is known. `time` is then that day's start in the sender's time zone, and a stop's `end`
    /// gives only its length.
    pub date_only: bool,
    /// The order of arrival, where it may matter: about the time of arrival in microseconds. An event without one
    /// counts as earlier than any with one. Wearline sets it, and it is no part of the event's content or JSON.
    pub sequence: Option<i64>,
}

impl Details<'_> {
    /// Whether the sender gave any of them.
    #[inline]
    pub fn has_content(&self) -> bool {
        Details { sequence: None, ..*self } != Details::default()
    }
}

/// The type-specific part of an [`Event`]. Values are finite, names are not empty, and a stop does not end before it
/// starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Body<'a> {
    /// One measurement of one parameter.
    Reading {
        /// The element that was measured.
        element: &'a str,
        /// What was measured, such as `belt_slip`.
        parameter: &'a str,
        /// In the parameter's own unit.
        value: f64,
        /// Whether the sender trusts the value.
        quality: Quality,
    },
    /// The machine entered a state, which lasts until a later state ends it.
    State {
        /// The new state.
        state: MachineState,
        /// The element that caused it. `Running` with an element ends only what that element began.
        element: Option<&'a str>,
        /// Free text from the plant, such as `film torn`.
        reason: Option<&'a str>,
        /// What reported it. A state with no signal speaks for all of the machine's signals.
        #[serde(borrow)]
        signal: Option<StateSignal<'a>>,
    },
    /// A period of standstill, reported as one record that starts at the event's time.
    Stop {
        /// `None` while the stop is still open.
        end: Option<Time>,
        /// Decides whether the stop counts as downtime.
        kind: StopKind,
        /// The element that caused it, if that is known.
        element: Option<&'a str>,
        /// Free text from the plant, such as `film torn`.
        reason: Option<&'a str>,
    },
    /// Work that was done on the machine.
    Maintenance {
        /// What was done.
        action: Action,
        /// `None` means every element, and for a retirement the machine itself.
        element: Option<&'a str>,
        /// The parameter whose sensor was calibrated. `None` means every parameter, and other actions never have one.
        parameter: Option<&'a str>,
        /// The `[[task]]` that this work completes.
        task: Option<&'a str>,
    },
    /// A reading of the machine's odometer, hour meter or cycle counter.
    Usage {
        /// The counter as it was read, in its own unit. It may roll over or be reset.
        value: f64,
    },
    /// Takes back the events that it matches: see [`Event::withdraws`]. It has an `id`, or `of` and a time, or both.
    Withdrawal {
        /// Their type. It is never `Withdrawal`.
        of: Option<EventType>,
        /// The end of the period that starts at the event's time, inclusive. `None` means that time alone.
        until: Option<Time>,
        /// Only this element's.
        element: Option<&'a str>,
        /// Only this parameter's.
        parameter: Option<&'a str>,
    },
}

/// One of the tags that report a machine's state, such as a fault word or a run bit. A state never ends what another
/// signal began, so the machine runs only while none of its signals reports a stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateSignal<'a> {
    /// Tells it from the machine's other signals.
    pub name: &'a str,
    /// Its `Running` ends its own faults, and says nothing else about the machine.
    pub faults_only: bool,
}

/// Declares an enum in which each variant has a fixed public name, used by serde, `Display` and `from_word`.
macro_rules! string_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$variant_meta])* #[serde(rename = $word)] $variant),+
        }

        impl $name {
            /// The public name of every variant, in order of declaration.
            pub const WORDS: &[&str] = &[$($word),+];

            /// The variant's public name, as in JSON and the settings.
            pub fn as_str(self) -> &'static str {
                Self::WORDS[self as usize]
            }

            /// Parses a public name. The match is exact and case-sensitive.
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
pub(crate) use string_enum;

string_enum!(
    /// The `type` of an event.
    EventType {
        /// [`Body::Reading`].
        Reading = "reading",
        /// [`Body::State`].
        State = "state",
        /// [`Body::Stop`].
        Stop = "stop",
        /// [`Body::Maintenance`].
        Maintenance = "maintenance",
        /// [`Body::Usage`].
        Usage = "usage",
        /// [`Body::Withdrawal`].
        Withdrawal = "withdrawal",
    }
);
string_enum!(
    /// Whether the sender trusts a reading.
    Quality {
        /// The reading can be used.
        Good = "good",
        /// The reading is archived, but left out of every figure.
        Bad = "bad",
    }
);
string_enum!(
    /// What a machine is doing. Only `Running` is operating time, and only `Fault` is downtime.
    MachineState {
        /// Working normally.
        Running = "running",
        /// Able to work but waiting, for example for material.
        Idle = "idle",
        /// Stopped on purpose, for example for cleaning.
        Planned = "planned",
        /// Stopped by a failure.
        Fault = "fault",
        /// Switched off.
        Off = "off",
    }
);
string_enum!(
    /// Why a machine stopped.
    StopKind {
        /// A breakdown. Only this kind counts as downtime.
        Failure = "failure",
        /// Stopped on purpose, for example for cleaning.
        Planned = "planned",
        /// Able to work but waiting, for example for material.
        Idle = "idle",
    }
);
string_enum!(
    /// A kind of maintenance work.
    Action {
        /// A new element was fitted. This starts a new life.
        Replace = "replace",
        /// The element was restored to as-new condition. This starts a new life.
        Overhaul = "overhaul",
        /// The element was fixed, and its current life continues.
        Repair = "repair",
        /// The element was only checked.
        Inspect = "inspect",
        /// A sensor was swapped or adjusted. The step in its readings is not wear.
        Calibrate = "calibrate",
        /// Routine work, such as greasing. It completes a `[[task]]`, and changes no wear.
        Service = "service",
        /// The element, or with none the machine, has left service, until a later replacement or overhaul.
        Retire = "retire",
    }
);

impl Action {
    /// Whether the element is as good as new after this work.
    pub fn starts_a_life(self) -> bool {
        matches!(self, Action::Replace | Action::Overhaul)
    }
}

/// Receives the results of a decoder.
pub trait Collect {
    /// Receives a valid event, whose text is borrowed only for this call.
    fn event(&mut self, event: Event<'_>);
    /// Receives input that could not be used.
    fn reject(&mut self, reject: Reject);
    /// Receives what the decoder doubts or assumes. The same notice may come many times.
    fn notice(&mut self, _notice: Notice) {}
}

/// A timer record in the log, which says that a machine has sent nothing for a while. It lets the processor close
/// windows and raise `silent` without reading a clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tick {
    /// The machine that has sent nothing.
    pub machine: String,
    /// The time of the machine's newest event when the silence began. The tick is ignored if a newer event has arrived.
    pub after: Time,
    /// How long the silence has lasted.
    pub quiet: Span,
}

impl<'a> Event<'a> {
    /// An event with no id and no details.
    #[inline]
    pub fn new(machine: &'a str, time: Time, body: Body<'a>) -> Event<'a> {
        Event { machine, time, id: None, body, details: Details::default() }
    }

    /// Its `type`.
    #[inline]
    pub fn event_type(&self) -> EventType {
        match self.body {
            Body::Reading { .. } => EventType::Reading,
            Body::State { .. } => EventType::State,
            Body::Stop { .. } => EventType::Stop,
            Body::Maintenance { .. } => EventType::Maintenance,
            Body::Usage { .. } => EventType::Usage,
            Body::Withdrawal { .. } => EventType::Withdrawal,
        }
    }

    /// False only for a withdrawal by `id` alone.
    #[inline]
    pub fn has_time(&self) -> bool {
        !matches!(self.body, Body::Withdrawal { of: None, .. })
    }

    /// Whether this is a withdrawal, and `other`, an event of the same machine, has every field that it gives.
    pub fn withdraws(&self, other: &Event<'_>) -> bool {
        let Body::Withdrawal { of, until, element, parameter } = self.body else { return false };
        let is_in_period = || (self.time..=until.unwrap_or(self.time)).contains(&other.time);
        other.event_type() != EventType::Withdrawal
            && of.is_none_or(|of| of == other.event_type() && is_in_period())
            && [(self.id, other.id), (element, other.element()), (parameter, other.parameter())]
                .iter()
                .all(|(given, own)| given.is_none() || given == own)
    }

    /// The element that the event names, if any.
    pub fn element(&self) -> Option<&'a str> {
        match self.body {
            Body::Reading { element, .. } => Some(element),
            Body::State { element, .. }
            | Body::Stop { element, .. }
            | Body::Maintenance { element, .. }
            | Body::Withdrawal { element, .. } => element,
            Body::Usage { .. } => None,
        }
    }

    /// The parameter that a reading, a calibration or a withdrawal names.
    pub fn parameter(&self) -> Option<&'a str> {
        match self.body {
            Body::Reading { parameter, .. } => Some(parameter),
            Body::Maintenance { parameter, .. } | Body::Withdrawal { parameter, .. } => parameter,
            _ => None,
        }
    }

    /// The task that maintenance names, if any.
    pub fn task(&self) -> Option<&'a str> {
        match self.body {
            Body::Maintenance { task, .. } => task,
            _ => None,
        }
    }

    /// The signal that reported a state, if it has one.
    pub fn state_signal(&self) -> Option<StateSignal<'a>> {
        match self.body {
            Body::State { signal, .. } => signal,
            _ => None,
        }
    }
}
