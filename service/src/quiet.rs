//! Decides when a machine has been quiet for long enough to say so in the log.

use std::time::Duration;

use wearline_schemas::Span;

/// Long enough not to mistake the pause between two batches for the end of them.
const SHORTEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(crate) struct Quiet {
    heard: bool,
    /// `None` until the first look.
    since: Option<Duration>,
    /// The longest recent pause between arrivals.
    usual_pause: Duration,
    /// The quiet that the last tick told of, if there was one since the machine was heard.
    told: Option<Duration>,
    /// No tick can do anything until the machine is heard again.
    dormant: bool,
}

/// What a tick would do to a machine.
pub(crate) struct Needs {
    pub needs_flush: bool,
    pub silent_after: Option<Span>,
}

impl Quiet {
    /// Takes no time as an argument, since reading the clock for each event would cost too much.
    #[inline]
    pub(crate) fn hear(&mut self) {
        self.heard = true;
    }

    /// The quiet to tell of, if a tick is due.
    pub(crate) fn look(
        &mut self,
        now: Duration,
        window: Duration,
        closing: bool,
        needs: impl FnOnce() -> Needs,
    ) -> Option<Span> {
        if self.heard || self.since.is_none() {
            let pause = self.since.map_or(Duration::ZERO, |since| now - since).min(2 * window);
            *self = Quiet { since: Some(now), usual_pause: pause.max(self.usual_pause * 9 / 10), ..Quiet::default() };
        }
        let quiet = now - self.since?;
        if self.dormant || (quiet.is_zero() && !closing) {
            return None;
        }
        let Needs { needs_flush, silent_after } = needs();
        self.dormant = !needs_flush && silent_after.is_none();
        let settles = needs_flush && self.told.is_none() && (closing || quiet >= self.settling_time(window));
        let falls_silent =
            silent_after.map(Duration::from).is_some_and(|after| quiet >= after && self.told < Some(after));
        (settles || falls_silent).then(|| (*self.told.insert(quiet)).into())
    }

    /// A machine that reports steadily closes its own windows. One that reports less than once a window has no more to add.
    fn settling_time(&self, window: Duration) -> Duration {
        let wait = if self.usual_pause >= window { SHORTEST_WAIT } else { SHORTEST_WAIT.max(3 * self.usual_pause) };
        wait.min(window.max(SHORTEST_WAIT / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which ticks fall, for a machine heard at the given seconds, under a one-minute window.
    fn ticks(heard: impl Fn(u64) -> bool, silent_after: Option<Span>) -> Vec<u64> {
        let mut quiet = Quiet::default();
        let look = |second: &u64| {
            if heard(*second) {
                quiet.hear();
            }
            let needs = || Needs { needs_flush: true, silent_after };
            quiet.look(Duration::from_secs(*second), Duration::from_secs(60), false, needs).is_some()
        };
        (0..700).filter(look).collect()
    }

    #[test]
    fn a_steady_machine_is_ticked_only_before_its_rhythm_is_known_and_after_it_stops() {
        assert_eq!(ticks(|second| second % 10 == 0 && second <= 300, None), [2, 330]);
    }

    #[test]
    fn a_rare_measurement_is_settled_at_once() {
        assert_eq!(ticks(|second| second % 300 == 0, None), [2, 302, 602]);
    }

    #[test]
    fn silence_is_told_once() {
        assert_eq!(ticks(|second| second == 0, Some(Span::from_minutes(5))), [2, 300]);
    }
}
