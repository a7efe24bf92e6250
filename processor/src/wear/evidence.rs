//! Whether a rise is wear, or may as well be a warm-up, a daily swing or the weather.
//!
//! The fit takes its points as evidence of a trend, however little time they cover. This check measures the evidence
//! in time, and against the falls that the same signal has shown: wear does not heal, so a fall shows how far the
//! signal moves for other reasons.

use wearline_models::wear::Point;
use wearline_schemas::Span;

/// Most warm-ups are over after this long.
const WARM_UP_HOURS: f64 = 3.0;
/// A daily cycle has shown itself after this long.
const CYCLE_HOURS: f64 = 48.0;
/// A slow warm-up, or a cycle that its days do not show yet, can last this long.
const YOUNG_HOURS: f64 = 120.0;
/// In a long life, the latest half, quarter and so on is judged too, down to this length.
const SHORTEST_PERIOD_HOURS: f64 = 20.0 * 24.0;
/// Noise explains a fall of this many of its deviations.
const NOISE_DEVIATIONS: f64 = 2.5;
/// For a date, the rise must be this many times the largest fall: at first, and once a cycle would have shown itself.
const EARLY_FALLS: f64 = 2.5;
const FALLS: f64 = 1.0;
/// A rise of this many times the largest fall, in this many points, is steady wear.
const STEADY_FALLS: f64 = 10.0;
const STEADY_POINTS: usize = 12;
/// A rise that is not steady must have been watched this long to be trusted for as far again.
const WEATHER_HOURS: f64 = 300.0;

/// How far a forecast from the unit's own readings can be believed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Evidence {
    /// The rise is explained without wear, so it gives no date.
    Explained,
    /// Enough for a date with a wide interval, but not for an alert.
    Weak,
    /// Enough for `maintenance_due`, unless the interval is very wide.
    Fair,
    /// Enough for `maintenance_due`.
    #[default]
    Firm,
}

pub(super) struct Rise<'a> {
    /// Oldest first, and never empty.
    pub points: &'a [Point],
    pub level: f64,
    /// Whether the life began with a replacement, and so with no wear.
    pub start_known: bool,
    /// The calendar time that the points cover.
    pub watched: Span,
    /// The standard deviation of one window, as wear.
    pub noise: f64,
    /// The points are the daily peaks of a signal that follows a cycle.
    pub are_peaks: bool,
}

