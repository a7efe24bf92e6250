//! When a signal's windows come.

use minicbor::{Decode, Encode};

/// A gap this many times the usual one may have been a stop.
const STOP_GAPS: f64 = 5.0;
/// The usual gap forgets over this many windows.
const GAP_WINDOWS: u32 = 64;
/// A much shorter gap within this many windows shows that the first was a pause.
const FIRST_GAPS: u32 = 8;

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Pace {
    #[cbor(n(0), default)]
    pub windows: u32,
    #[cbor(n(1), default)]
    pub first_hours: f64,
    #[cbor(n(2), default)]
    pub last_hours: f64,
    /// The usual time between windows.
    #[cbor(n(3), default)]
    pub gap_hours: f64,
}

impl Pace {
    /// Takes a window's time, and returns whether the gap before it may have been a stop.
    pub(super) fn follow(&mut self, hours: f64) -> bool {
        let (gap, longest) = (hours - self.last_hours, STOP_GAPS * self.gap_hours);
        match self.windows {
            0 => self.first_hours = hours,
            1 => self.gap_hours = gap,
            2..FIRST_GAPS if gap < self.gap_hours / STOP_GAPS => self.gap_hours = gap,
            windows => self.gap_hours += (gap.min(longest) - self.gap_hours) / f64::from(windows.min(GAP_WINDOWS)),
        }
        (self.windows, self.last_hours) = (self.windows.saturating_add(1), hours);
        self.windows > 2 && gap > longest
    }

    /// As if it had begun just now, but with its usual gap known.
    pub(super) fn restarted(self) -> Pace {
        Pace { windows: 2, first_hours: self.last_hours, ..self }
    }

    pub(super) fn age_hours(&self) -> f64 {
        self.last_hours - self.first_hours
    }
}
