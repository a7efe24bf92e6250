//! Learns the usual wear curves and life lengths of a fleet.

use std::sync::Arc;

use libm::{exp, log};
use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::group::{CompletedLife, LifeGroup};
use super::interval::EDGE_DEVIATIONS;
use super::left_out::{self, TrainingLife};
use super::life::Life;
use super::series::CleanSeries;
use super::similarity::SimilarityForecast;
use super::trend::TrendFit;
use super::{evenly, square};

/// A larger fleet is subsampled evenly, which costs almost no accuracy.
const MAX_LIVES: usize = 500;
/// A fleet may hold several clusters of lives, for example when its machines work on different materials.
const MAX_CLUSTERS: usize = 3;
const MIN_LIVES_PER_CLUSTER: usize = 10;
/// In clustering, the weight of a difference in log length, relative to a difference in wear.
const LENGTH_WEIGHT: f64 = 0.1;
/// An unfinished life is completed only if this share of it was observed, and its log length is known this well.
const MIN_OBSERVED_SHARE: f64 = 0.3;
const MAX_LENGTH_DEVIATION: f64 = 0.35;
const COMPLETION_ROUNDS: usize = 3;

/// The lives of one parameter over a fleet. Its serde form is the lives: their statistics are worked out when they are
/// read, and [`Priors`](super::Priors) stores the calibration beside them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Life>", into = "Vec<Life>")]
pub struct Fleet {
    pub(super) lives: Vec<Life>,
    pub(super) statistics: Box<FleetStatistics>,
    pub(super) calibration: Option<Arc<Calibration>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct FleetStatistics {
    pub whole: LifeGroup,
    /// Empty for a small fleet.
    pub clusters: Vec<LifeGroup>,
}

impl FleetStatistics {
    /// Unfinished lives are completed with the help of `earlier`.
    pub(super) fn of<'a>(
        lives: impl Iterator<Item = &'a Life>,
        earlier: Option<&FleetStatistics>,
    ) -> Option<FleetStatistics> {
        let (mut whole_lives, mut censored) = (Vec::new(), Vec::new());
        for life in lives {
            match complete(life, earlier) {
                Some(whole) => whole_lives.push(whole),
                None => censored.push(log(life.length)),
            }
        }
        let (mut whole, mut clusters) = (LifeGroup::of(whole_lives.iter().copied())?, cluster_lives(&whole_lives));
        let lengths = whole.lengths.with_censored(&censored);
        // The cluster of a censored life is unknown, so all clusters shift equally.
        clusters.iter_mut().for_each(|cluster| cluster.lengths.mean += lengths.mean - whole.lengths.mean);
        whole.lengths = lengths;
        Some(FleetStatistics { whole, clusters })
    }
}

impl Fleet {
    /// Learns from finished and unfinished lives. `None` if no life finished or came near enough to its end.
    pub fn learn(lives: &[Life]) -> Option<Fleet> {
        let lives: Vec<Life> = evenly(lives, MAX_LIVES).cloned().collect();
        let mut statistics = FleetStatistics::of(lives.iter().filter(|life| life.finished), None);
        if lives.iter().any(|life| !life.finished) {
            // The lives that finished are the short ones, so each round completes the others a little later.
            for _ in 0..COMPLETION_ROUNDS {
                statistics = FleetStatistics::of(lives.iter(), statistics.as_ref()).or(statistics);
            }
        }
        Some(Fleet { statistics: Box::new(statistics?), lives, calibration: None })
    }

    /// As [`Fleet::learn`], and calibrates the forecasts by their errors on lives that are left out in turn.
    pub fn learn_calibrated(lives: &[TrainingLife]) -> Option<Fleet> {
        let lives: Vec<&TrainingLife> = evenly(lives, MAX_LIVES).collect();
        let mut fleet = Fleet::learn(&lives.iter().map(|each| each.life.clone()).collect::<Vec<_>>())?;
        let trials = left_out::trials(&lives, &fleet.statistics);
        fleet.calibration = Calibration::learn(&lives, trials, fleet.median_life()).map(Arc::new);
        Some(fleet)
    }

