//! A parameter's latest readings in order of arrival, while their times cannot order them.
//!
//! A window's mean hides a change if the clock is frozen, coarse or set back, or if a backlog was stamped on arrival.
//! So the level alerts then also look at each three readings that arrive in a row.

use minicbor::{Decode, Encode};
use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Span, Time};

use super::Thresholds;

const IN_A_ROW: usize = 3;
/// Readings closer together than this were stamped on arrival, after waiting in a queue. Their true times are unknown.
pub(super) const BUNCHED: Span = Span::from_micros(200);

/// The least and the greatest of [`IN_A_ROW`] consecutive values.
#[derive(Clone, Copy, Debug, Encode, Decode)]
#[cbor(array)]
pub(crate) struct Streak(#[n(0)] pub f64, #[n(1)] pub f64);

impl Streak {
    /// The value that is nearest to nominal, with its thresholds. `first` is the life's first reading.
    pub(super) fn mildest(self, settings: &ParameterSettings, first: f64) -> Option<(Thresholds, f64)> {
        let thresholds = Thresholds::new(settings, first, self.0.midpoint(self.1))?;
        Some((thresholds, if thresholds.direction > 0.0 { self.0 } else { self.1 }))
    }

    /// How many of `maintain_at` and `limit` all its values have reached.
    pub(super) fn levels_reached(self, settings: &ParameterSettings, first: f64) -> usize {
        self.mildest(settings, first).map_or(0, |(thresholds, value)| thresholds.levels_reached(value))
    }
}

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Arrivals {
    /// The latest consecutive values, oldest first.
    #[cbor(n(0), default)]
    values: Vec<f64>,
    /// Of the last time that there were enough of them.
    #[n(1)]
    pub streak: Option<Streak>,
    /// From this time on, the windows are free of shared times.
    #[cbor(n(2), default)]
    pub until: Time,
    /// The readings since `until`.
    #[cbor(n(3), default)]
    later_readings: usize,
}

impl Arrivals {
    pub(super) fn push(&mut self, time: Time, value: f64) {
        self.later_readings = if time >= self.until { self.later_readings + 1 } else { 0 };
        self.values.drain(..self.values.len().saturating_sub(IN_A_ROW - 1));
        self.values.push(value);
        if self.values.len() == IN_A_ROW {
            let widen = |Streak(low, high), value: &f64| Streak(low.min(*value), high.max(*value));
            self.streak = Some(self.values.iter().fold(Streak(value, value), widen));
        }
    }

    /// A reading that could not be used came between.
    pub(super) fn interrupt(&mut self) {
        self.values.clear();
    }

    /// Whether the windows alone tell enough again.
    pub(super) fn is_over(&self) -> bool {
        self.later_readings >= IN_A_ROW
    }
}
