//! What the wear, alert and projection code needs to know about the rest of a machine.

use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::clocks::Clocks;
use crate::plant::MachineProfile;
use crate::time::Usage;
use crate::timeline::Timeline;

/// A machine's clocks and settings at its present time.
pub(crate) struct MachineContext<'a> {
    pub clocks: Clocks<'a>,
    pub profile: &'a MachineProfile,
    pub window: Span,
}

impl<'a> MachineContext<'a> {
    pub(crate) fn new(timeline: &'a mut Timeline, usage: &'a Usage, profile: &'a MachineProfile) -> MachineContext<'a> {
        timeline.catch_up(profile);
        MachineContext { clocks: Clocks::new(timeline, usage, profile), profile, window: profile.window }
    }

    /// Whether the machine had run for this long without a stop at a time.
    pub(crate) fn has_run_for(&self, span: Span, time: Time) -> bool {
        // The operating time of the far past is kept too coarsely to show a short stop.
        let is_recent = self.clocks.now - time < span;
        let ran = || self.clocks.read(Clock::Operating, time) - self.clocks.read(Clock::Operating, time - span);
        self.runs_at(time) && if is_recent { ran() > 0.999 * span.hours() } else { self.runs_at(time - span) }
    }

    /// Whether the machine is retired, or else this element of it. If so, it has no alerts and no dates.
    pub(crate) fn is_retired(&self, element: Option<&str>) -> bool {
        self.clocks.timeline.present().statistics.is_retired(element)
    }

    pub(crate) fn runs_at(&self, time: Time) -> bool {
        self.clocks.timeline.runs_at(time, self.profile)
    }
}
