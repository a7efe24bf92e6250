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
/// A share of the way to the level that few warm-ups cover.
const NEARLY_THERE: f64 = 0.75;
/// Wear that slows down loses less than this share of its speed in a quarter of its age.
const SLOWING: f64 = 0.3;
const MIN_PEAKS: usize = 5;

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
    /// A fall that no work explains was taken out of the points as a step. It may be part of a cycle.
    pub has_stepped_back: bool,
}

impl Rise<'_> {
    pub(super) fn evidence(&self) -> Evidence {
        let hours = self.watched.hours();
        let evidence = match self.points.len() {
            ..MIN_PEAKS if self.are_peaks => Evidence::Explained,
            _ if hours < CYCLE_HOURS => self.within_first_days(),
            1 => Evidence::Fair,
            _ => self.periods().map(|points| self.over(points)).max().unwrap_or_default(),
        };
        if self.has_stepped_back && hours < WEATHER_HOURS { evidence.min(Evidence::Weak) } else { evidence }
    }

    /// Before a daily cycle could have shown itself, only a rise that has nearly arrived is firm.
    fn within_first_days(&self) -> Evidence {
        let (first, last, bend) = (self.points[0], self.last(), self.bend());
        let covered = (last.wear - first.wear) / (self.level.max(last.wear) - first.wear);
        let worn = if self.start_known { covered.max(last.wear / self.level) } else { covered };
        let (rise, fall) = self.rise_and_fall(self.points);
        let is_too_early = match self.points.len() {
            1 => worn < NEARLY_THERE,
            _ => self.watched.hours() < WARM_UP_HOURS && (covered < 0.01 || worn < 0.33 && bend != Bend::Straight),
        };
        if is_too_early || rise < EARLY_FALLS * fall || bend == Bend::LevelsOff {
            Evidence::Explained
        } else if bend != Bend::Slows
            && covered >= if bend == Bend::Straight { NEARLY_THERE } else { NEARLY_THERE + 0.1 }
        {
            Evidence::Firm
        } else {
            Evidence::Weak
        }
    }

    /// `points` are the latest ones.
    fn over(&self, points: &[Point]) -> Evidence {
        let (hours, last) = (self.watched.hours(), self.last());
        let (rise, fall) = self.rise_and_fall(points);
        if rise < FALLS * fall || hours < YOUNG_HOURS && (rise < EARLY_FALLS * fall || self.bend() == Bend::LevelsOff) {
            return Evidence::Explained;
        }
        // Two warm days are no trend, so only what has lasted that long counts.
        let since = last.age - (last.age - self.points[0].age) * (1.05 * CYCLE_HOURS / hours).min(0.25);
        let recent = points.iter().rev().take_while(|point| point.age >= since);
        let lasting_rise = rise - recent.map(|point| last.wear - point.wear).fold(0.0, f64::max);
        let left = (self.level - last.wear).max(0.0);
        let is_steady = rise > STEADY_FALLS * fall && points.len() >= STEADY_POINTS;
        if hours < WEATHER_HOURS && !self.are_peaks && matches!(self.bend(), Bend::LevelsOff | Bend::Slows) {
            Evidence::Weak
        } else if is_steady && lasting_rise >= left * if hours < YOUNG_HOURS { 1.0 } else { 0.25 } {
            Evidence::Firm
        } else if lasting_rise > (FALLS * fall).max(left * (WEATHER_HOURS / hours).max(1.0)) {
            Evidence::Fair
        } else {
            Evidence::Weak
        }
    }

    fn last(&self) -> Point {
        self.points[self.points.len() - 1]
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

    /// The rise from the lowest point to the last, and the largest fall that noise does not explain. What happens on the
    /// good side of `nominal` is neither.
    fn rise_and_fall(&self, points: &[Point]) -> (f64, f64) {
        let (mut peak, mut fall, mut lowest) = (f64::MIN, 0.0_f64, f64::MAX);
        for point in points {
            let error = NOISE_DEVIATIONS * self.noise / f64::from(point.windows.max(1)).sqrt();
            let wear = point.wear.max(0.0);
            peak = peak.max(wear - error);
            fall = fall.max(peak - wear - error);
            lowest = lowest.min(wear);
        }
        (self.last().wear.max(0.0) - lowest, fall)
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
            _ if loss > (SLOWING * gain).max(0.4 * error) => Bend::Slows,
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
    /// It slows down as a warm-up does, but may still reach the level.
    Slows,
    Straight,
    Unclear,
}