impl Rise<'_> {
    pub(super) fn evidence(&self) -> Evidence {
        let (hours, first, last) = (self.watched.hours(), self.points[0], self.points[self.points.len() - 1]);
        let left = (self.level - last.wear).max(0.0);
        let is_young = hours < YOUNG_HOURS;
        if self.are_peaks && self.points.len() < 5 {
            return Evidence::Explained;
        }
        if hours < CYCLE_HOURS {
            let (rise, bend) = (last.wear - first.wear, self.bend());
            let covered = rise / (rise + left);
            let worn = if self.start_known { covered.max(last.wear / self.level) } else { covered };
            let is_too_early = hours < WARM_UP_HOURS && (covered < 0.01 || worn < 0.33 && bend != Bend::Straight);
            return match self.rise_and_fall(self.points, last.wear) {
                _ if self.points.len() < 2 => {
                    if last.wear < 0.75 * self.level {
                        Evidence::Explained
                    } else {
                        Evidence::Weak
                    }
                }
                (rise, fall) if rise < EARLY_FALLS * fall || is_too_early || bend == Bend::LevelsOff => {
                    Evidence::Explained
                }
                _ if covered >= 0.75 && (bend == Bend::Straight || covered >= 0.85) => Evidence::Firm,
                _ => Evidence::Weak,
            };
        }
        // Two warm days are no trend, so only what has lasted that long counts.
        let since = last.age - (last.age - first.age) * (1.05 * CYCLE_HOURS / hours).min(0.25);
        let recent = self.points.iter().rev().take_while(|point| point.age >= since);
        let lasting = recent.map(|point| point.wear).fold(last.wear, f64::min);
        let judge = |points: &[Point]| {
            let (rise, fall) = self.rise_and_fall(points, last.wear);
            let lasting_rise = rise - (last.wear - lasting);
            let is_steady = rise > STEADY_FALLS * fall && points.len() >= STEADY_POINTS;
            if rise < fall * FALLS || is_young && (rise < fall * EARLY_FALLS || self.bend() == Bend::LevelsOff) {
                Evidence::Explained
            } else if is_steady
                && rise >= left * if hours < 1.5 * CYCLE_HOURS { 1.0 } else { 0.25 }
                && (hours >= WEATHER_HOURS || self.bend() != Bend::LevelsOff)
            {
                Evidence::Firm
            } else if points.len() < 2 || lasting_rise > (FALLS * fall).max(left * (WEATHER_HOURS / hours).max(1.0)) {
                Evidence::Fair
            } else {
                Evidence::Weak
            }
        };
        self.periods().map(judge).max().unwrap_or_default()
    }

    /// The whole life, then its later half, and so on. Last winter's fall says little of this month's climb.
    fn periods(&self) -> impl Iterator<Item = &[Point]> {
        let halves = std::iter::successors(Some((self.points, self.watched.hours())), |(points, hours)| {
            let middle = points[0].age.midpoint(points[points.len() - 1].age);
            let half = &points[points.partition_point(|point| point.age < middle)..];
            (hours / 2.0 >= SHORTEST_PERIOD_HOURS && half.len() >= STEADY_POINTS).then_some((half, hours / 2.0))
        });
        halves.map(|(points, _)| points)
    }

    /// The rise from the lowest point to `wear`, and the largest fall that noise does not explain.
    fn rise_and_fall(&self, points: &[Point], wear: f64) -> (f64, f64) {
        let (mut peak, mut fall, mut lowest) = (f64::MIN, 0.0_f64, f64::MAX);
        for point in points {
            let error = NOISE_DEVIATIONS * self.noise / f64::from(point.windows.max(1)).sqrt();
            peak = peak.max(point.wear - error);
            fall = fall.max(peak - point.wear - error);
            lowest = lowest.min(point.wear);
        }
        (wear - lowest, fall)
    }

    /// Compares three equal parts of the later readings. A warm-up loses the same share of its speed in each, so they
    /// show where it ends (Aitken's extrapolation).
    fn bend(&self) -> Bend {
        let (from, to) = (self.points[0].age, self.points[self.points.len() - 1].age);
        let edge = |part: u32| from + (to - from) * f64::from(part) / 4.0;
        let windows: f64 = self.points.iter().map(|point| f64::from(point.windows)).sum();
        if self.points.len() < 4 || to <= from {
            return Bend::Unclear;
        }
        let [one, two, three] = [1, 2, 3].map(|part| self.mean_between(edge(part), edge(part + 1)));
        let (gain, loss) = (three - two, (two - one) - (three - two));
        let error = NOISE_DEVIATIONS * self.noise * (6.0 / (windows / 4.0)).sqrt();
        let falls_short = |loss: f64| loss > 0.0 && three + gain.max(0.0).powi(2) / loss < self.level;
        match (falls_short(loss - error) && loss > 0.1 * gain, falls_short(loss + error)) {
            (true, _) => Bend::LevelsOff,
            (false, false) => Bend::Straight,
            (false, true) => Bend::Unclear,
        }
    }

    fn mean_between(&self, from: f64, to: f64) -> f64 {
        let area = self.points.windows(2).map(|pair| {
            let (left, right) = (pair[0].age.max(from), pair[1].age.min(to));
            let share = (left.midpoint(right) - pair[0].age) / (pair[1].age - pair[0].age);
            if right > left { (right - left) * (pair[0].wear + share * (pair[1].wear - pair[0].wear)) } else { 0.0 }
        });
        area.sum::<f64>() / (to - from)
    }
}

/// The noise of too few points for the spike filter's estimate. A smooth curve has almost no third differences.
pub(super) fn noise_of_few(points: &[Point]) -> f64 {
    let third = |four: &[Point]| (four[3].wear - four[0].wear - 3.0 * (four[2].wear - four[1].wear)).abs();
    points.windows(4).map(third).fold(0.0, f64::max) / 20_f64.sqrt()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Bend {
    /// It slows down so fast that it will stop short of the level.
    LevelsOff,
    Straight,
    Unclear,
}
