//! Which maintenance policy costs least, by Monte Carlo simulation of a machine with several elements.
//!
//! A [`Study`] is cut into runs that each depend on the seed and their own number alone, so its answer is the same
//! however [`Workers`] shares them out. Time is operating time, which stands still during a repair.

mod estimate;
mod run;
mod search;

pub use estimate::{Estimate, Performance};
pub use run::Tally;
pub use search::Study;

use super::inspection::{Rule, Wearing};

#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    pub elements: Vec<Element>,
    /// Of reading every element once. An inspection that ends in a replacement is part of the latter.
    pub inspection_cost: f64,
    /// Of stopping for a repair, however many elements it takes in.
    pub stop_cost: f64,
    /// Of each unit of time that a repair takes.
    pub downtime_cost: f64,
    /// The standard deviation of a reading, as wear.
    pub noise: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    pub wearing: Wearing,
    pub failure_cost: f64,
    pub replacement_cost: f64,
    /// The downtime after a failure, and that of a planned replacement. Work that is joined runs side by side.
    pub repair_time: f64,
    pub replacement_time: f64,
}

impl Machine {
    /// A study's work grows with both of these.
    pub const MAX_ELEMENTS: usize = 64;
    pub const MAX_LIFE_RATIO: f64 = 1000.0;

    /// The whole cost of an element's failure, and of its replacement, in a stop of its own.
    fn costs_alone(&self, element: &Element) -> (f64, f64) {
        let whole = |cost: f64, time: f64| cost + self.stop_cost + self.downtime_cost * time;
        (whole(element.failure_cost, element.repair_time), whole(element.replacement_cost, element.replacement_time))
    }

    /// Any other element is left to fail under every policy.
    fn is_worth_saving(&self, element: &Element) -> bool {
        let (failure, replacement) = self.costs_alone(element);
        failure > replacement
    }

    fn shortest_life(&self) -> f64 {
        self.elements.iter().map(|element| element.wearing.lifetime.mean()).fold(f64::INFINITY, f64::min)
    }
}

/// Under `join`, any repair also takes in the elements that are due within that share of their mean life.
#[derive(Clone, Debug, PartialEq)]
pub enum Policy {
    RunToFailure,
    /// An age for each element, or none for one that is left to fail.
    ByAge {
        ages: Vec<Option<f64>>,
        join: f64,
    },
    Projected(Projected),
    /// The inspection planner's rule, for every element.
    Fixed(Rule),
}

/// Inspect, project each element's wear as a live machine's is, and replace it when it is due to reach `level`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Projected {
    /// The constant period, or the shortest one if `reach` is given.
    pub interval: f64,
    /// Makes it adaptive: the next inspection comes after this multiple of the time to the projection's `earliest`.
    pub reach: Option<f64>,
    pub level: f64,
    pub join: f64,
}

/// Whatever spreads runs over cores.
pub trait Workers {
    /// The results of `run(0)` to `run(count - 1)`, in that order.
    fn map(&self, count: usize, run: &(dyn Fn(usize) -> Tally + Sync)) -> Vec<Tally>;
}
