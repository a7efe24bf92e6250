//! One recorded life, reduced to what learning and backtesting need.

use wearline_models::wear::{Ending, IndexRow, IndexWeights, Life, Point, TrainingLife};
use wearline_processor::RecordedLife;
use wearline_schemas::plant::{Clock, PlantSettings};
use wearline_schemas::{Span, Time};

/// Beyond this many, neighbouring rows of an index's life are averaged.
const MAX_ROWS: usize = 512;
/// The same for the points of a finished life, which are kept to calibrate the forecasts.
const MAX_POINTS: usize = 128;
/// A window's mean is rounded, so wear this close to the level has reached it.
pub(crate) const LEVEL_TOLERANCE: f64 = 1e-9;

pub(crate) struct TrainingSample {
    /// The index into `History::machines`.
    pub machine: usize,
    pub element: String,
    pub parameter: String,
    pub clock: Clock,
    pub start: Time,
    start_known: bool,
    /// The wear at `maintain_at`.
    level: f64,
    /// The failure that ended an index's life, with the age at it.
    failure: Option<(Time, f64)>,
    /// The life as the settings alone measure it, with no learned weights.
    measured: Option<MeasuredLife>,
    /// The points of that life up to its end, if it finished.
    points: Vec<Point>,
    /// This and `rows` are empty, except for an index whose weights are to be learned.
    times: Vec<Time>,
    rows: Vec<IndexRow>,
}

/// A wear path, and when it reached its level or failed.
#[derive(Clone)]
pub(crate) struct MeasuredLife {
    pub life: Life,
    pub finished_at: Option<Time>,
}

impl TrainingSample {
    pub(crate) fn new(machine: usize, recorded: RecordedLife, settings: &PlantSettings) -> TrainingSample {
        let RecordedLife { key, element, parameter, clock, start, start_known, level, times, points, rows, .. } =
            recorded;
        let failure = recorded.failure.filter(|_| recorded.is_index);
        let mut sample = TrainingSample {
            machine,
            element,
            parameter,
            clock,
            start,
            start_known,
            level,
            failure,
            measured: None,
            points: Vec::new(),
            times: Vec::new(),
            rows: Vec::new(),
        };
        sample.measured = sample.measure_points(&points, &times);
        if let Some(MeasuredLife { life, finished_at: Some(_) }) = &sample.measured {
            let points = &points[..points.partition_point(|point| point.age <= life.length())];
            sample.points = points.chunks(points.len().div_ceil(MAX_POINTS).max(1)).map(mean_point).collect();
        }
        let mut indexes = settings.index.iter();
        let entry = indexes
            .find(|index| (&index.machine, &index.element, &index.name) == (&key.machine, &key.element, &key.name));
        if entry.is_some_and(|index| index.weights.is_none()) {
            let group = rows.len().div_ceil(MAX_ROWS).max(1);
            sample.times = times.chunks(group).map(|times| times[times.len() / 2]).collect();
            sample.rows = rows.chunks(group).map(mean_row).collect();
        }
        sample
    }

    pub(crate) fn needs_weights(&self) -> bool {
        !self.rows.is_empty()
    }

    pub(crate) fn rows_to_failure(&self) -> Option<&[IndexRow]> {
        let (_, age) = self.failure?;
        Some(&self.rows[..self.rows.partition_point(|row| row.age <= age)]).filter(|rows| !rows.is_empty())
    }

    /// The life under these index weights. `None` if its start was not seen, or it has too few readings.
    pub(crate) fn measure(&self, weights: Option<&IndexWeights>) -> Option<MeasuredLife> {
        let Some(weights) = weights else { return self.measured.clone() };
        self.measure_points(&self.index_points(weights), &self.times)
    }

    /// As `measure`, with the readings that calibration needs.
    pub(crate) fn training_life(&self, weights: Option<&IndexWeights>) -> Option<TrainingLife<'_>> {
        let (points, rows) = match weights {
            Some(weights) => (self.index_points(weights), &self.rows[..]),
            None => (self.points.clone(), &[][..]),
        };
        let life = self.measure(weights)?.life;
        Some(TrainingLife { life, points, start_known: self.start_known, level: self.level, rows })
    }

    fn index_points(&self, weights: &IndexWeights) -> Vec<Point> {
        self.rows.iter().map(|row| Point { age: row.age, wear: weights.value(&row.inputs), windows: 1 }).collect()
    }

    fn measure_points(&self, points: &[Point], times: &[Time]) -> Option<MeasuredLife> {
        let failure = self.failure.filter(|_| self.level >= 1.0);
        let ending = match failure {
            Some((_, age)) => Ending::Failed(age),
            None => first_crossing(points, self.level).map_or(Ending::Unfinished, Ending::Reached),
        };
        let life = Life::from_points(points, self.start_known, self.level, ending)?;
        let reached_at = || life.finished().then(|| time_at(life.length(), points, times));
        Some(MeasuredLife { finished_at: failure.map(|(time, _)| time).or_else(reached_at), life })
    }
}

/// The age at which wear first reached `level`, interpolated.
fn first_crossing(points: &[Point], level: f64) -> Option<f64> {
    let at = points.iter().position(|point| point.wear >= level - LEVEL_TOLERANCE)?;
    let (before, after) = (points[at.saturating_sub(1)], points[at]);
    let share = if at == 0 { 0.0 } else { ((level - before.wear) / (after.wear - before.wear)).min(1.0) };
    Some(before.age + share * (after.age - before.age))
}

fn time_at(age: f64, points: &[Point], times: &[Time]) -> Time {
    let after = points.partition_point(|point| point.age < age).min(points.len() - 1);
    let before = after.saturating_sub(1);
    let gap = points[after].age - points[before].age;
    let share = if gap > 0.0 { (age - points[before].age) / gap } else { 1.0 };
    times[before] + Span::from_hours(share * (times[after] - times[before]).hours())
}

fn mean_point(points: &[Point]) -> Point {
    let mean = |figure: fn(&Point) -> f64| points.iter().map(figure).sum::<f64>() / points.len() as f64;
    let windows = points.iter().map(|point| point.windows).fold(0, u32::saturating_add);
    Point { age: mean(|point| point.age), wear: mean(|point| point.wear), windows }
}

fn mean_row(rows: &[IndexRow]) -> IndexRow {
    let mean = |figure: &dyn Fn(&IndexRow) -> f64| rows.iter().map(figure).sum::<f64>() / rows.len() as f64;
    let inputs = (0..rows[0].inputs.len()).map(|input| mean(&|row| row.inputs[input])).collect();
    IndexRow { age: mean(&|row| row.age), inputs }
}
