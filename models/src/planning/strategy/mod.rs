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

/// The machine to simulate.
#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    /// Between 1 and [`Machine::MAX_ELEMENTS`] of them.
    pub elements: Vec<Element>,
    /// The cost of reading every element once. An inspection that leads to a replacement is not charged.
    pub inspection_cost: f64,
    /// The cost of one stop for repair, however many elements are replaced in it.
    pub stop_cost: f64,
    /// The cost of each unit of time that a repair takes.
    pub downtime_cost: f64,
    /// The standard deviation of a reading, as wear.
    pub noise: f64,
}

/// One replaceable element of the simulated machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    /// Its life distribution and wear exponent.
    pub wearing: Wearing,
    /// The cost of a failure, without the machine's stop and downtime costs.
    pub failure_cost: f64,
    /// The cost of a planned replacement, likewise.
    pub replacement_cost: f64,
    /// The downtime after a failure. Work in one stop runs in parallel.
    pub repair_time: f64,
    /// The downtime for a planned replacement.
    pub replacement_time: f64,
}

impl Machine {
    /// The most elements that callers should allow, because a study's run time grows with them.
    pub const MAX_ELEMENTS: usize = 64;
    /// The largest ratio of the longest to the shortest mean life that callers should allow, for the same reason.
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

/// A rule for when to replace elements.
#[derive(Clone, Debug, PartialEq)]
pub enum Policy {
    /// Replace an element only when it fails.
    RunToFailure,
    /// Replace each element at a fixed age.
    ByAge {
        /// An age for each element, or `None` for one that is left to fail.
        ages: Vec<Option<f64>>,
        /// Any repair also replaces the elements that are due within this share of their mean life.
        join: f64,
    },
    /// Replace on a forecast from inspections.
    Projected(Projected),
    /// The inspection planner's rule, for every element.
    Fixed(Rule),
}

/// Inspect, project each element's wear as a live machine's is, and replace it when it is due to reach `level`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Projected {
    /// The constant period, or the shortest period if `reach` is given.
    pub interval: f64,
    /// Makes it adaptive: the next inspection comes after this multiple of the time to the projection's `earliest`.
    pub reach: Option<f64>,
    /// The wear at which an element is due, from 0 to 1.
    pub level: f64,
    /// Any repair also replaces the elements that are due within this share of their mean life.
    pub join: f64,
}

/// Runs simulations, in parallel if it can.
pub trait Workers {
    /// The results of `run(0)` to `run(count - 1)`, in that order.
    fn map(&self, count: usize, run: &(dyn Fn(usize) -> Tally + Sync)) -> Vec<Tally>;
}
