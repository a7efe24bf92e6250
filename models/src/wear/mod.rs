//! When a wearing parameter will reach a level.
//!
//! [`fit`] turns a [`History`] into a [`Fit`], which gives the age at which any level is reached, with a 90% interval.
//! It rests on the life's own readings, and on earlier [`Life`]s of the element and of its [`Fleet`]. [`MeanSpeed`] and
//! [`PowerLaw`] are the classic formulas. [`Priors`] is what `wearline learn` writes.
//!
//! Wear is 0 at `nominal` and 1 at `limit`. Ages are on the parameter's own clock, in any unit.

mod calibration;
mod classic;
mod correction;
mod filter;
mod fleet;
mod forecast;
mod group;
mod index;
mod interval;
mod left_out;
mod lengths;
mod life;
mod linear;
mod members;
mod priors;
mod series;
mod shape;
mod similarity;
mod stage;
mod trend;

pub use classic::{MeanSpeed, PowerLaw};
pub use fleet::Fleet;
pub use forecast::{Fit, fit, fit_index};
pub use index::{IndexRow, IndexWeights};
pub use interval::{Interval, earliest_of};
pub use left_out::TrainingLife;
pub use life::{Ending, Life};
pub use members::MemberProfile;
pub use priors::{Key, Priors};

/// The mean of one or more neighbouring windows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// The mean age, on the parameter's clock.
    pub age: f64,
    /// Negative when the value has moved away from its limit.
    pub wear: f64,
    /// The number of windows in the mean, which is its weight.
    pub windows: u32,
}

/// The inputs of a forecast.
#[derive(Clone, Copy, Debug)]
pub struct History<'a> {
    /// The present life, oldest first. Of more than 64 points, neighbours are merged.
    pub points: &'a [Point],
    /// Whether age 0 is a replacement, and not merely the first reading.
    pub start_known: bool,
    /// The lives of similar machines, from the priors.
    pub fleet: Option<&'a Fleet>,
    /// The element's earlier lives, oldest first.
    pub own_lives: &'a [Life],
}

/// The method that gives the due date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Model {
    /// Weighs several curve shapes, and earlier lives where there are any.
    #[default]
    Auto,
    /// The classic [`MeanSpeed`] formula.
    MeanSpeed,
    /// The classic [`PowerLaw`] formula.
    PowerLaw,
}

fn square(value: f64) -> f64 {
    value * value
}

/// At most `most` of the items, evenly spaced.
fn evenly<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    let kept = items.len().min(most);
    (0..kept).map(move |index| &items[index * items.len() / kept])
}
