//! Times that only a wrong clock or a slip of the pen explains.

use wearline_schemas::{Span, StopKind, Time};

/// No machine's record has a hole this long, but a clock that was reset makes one.
const IMPOSSIBLE_GAP: Span = Span::from_days(10 * 365);
/// A wrong year makes a hole or a stop at least this long.
const WRONG_YEAR: Span = Span::from_days(300);
const WRONG_MONTH: Span = Span::from_days(30);
const LONG_GAP: Span = Span::from_days(20);
const GAP_FACTOR: u64 = 25;
/// A machine can be laid up for years, but not broken down.
const LONGEST_LAYUP: Span = Span::from_days(3 * 365);

/// How an event's time fits the period of the machine's other events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeCheck {
    Plausible,
    /// It is believed, but it makes the record much longer.
    Early,
    /// It is not believed.
    TooEarly,
    /// The brief record so far was made by a clock that had not been set.
    ClockWasUnset,
}

#[inline]
pub(crate) fn check_time(time: Time, first: Time, newest: Time) -> TimeCheck {
    match first - time {
        early if early > IMPOSSIBLE_GAP => TimeCheck::TooEarly,
        early if early > WRONG_MONTH => TimeCheck::Early,
        _ if time - newest > IMPOSSIBLE_GAP && newest - first < WRONG_YEAR => TimeCheck::ClockWasUnset,
        _ => TimeCheck::Plausible,
    }
}

/// Whether a gap is far longer than any that a machine which was heard in so many windows of a period would leave.
#[inline]
pub(crate) fn is_long_gap(gap: Span, period: Span, windows: u64) -> bool {
    gap > LONG_GAP && windows >= GAP_FACTOR && gap.hours() > GAP_FACTOR as f64 * period.hours() / windows as f64
}

pub(crate) fn is_plausible_stop(kind: StopKind, length: Span) -> bool {
    length <= if kind == StopKind::Failure { WRONG_YEAR } else { LONGEST_LAYUP }
}
