//! Learns what is normal for a signal, with no levels and no failure history, and tells when it has left that.
//!
//! A [`Monitor`] takes one value for each window. It removes lone spikes, leaves out stops and warm-ups, and compares
//! the rest with four references: the signal's usual level, its daily cycle, a partner signal, and its earlier days.

mod band;
mod cycle;
mod drift;
mod duty;
mod episode;
mod moments;
mod monitor;
mod pace;
mod partner;
mod relation;
mod settling;
mod texture;

use minicbor::{Decode, Encode};

pub use monitor::Monitor;
pub use partner::PartnerSearch;

const DAY_HOURS: f64 = 24.0;
/// A deviation must be this many spreads, where the spread is well known.
const THRESHOLD: f64 = 5.5;

/// One window of one signal.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    /// Hours since any fixed moment. It must grow from one observation to the next.
    pub hours: f64,
    /// The local hour of the week, from 0 on Monday at midnight to 167.
    pub hour_of_week: u8,
    /// The window's mean. It must be finite, and at most 1e30 in size.
    pub value: f64,
    /// False if the machine is known to stand still.
    pub is_running: bool,
}

/// What a signal was compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(index_only)]
pub enum Reference {
    /// Its usual level.
    #[n(0)]
    Level,
    /// Its usual value at this time of day.
    #[n(1)]
    Cycle,
    /// The value that its partner signal implies.
    #[n(2)]
    Partner,
    /// Its level in earlier days, from which it has drifted.
    #[n(3)]
    Past,
}

/// How a signal differs from a reference.
#[derive(Clone, Copy, Debug, PartialEq, Encode, Decode)]
#[cbor(map)]
pub struct Deviation {
    /// What it was compared with.
    #[n(0)]
    pub reference: Reference,
    /// The signal's value, without lone spikes.
    #[n(1)]
    pub value: f64,
    /// What the reference gives in its place.
    #[n(2)]
    pub expected: f64,
    /// The recent mean of the distance between the two, as a multiple of the least that counts as an anomaly.
    #[n(3)]
    pub score: f64,
}

/// What a monitor says about its signal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    /// Nothing is unusual, or nothing has been learned yet.
    Normal,
    /// It has just left its normal range, but not for long enough.
    Suspect(Deviation),
    /// It has left its normal range, and has not been back for long enough.
    Anomalous(Deviation),
    /// It has stayed at a new level for so long that this now counts as normal.
    Accepted,
}
