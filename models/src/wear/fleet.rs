//! What the lives of a fleet teach.

use libm::{exp, log};
use serde::{Deserialize, Serialize};

use super::group::{Group, WholeLife};
use super::interval::EDGE_DEVIATIONS;
use super::life::Life;
use super::likeness::Likeness;
use super::path::Path;
use super::series::Series;
use super::square;

/// A larger fleet is thinned evenly, which loses next to nothing.
const MOST_LIVES: usize = 500;
/// A fleet may hold several kinds of life, as when its machines work on different materials.
const MOST_KINDS: usize = 3;
const LEAST_LIVES_PER_KIND: usize = 10;
/// In sorting lives into kinds, what a difference in log length counts for beside one in wear.
const LENGTH_WEIGHT: f64 = 0.1;
/// An unfinished life is completed only if this share of it was seen, and its log length is known this well.
const LEAST_SEEN: f64 = 0.3;
const MOST_LENGTH_DEVIATION: f64 = 0.35;
const COMPLETION_ROUNDS: usize = 3;

/// The lives of one parameter over a fleet. Only the lives are stored: all else is worked out when they are read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Life>", into = "Vec<Life>")]
pub struct Fleet {
    lives: Vec<Life>,
    pub(super) experience: Box<Experience>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Experience {
    pub whole: Group,
    /// Empty for a small fleet.
    pub kinds: Vec<Group>,
}

impl Experience {
    /// Unfinished lives are completed with the help of `earlier`.
    fn of<'a>(lives: impl Iterator<Item = &'a Life>, earlier: Option<&Experience>) -> Option<Experience> {
        let (mut whole_lives, mut outlived) = (Vec::new(), Vec::new());
        for life in lives {
            match complete(life, earlier) {
                Some(whole) => whole_lives.push(whole),
                None => outlived.push(log(life.length)),
            }
        }
        let (mut whole, mut kinds) = (Group::of(whole_lives.iter().copied())?, sort_into_kinds(&whole_lives));
        let lengths = whole.lengths.with_censored(&outlived);
        // Nothing tells which kind the outlived ones were of.
        kinds.iter_mut().for_each(|kind| kind.lengths.mean += lengths.mean - whole.lengths.mean);
        whole.lengths = lengths;
        Some(Experience { whole, kinds })
    }
}

impl Fleet {
    /// `None` if no life finished or came near enough to show how it would have.
    pub fn learn(lives: &[Life]) -> Option<Fleet> {
        let kept = lives.len().min(MOST_LIVES);
        let lives: Vec<Life> = (0..kept).map(|index| lives[index * lives.len() / kept].clone()).collect();
        let mut experience = Experience::of(lives.iter().filter(|life| life.finished), None);
        if lives.iter().any(|life| !life.finished) {
            // The lives that finished are the short ones, so each round completes the others a little later.
            for _ in 0..COMPLETION_ROUNDS {
                experience = Experience::of(lives.iter(), experience.as_ref()).or(experience);
            }
        }
        Some(Fleet { experience: Box::new(experience?), lives })
    }

    pub fn lives(&self) -> &[Life] {
        &self.lives
    }

    /// The median length of life, with the unfinished ones accounted for.
    pub fn median_life(&self) -> f64 {
        exp(self.experience.whole.lengths.mean)
    }
}

impl TryFrom<Vec<Life>> for Fleet {
    type Error = &'static str;

    fn try_from(lives: Vec<Life>) -> Result<Fleet, Self::Error> {
        if !lives.iter().all(Life::is_sound) {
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
pub(super) fn complete<'a>(life: &'a Life, fleet: Option<&Experience>) -> Option<WholeLife<'a>> {
    if life.finished {
        return Some(WholeLife { life, length: life.length, variance: 0.0 });
    }
    let series = Series::new(&life.points(), true, 1.0)?;
    let own = Path::fit(&series, true).and_then(|path| path.remaining(1.0));
    let remaining = match Likeness::of(&series, true, fleet, None) {
        Some(likeness) => likeness.remaining_to(1.0, series.last().wear, own),
        None => own,
    };
    let end = remaining?.after(series.last().age);
    let deviation = log(end.latest / end.earliest) / (2.0 * EDGE_DEVIATIONS);
    let whole = WholeLife { life, length: end.due.max(life.length * 1.001), variance: square(deviation) };
    (whole.seen() >= LEAST_SEEN && deviation <= MOST_LENGTH_DEVIATION).then_some(whole)
}

/// k-means over the lives' curves and lengths, starting from equal slices in order of mean wear.
fn sort_into_kinds(lives: &[WholeLife]) -> Vec<Group> {
    let count = (lives.len() / LEAST_LIVES_PER_KIND).min(MOST_KINDS);
    if count < 2 {
        return Vec::new();
    }
    let figures_of = |whole: &WholeLife| -> Vec<f64> {
        let cells = whole.cells();
        cells.into_iter().chain([LENGTH_WEIGHT * (cells.len() as f64).sqrt() * log(whole.length)]).collect()
    };
    let mut members: Vec<_> = lives.iter().map(|whole| (0, *whole, figures_of(whole))).collect();
    let mean_wear = |figures: &[f64]| figures[..figures.len() - 1].iter().sum::<f64>();
    members.sort_by(|a, b| mean_wear(&a.2).total_cmp(&mean_wear(&b.2)));
    members.iter_mut().enumerate().for_each(|(rank, member)| member.0 = rank * count / lives.len());
    for _ in 0..10 {
        let mut centres = vec![(0.0, vec![0.0; members[0].2.len()]); count];
        for (kind, _, figures) in &members {
            let (size, centre) = &mut centres[*kind];
            *size += 1.0;
            centre.iter_mut().zip(figures).for_each(|(mean, figure)| *mean += (figure - *mean) / *size);
        }
        for (kind, _, figures) in &mut members {
            let distance = |kind: usize| centres[kind].1.iter().zip(&*figures).map(|(a, b)| square(a - b)).sum::<f64>();
            *kind = (0..count).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(*kind);
        }
    }
    let kind_of = |kind| Group::of(members.iter().filter(|member| member.0 == kind).map(|member| member.1));
    (0..count).filter_map(kind_of).collect()
}
