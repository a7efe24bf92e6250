//! Shows a parameter's life its windows as they would be at the reference load.

use std::borrow::Cow;
use std::sync::Arc;

use super::WearTracker;
use crate::conditions::{ConditionsSpec, Load};
use crate::context::MachineContext;
use crate::wear::window::OpenWindow;

impl WearTracker {
    pub(crate) fn follow(&mut self, spec: Option<Arc<ConditionsSpec>>) {
        match spec {
            Some(spec) => self.follower.get_or_insert_default().bind(spec),
            None => self.follower = None,
        }
    }

    /// A late reading's value at the reference load. `None` if that is not known.
    pub(crate) fn at_equal_load(&self, value: f64, load: &Load) -> Option<f64> {
        Some(value - self.follower.as_ref()?.effect_of(load)?)
    }

    /// The open window if it is believed, without what its load adds, and that amount.
    pub(super) fn believed_window(&self, context: &MachineContext) -> Option<(Cow<'_, OpenWindow>, f64)> {
        let open = self.open.as_ref().filter(|open| self.withheld_since(open, context).is_none())?;
        let Some(follower) = &self.follower else { return Some((Cow::Borrowed(open), 0.0)) };
        let effect = follower.preview(open.bin().sample().value, &self.spec.settings, context.window)?;
        Some((Cow::Owned(open.clone().shifted(-effect)), effect))
    }

    /// Learns from a finished window, and returns it without what its load adds.
    pub(super) fn equalise(&mut self, open: OpenWindow, context: &MachineContext) -> Option<OpenWindow> {
        let Some(follower) = &mut self.follower else { return Some(open) };
        let value = open.bin().sample().value;
        if context.profile.is_recording {
            follower.record(value);
        }
        Some(open.shifted(-follower.learn(value, &self.spec.settings, context.window)?))
    }

    /// Moves all that is remembered to another reference load, if one suits the levels better.
    pub(super) fn review_reference(&mut self) {
        let Some((follower, first)) = self.follower.as_mut().zip(self.life.first) else { return };
        let Some(shift) = follower.review_reference(&self.spec.settings, first.value) else { return };
        let former = self.former.iter_mut().map(|former| &mut former.life);
        former.chain([&mut self.life]).chain(&mut self.recorded).for_each(|life| life.shift(shift));
        self.chart = Default::default();
        self.new_shift += shift;
    }
}
