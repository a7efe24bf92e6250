//! What the wear, alert and projection code needs to know about the rest of a machine.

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
        MachineContext { clocks: Clocks::new(timeline, usage, &profile.calendar), profile, window: profile.window }
    }

    pub(crate) fn runs_at(&self, time: Time) -> bool {
        self.clocks.timeline.runs_at(time, self.profile)
    }
}
