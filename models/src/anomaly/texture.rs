//! How a signal changes from one window to the next, which tells measurements from counters and set points.

use minicbor::{Decode, Encode};

/// The statistics forget over this many windows.
const MEMORY_WINDOWS: u32 = 20_000;
/// A measurement has risen and fallen at least this often, and in at least this share of its changes.
const MIN_TURNS: f64 = 4.0;
const MIN_TURN_SHARE: f64 = 0.15;
/// A change counts as at most this many usual ones.
const LARGEST_CHANGE: f64 = 5.0;
/// A sensor that changes in fewer windows than this is too coarse for its mean to show a fraction of a step.
const DITHER_SHARE: f64 = 0.4;
/// A signal has become rough if this many latest changes are larger than usual by this factor.
const RECENT_CHANGES: f64 = 24.0;
const ROUGH_FACTOR: f64 = 1.4;
/// A sensor seldom repeats its value if it does so in less than this share of the windows.
const RARE_REPEAT_SHARE: f64 = 0.2;
/// A sensor that hardly ever changes must move by this many of its steps.
const COARSE_STEPS: f64 = 2.5;
/// Any signal must move by this many of its usual changes.
const LEAST_CHANGES: f64 = 0.7;

#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Texture {
    #[cbor(n(0), default)]
    windows: u32,
    /// The shares of the windows in which it rose and fell.
    #[cbor(n(1), default)]
    rises: f64,
    #[cbor(n(2), default)]
    falls: f64,
    /// The mean size of a change, where there is one.
    #[cbor(n(3), default)]
    step: f64,
    /// The same over the latest changes.
    #[cbor(n(4), default)]
    recent_step: f64,
}

impl Texture {
    pub(super) fn learn(&mut self, change: f64) {
        self.windows = (self.windows + 1).min(MEMORY_WINDOWS);
        let windows = f64::from(self.windows);
        self.rises += (f64::from(change > 0.0) - self.rises) / windows;
        self.falls += (f64::from(change < 0.0) - self.falls) / windows;
        if change != 0.0 {
            let changes = ((self.rises + self.falls) * windows).max(1.0);
            let most = if changes > MIN_TURNS { LARGEST_CHANGE * self.step } else { f64::INFINITY };
            self.step += (change.abs().min(most) - self.step) / changes;
            self.recent_step += (change.abs().min(most) - self.recent_step) / changes.min(RECENT_CHANGES);
        }
    }

    /// False for a constant, a set point, and a counter even if it is reset now and then.
    pub(super) fn is_measurement(&self) -> bool {
        let turns = self.rises.min(self.falls);
        turns * f64::from(self.windows) >= MIN_TURNS && turns >= MIN_TURN_SHARE * (self.rises + self.falls)
    }

    pub(super) fn seldom_repeats(&self) -> bool {
        self.rises + self.falls > 1.0 - RARE_REPEAT_SHARE
    }

    pub(super) fn has_become_rough(&self) -> bool {
        self.recent_step > ROUGH_FACTOR * self.step
    }

    pub(super) fn step(&self) -> f64 {
        self.step
    }

    /// The least deviation that this sensor can be trusted to show.
    pub(super) fn least_deviation(&self) -> f64 {
        self.step * (COARSE_STEPS * (1.0 - (self.rises + self.falls) / DITHER_SHARE)).max(LEAST_CHANGES)
    }
}