    /// Whether [`fit_index`](super::fit_index) has a use for the profiles of an index's members.
    pub fn uses_members(&self) -> bool {
        self.calibration.as_ref().is_some_and(|calibration| calibration.correction.is_some())
    }

    /// The median length of life, with the unfinished ones accounted for.
    pub fn median_life(&self) -> f64 {
        exp(self.statistics.whole.lengths.mean)
    }
}

impl TryFrom<Vec<Life>> for Fleet {
    type Error = &'static str;

    fn try_from(lives: Vec<Life>) -> Result<Fleet, Self::Error> {
        if !lives.iter().all(Life::is_valid) {
            return Err("a life needs a length above 0 and finite wear; run `wearline learn` again");
        }
        Fleet::learn(&lives).ok_or("no life of this fleet came near its end; run `wearline learn` again")
    }
}

impl From<Fleet> for Vec<Life> {
    fn from(fleet: Fleet) -> Vec<Life> {
        fleet.lives
    }
}

/// Forecasts how an unfinished life would have ended. `None` if it ended too early to tell.
pub(super) fn complete<'a>(life: &'a Life, fleet: Option<&FleetStatistics>) -> Option<CompletedLife<'a>> {
    if life.finished {
        return Some(CompletedLife { life, length: life.length, variance: 0.0 });
    }
    let series = CleanSeries::new(&life.points(), true, 1.0)?;
    let own = TrendFit::fit(&series, true).and_then(|trend| trend.remaining(1.0));
    let remaining = match SimilarityForecast::of(&series, true, fleet, None) {
        Some(similarity) => similarity.remaining_to(1.0, series.last().wear, own),
        None => own,
    };
    let end = remaining?.after(series.last().age);
    let deviation = log(end.latest / end.earliest) / (2.0 * EDGE_DEVIATIONS);
    let whole = CompletedLife { life, length: end.due.max(life.length * 1.001), variance: square(deviation) };
    (whole.observed_share() >= MIN_OBSERVED_SHARE && deviation <= MAX_LENGTH_DEVIATION).then_some(whole)
}

/// k-means over the lives' curves and lengths, starting from equal slices in order of mean wear.
fn cluster_lives(lives: &[CompletedLife]) -> Vec<LifeGroup> {
    let count = (lives.len() / MIN_LIVES_PER_CLUSTER).min(MAX_CLUSTERS);
    if count < 2 {
        return Vec::new();
    }
    let figures_of = |whole: &CompletedLife| -> Vec<f64> {
        let cells = whole.cells();
        cells.into_iter().chain([LENGTH_WEIGHT * (cells.len() as f64).sqrt() * log(whole.length)]).collect()
    };
    let mut members: Vec<_> = lives.iter().map(|whole| (0, *whole, figures_of(whole))).collect();
    let mean_wear = |figures: &[f64]| figures[..figures.len() - 1].iter().sum::<f64>();
    members.sort_by(|a, b| mean_wear(&a.2).total_cmp(&mean_wear(&b.2)));
    members.iter_mut().enumerate().for_each(|(rank, member)| member.0 = rank * count / lives.len());
    for _ in 0..10 {
        let mut centres = vec![(0.0, vec![0.0; members[0].2.len()]); count];
        for (cluster, _, figures) in &members {
            let (size, centre) = &mut centres[*cluster];
            *size += 1.0;
            centre.iter_mut().zip(figures).for_each(|(mean, figure)| *mean += (figure - *mean) / *size);
        }
        for (cluster, _, figures) in &mut members {
            let distance =
                |cluster: usize| centres[cluster].1.iter().zip(&*figures).map(|(a, b)| square(a - b)).sum::<f64>();
            *cluster = (0..count).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(*cluster);
        }
    }
    let cluster_of =
        |cluster| LifeGroup::of(members.iter().filter(|member| member.0 == cluster).map(|member| member.1));
    (0..count).filter_map(cluster_of).collect()
}
