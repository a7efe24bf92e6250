//! A token bucket that keeps the work on a whole machine in proportion to its input.
//!
//! A projection, or an evaluation of every alert, costs as much as the machine is large. Events pay for them. When the
//! bucket is empty, only the alerts that an event concerns are evaluated, and the projection waits for a later event or
//! a tick. The bucket is saved and reads no clock, so the outputs still depend on the log alone.

use minicbor::{Decode, Encode};

/// The cost of one parameter or element.
const COST_PER_ITEM: usize = 4;
/// An event in the machine's newest window pays for 16 items, so a machine that is small, or sends most of its
/// parameters in each window, never waits.
const CURRENT_EVENT_PAYS: usize = 16 * COST_PER_ITEM;
/// An earlier event pays for a quarter of one, so a backlog gives fewer projections than it would have in time order.
const LATE_EVENT_PAYS: usize = 1;
/// The bucket holds this many projections and this many items more. Half of it is kept for [`Urgency::Alert`].
const BURST_PROJECTIONS: usize = 8;
const BURST_ITEMS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    Routine,
    /// An alert has opened or cleared, or may do so through maintenance.
    Alert,
}

/// Holds what has been spent and not yet paid for, so the default is a full bucket.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(transparent)]
pub(super) struct WorkBudget(#[n(0)] usize);

impl WorkBudget {
    #[inline]
    pub(super) fn earn(&mut self, is_late: bool) {
        self.0 = self.0.saturating_sub(if is_late { LATE_EVENT_PAYS } else { CURRENT_EVENT_PAYS });
    }

    pub(super) fn try_spend(&mut self, items: usize, urgency: Urgency) -> bool {
        let capacity = (BURST_PROJECTIONS * items + BURST_ITEMS) * COST_PER_ITEM;
        let spent = self.0.saturating_add(items * COST_PER_ITEM);
        let is_affordable = spent <= if urgency == Urgency::Alert { capacity } else { capacity / 2 };
        if is_affordable {
            self.0 = spent;
        }
        is_affordable
    }
}
