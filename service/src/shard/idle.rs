//! Decides when a machine has been idle for long enough to write a tick to the log.

use std::time::Duration;

use wearline_processor::Machine;
use wearline_schemas::Span;

/// Long enough not to mistake the pause between two batches for the end of them.
const SHORTEST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_DEFERRAL: Duration = Duration::from_secs(60);
/// A task is due weeks ahead, and this timer begins again at each restart. So its machine gets a tick this often.
const TASK_TICK_INTERVAL: Duration = Duration::from_secs(3600);

/// How long one machine has been idle, and what its ticks have reported of that.
#[derive(Debug, Default)]
pub struct IdleTimer {
    had_event: bool,
    /// `None` until the first check.
    since: Option<Duration>,
    /// The longest recent pause between arrivals.
    usual_pause: Duration,
    /// The idle time that the last tick reported, if there was one since the last event.
    reported: Option<Duration>,
    /// No tick can do anything until the next event.
    is_done: bool,
    /// When a tick last fetched a deferred projection.
    last_refresh: Option<Duration>,
}

/// What a tick would do to a machine.
pub(crate) struct TickNeeds {
    pub needs_flush: bool,
    pub tick_after: Option<Span>,
    pub awaits_task: bool,
}

impl IdleTimer {
    /// Takes no time as an argument, since reading the clock for each event would cost too much.
    #[inline]
    pub(crate) fn note_event(&mut self) {
        self.had_event = true;
    }

    /// The machine has been idle for as long as before, but under other settings a tick may have new work.
    pub(crate) fn for_other_settings(self) -> IdleTimer {
        IdleTimer { reported: None, is_done: false, ..self }
    }

    /// The idle time to report, if a tick is due.
    pub(crate) fn check(
        &mut self,
        now: Duration,
        window: Duration,
        closing: bool,
        needs: impl FnOnce() -> TickNeeds,
    ) -> Option<Span> {
        if self.had_event || self.since.is_none() {
            let pause = self.since.map_or(Duration::ZERO, |since| now - since).min(2 * window);
            *self = IdleTimer {
                since: Some(now),
                usual_pause: pause.max(self.usual_pause * 9 / 10),
                last_refresh: self.last_refresh,
                ..IdleTimer::default()
            };
        }
        let quiet = now - self.since?;
        if self.is_done || (quiet.is_zero() && !closing) {
            return None;
        }
        let TickNeeds { needs_flush, tick_after, awaits_task } = needs();
        self.is_done = !needs_flush && tick_after.is_none();
        let flushes = needs_flush && self.reported.is_none() && (closing || quiet >= self.flush_delay(window));
        let is_awaited =
            tick_after.map(Duration::from).is_some_and(|after| quiet >= after && self.reported < Some(after));
        let catch_up = Duration::from(Machine::TASKS_CATCH_UP_AFTER);
        let task_tick =
            self.reported.filter(|last| *last >= catch_up).map_or(catch_up, |last| last + TASK_TICK_INTERVAL);
        (flushes || is_awaited || (awaits_task && quiet >= task_tick)).then(|| (*self.reported.insert(quiet)).into())
    }

    /// Whether to tick a machine whose projection is deferred. A large machine that reports on change is never idle, and
    /// its projection would grow stale.
    pub(crate) fn may_refresh(&mut self, now: Duration, window: Duration) -> bool {
        let is_due = self.last_refresh.is_none_or(|last| now - last >= window.clamp(SHORTEST_WAIT, LONGEST_DEFERRAL));
        if is_due {
            self.last_refresh = Some(now);
        }
        is_due
    }

    /// A machine that reports steadily closes its own windows. One that reports less than once a window has no more to add.
    fn flush_delay(&self, window: Duration) -> Duration {
        let wait = if self.usual_pause >= window { SHORTEST_WAIT } else { SHORTEST_WAIT.max(3 * self.usual_pause) };
        wait.min(window.max(SHORTEST_WAIT / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which ticks fall, for a machine heard at the given seconds, under a one-minute window.
    fn ticks(had_event: impl Fn(u64) -> bool, tick_after: Option<Span>) -> Vec<u64> {
        let mut quiet = IdleTimer::default();
        let check = |second: &u64| {
            if had_event(*second) {
                quiet.note_event();
            }
            let needs = || TickNeeds { needs_flush: true, tick_after, awaits_task: false };
            quiet.check(Duration::from_secs(*second), Duration::from_secs(60), false, needs).is_some()
        };
        (0..700).filter(check).collect()
    }

    #[test]
    fn a_steady_machine_is_ticked_only_before_its_rhythm_is_known_and_after_it_stops() {
        assert_eq!(ticks(|second| second % 10 == 0 && second <= 300, None), [2, 330]);
    }

    #[test]
    fn a_rare_measurement_is_flushed_at_once() {
        assert_eq!(ticks(|second| second % 300 == 0, None), [2, 302, 602]);
    }

    #[test]
    fn a_deferred_projection_is_fetched_once_a_window_however_busy_the_machine() {
        let (mut timer, window) = (IdleTimer::default(), Duration::from_secs(30));
        let refreshes = |second: &u64| {
            let now = Duration::from_secs(*second);
            timer.note_event();
            let needs = || TickNeeds { needs_flush: true, tick_after: None, awaits_task: false };
            assert_eq!(timer.check(now, window, false, needs), None);
            timer.may_refresh(now, window)
        };
        assert_eq!((0..70).filter(refreshes).collect::<Vec<_>>(), [0, 30, 60]);
    }

    #[test]
    fn a_machine_that_awaits_a_task_is_ticked_hourly_and_when_its_alert_is_due() {
        let mut timer = IdleTimer::default();
        let needs = || TickNeeds { needs_flush: false, tick_after: Some(Span::from_minutes(150)), awaits_task: true };
        let is_ticked = |minute: &u64| {
            timer.check(Duration::from_secs(60 * minute), Duration::from_secs(60), false, needs).is_some()
        };
        assert_eq!((0..200).filter(is_ticked).collect::<Vec<_>>(), [10, 70, 130, 150]);
    }

    #[test]
    fn silence_is_reported_once() {
        assert_eq!(ticks(|second| second == 0, Some(Span::from_minutes(5))), [2, 300]);
    }
}
