//! Cross-validation inside a fleet: forecasts each life from the others, at several ages, and keeps the errors.

use libm::log;

use super::fleet::FleetStatistics;
use super::forecast::{Uncalibrated, fit_uncalibrated};
use super::{History, IndexRow, Life, Model, Point, evenly};

/// Fewer lives than this are left out one by one.
const FOLDS: usize = 8;
/// The shares of life between which it is forecast.
const FIRST_SHARE: f64 = 0.08;
const LAST_SHARE: f64 = 0.98;
/// The most lives that are forecast, and how often each. This bounds the cost. An interval needs fewer forecasts than
/// the correction of an index does.
const EFFORT: (usize, usize) = (50, 8);
const INDEX_EFFORT: (usize, usize) = (160, 12);
/// Steps of the golden ratio spread the ages of different lives evenly.
const GOLDEN_STEP: f64 = 0.618_033_988_749_895;

/// A life with the readings that it was made from. Its summary alone is too smooth to show a forecast's real errors.
#[derive(Clone, Debug)]
pub struct TrainingLife<'a> {
    /// The summary that the fleet keeps.
    pub life: Life,
    /// Oldest first.
    pub points: Vec<Point>,
    /// Whether age 0 is a replacement, and not merely the first reading.
    pub start_known: bool,
    /// The wear at which the element is due.
    pub level: f64,
    /// The inputs of an index with learned weights, oldest first. Otherwise empty.
    pub rows: &'a [IndexRow],
}

/// One forecast of a life that was left out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    /// The index of the life among all those given.
    pub life: usize,
    pub fold: usize,
    pub forecast: Uncalibrated,
    /// The logarithm of the time that really remained.
    pub truth: f64,
}

/// The trials of each life follow each other. `whole` is of all the lives, and serves to complete unfinished ones.
pub(super) fn trials(lives: &[&TrainingLife], whole: &FleetStatistics) -> Vec<Trial> {
    let finished: Vec<usize> = (0..lives.len()).filter(|&life| lives[life].life.finished).collect();
    let (most, per_life) = if lives.iter().any(|life| !life.rows.is_empty()) { INDEX_EFFORT } else { EFFORT };
    let tried: Vec<usize> = evenly(&finished, most).copied().collect();
    let mut trials = Vec::new();
    for fold in 0..FOLDS.min(tried.len()) {
        let left_out: Vec<usize> = tried.iter().copied().skip(fold).step_by(FOLDS).collect();
        let others = (0..lives.len()).filter(|life| !left_out.contains(life)).map(|life| &lives[life].life);
        let Some(fleet) = FleetStatistics::of(others, Some(whole)) else { continue };
        for life in left_out {
            let forecasts = (0..per_life).filter_map(|trial| {
                let part = (trial as f64 + (life as f64 * GOLDEN_STEP).fract()) / per_life as f64;
                forecast_at(lives[life], FIRST_SHARE + part * (LAST_SHARE - FIRST_SHARE), &fleet)
            });
            let length = lives[life].life.length;
            trials.extend(forecasts.map(|forecast| Trial { life, fold, forecast, truth: log(length - forecast.age) }));
        }
    }
    trials.retain(|trial| (trial.truth - trial.forecast.remaining.median).is_finite());
    trials
}

fn forecast_at(life: &TrainingLife, share: f64, fleet: &FleetStatistics) -> Option<Uncalibrated> {
    let points = &life.points[..life.points.partition_point(|point| point.age <= share * life.life.length)];
    let history = History { points, start_known: life.start_known, fleet: None, own_lives: &[] };
    fit_uncalibrated(&history, Some(fleet), Model::Auto, life.level)?.uncalibrated()
}
