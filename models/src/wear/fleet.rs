//! What the lives of a fleet teach.

use libm::{erfc, exp, log};
use serde::{Deserialize, Serialize};

use super::forecast::remaining_of;
use super::interval::EDGE_DEVIATIONS;
use super::life::Life;
use super::likeness::{Experience, Lengths};
use super::square;

/// A larger fleet is thinned evenly, which loses next to nothing.
const MOST_LIVES: usize = 500;

/// The lives of one parameter over a fleet. Only the lives are stored: all else is worked out when they are read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Life>", into = "Vec<Life>")]
pub struct Fleet {
    lives: Vec<Life>,
    pub(super) experience: Box<Experience>,
}

impl Fleet {
    /// `None` if no life finished or came near enough to show how it would have.
    pub fn learn(lives: &[Life]) -> Option<Fleet> {
        let kept = lives.len().min(MOST_LIVES);
        let lives: Vec<Life> = (0..kept).map(|index| lives[index * lives.len() / kept].clone()).collect();
        let mut finished = Experience::new();
        for life in lives.iter().filter(|life| life.finished) {
            finished.add_shape(life, life.length, 1.0);
            finished.lengths.add(log(life.length), 1.0);
        }
        let mut experience = Box::new(finished.clone());
        let mut outlived = Vec::new();
        for life in lives.iter().filter(|life| !life.finished) {
            match Completion::of(life, &finished) {
                Some(completion) => {
                    experience.add_shape(life, completion.length, completion.weight);
                    experience.lengths.add(log(completion.length), 1.0);
                    experience.lengths.scatter += completion.variance;
                }
                None => outlived.push(log(life.length)),
            }
        }
        experience.lengths = with_censored(experience.lengths, &outlived);
        experience.is_whole().then_some(Fleet { lives, experience })
    }

    pub fn lives(&self) -> &[Life] {
        &self.lives
    }

    /// The median length of life, with the unfinished ones accounted for.
    pub fn median_life(&self) -> f64 {
        exp(self.experience.lengths.mean)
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

/// How an unfinished life would have ended.
pub(super) struct Completion {
    pub length: f64,
    /// Of the logarithm of `length`.
    variance: f64,
    /// What it counts for, beside a finished life.
    pub weight: f64,
}

impl Completion {
    /// `None` if the life ended too early to tell.
    pub fn of(life: &Life, experience: &Experience) -> Option<Completion> {
        let points = life.points();
        let end = remaining_of(&points, experience)?.after(points[points.len() - 1].age);
        let length = end.due.max(life.length * 1.001);
        let variance = square(log(end.latest / end.earliest) / (2.0 * EDGE_DEVIATIONS));
        let seen = life.length / length;
        (seen > 0.3 && variance < square(0.35)).then_some(Completion { length, variance, weight: square(seen) })
    }
}

/// Adds lives of which only a least length is known, by expectation and maximisation for a normal distribution.
fn with_censored(known: Lengths, least_log_lengths: &[f64]) -> Lengths {
    if known.lives == 0.0 || least_log_lengths.is_empty() {
        return known;
    }
    let mut estimate = known;
    for _ in 0..50 {
        let deviation = estimate.variance().sqrt();
        let mut all = known;
        let mut information = known.lives;
        for &least in least_log_lengths {
            let edge = ((least - estimate.mean) / deviation).min(20.0);
            let hazard = (2.0 / std::f64::consts::PI).sqrt() * exp(-0.5 * square(edge))
                / erfc(edge * std::f64::consts::FRAC_1_SQRT_2);
            let learned = (hazard * (hazard - edge)).clamp(0.0, 1.0);
            all.add((estimate.mean + deviation * hazard).max(least), 1.0);
            all.scatter += (1.0 - learned) * estimate.scatter / estimate.lives;
            information += learned;
        }
        // A life that was cut off young tells nothing, and must not count as one more.
        estimate = Lengths { lives: information, mean: all.mean, scatter: all.scatter * information / all.lives };
    }
    estimate
}
