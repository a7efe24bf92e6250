//! Bounds the share of time that goes into rebuilds which nobody has asked for, and sizes each round.

use std::time::{Duration, Instant};

use crate::shard::Urgency;

/// A more urgent rebuild waits for the round that is under way, so a round should take about this long.
const ROUND_TIME: Duration = Duration::from_secs(10);
const FIRST_GROUP_SIZE: usize = 32;
const MAX_GROUP_SIZE: usize = 2_048;
/// What a round costs besides its replay: an early checkpoint, and small files in the archive.
const ROUND_COST: Duration = Duration::from_secs(1);

/// A token bucket of seconds.
struct TimeBudget {
    left: f64,
    most: f64,
    /// The share of time that it allows in the long run.
    share: f64,
}

pub(super) struct Pacing {
    routine: TimeBudget,
    corrections: TimeBudget,
    refilled: Instant,
    group_size: usize,
}

impl Pacing {
    pub(super) fn new() -> Pacing {
        let budget = |most, share| TimeBudget { left: most, most, share };
        let (routine, corrections) = (budget(30.0, 0.01), budget(300.0, 0.25));
        Pacing { routine, corrections, refilled: Instant::now(), group_size: FIRST_GROUP_SIZE }
    }

    /// The kinds of rebuild that may begin now.
    pub(super) fn allowed(&mut self) -> Vec<Urgency> {
        let passed = std::mem::replace(&mut self.refilled, Instant::now()).elapsed().as_secs_f64();
        let mut allowed = vec![Urgency::Settings, Urgency::Request];
        for (budget, urgency) in [(&mut self.routine, Urgency::Routine), (&mut self.corrections, Urgency::Correction)] {
            budget.left = budget.most.min(budget.left + budget.share * passed);
            allowed.extend((budget.left > 0.0).then_some(urgency));
        }
        allowed
    }

    /// How many machines the next round may have.
    pub(super) fn group_size(&self) -> usize {
        self.group_size
    }

    /// A round that is not whole has usually lasted too long for the shard to keep its machines' new events.
    pub(super) fn note_round(&mut self, urgency: Urgency, machines: usize, took: Duration, is_whole: bool) {
        let cost = (took + ROUND_COST).as_secs_f64();
        match urgency {
            Urgency::Routine => self.routine.left -= cost,
            Urgency::Correction => self.corrections.left -= cost,
            Urgency::Settings | Urgency::Request => {}
        }
        let fitting = (machines as f64 * ROUND_TIME.div_duration_f64(took)) as usize;
        self.group_size =
            if is_whole { fitting.min(8 * self.group_size) } else { machines / 4 }.clamp(1, MAX_GROUP_SIZE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routine_rebuilds_stop_when_their_time_is_spent_and_the_others_go_on() {
        let mut pacing = Pacing::new();
        assert!(pacing.allowed().contains(&Urgency::Routine));
        pacing.note_round(Urgency::Routine, 32, Duration::from_secs(80), true);
        assert_eq!(pacing.allowed(), [Urgency::Settings, Urgency::Request, Urgency::Correction]);
        assert_eq!(pacing.group_size(), 4);
    }
}
