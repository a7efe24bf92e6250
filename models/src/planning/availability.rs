//! Where a machine's time goes: a Markov chain of six states.

use libm::{exp2, log2};

/// The names of the states, in the order of every six-element array here.
pub const STATES: [&str; 6] = ["working", "diagnosis", "minor repair", "overhaul", "replacement", "commissioning"];
/// A state that takes no time is given this share of the longest, so that its rate is finite.
const INSTANT: f64 = 1e-13;

type Matrix = [[f64; 6]; 6];

/// Work leads to diagnosis, and that either back to work or through one of three repairs to commissioning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chain {
    /// The mean stay in each of [`STATES`]. That of working must be above 0.
    pub times: [f64; 6],
    /// The shares of diagnoses that lead to work, minor repair, overhaul and replacement. They sum to 1.
    pub branches: [f64; 4],
}

impl Chain {
    /// The share of time in each state in the long run.
    pub fn steady(&self) -> [f64; 6] {
        let [back, minor, overhaul, replacement] = self.branches;
        let visits = [1.0, 1.0, minor, overhaul, replacement, 1.0 - back];
        normalised(std::array::from_fn(|state| visits[state] * self.times[state]))
    }

    /// The chance of each state at a time after starting in working.
    pub fn transient(&self, at: f64) -> [f64; 6] {
        // The moves within a moment so short that a few terms of their series are exact, then squared up to `at`.
        let rates = self.rates();
        let fastest = (0..6).map(|state| -rates[state][state]).fold(0.0, f64::max);
        let squarings = (log2(fastest * at).ceil() + 8.0).max(0.0);
        let moment = at / exp2(squarings);
        let identity: Matrix = std::array::from_fn(|from| std::array::from_fn(|to| f64::from(from == to)));
        let mut moves = (1..=6).rev().fold(identity, |series, order| {
            let term = product(&rates, &series);
            std::array::from_fn(|from| {
                std::array::from_fn(|to| identity[from][to] + term[from][to] * moment / f64::from(order))
            })
        });
        for _ in 0..squarings as u32 {
            moves = product(&moves, &moves).map(normalised);
        }
        moves[0]
    }

    fn rates(&self) -> Matrix {
        let [back, minor, overhaul, replacement] = self.branches;
        let repaired = [0.0, 0.0, 0.0, 0.0, 0.0, 1.0];
        let moves = [
            [0.0, 1.0, 0.0, 0.0, 0.0, 0.0],
            [back, 0.0, minor, overhaul, replacement, 0.0],
            repaired,
            repaired,
            repaired,
            [1.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        ];
        let instant = INSTANT * self.times.into_iter().fold(0.0, f64::max);
        std::array::from_fn(|from| {
            std::array::from_fn(|to| (moves[from][to] - f64::from(from == to)) / self.times[from].max(instant))
        })
    }
}

/// The time in each state and the outcomes of diagnoses, summed over a history.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observed {
    hours: [f64; 6],
    branches: [u64; 4],
}

/// Where a diagnosis led, in the order of [`Chain::branches`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Branch {
    /// Straight back to work.
    NothingFound,
    /// To a minor repair, then commissioning.
    MinorRepair,
    /// To an overhaul, then commissioning.
    Overhaul,
    /// To a replacement, then commissioning.
    Replacement,
}

impl Observed {
    /// Adds time in the working state.
    pub fn add_work(&mut self, hours: f64) {
        self.hours[0] += hours;
    }

    /// A log gives only the whole length of a stop. It is shared out to diagnosis and to commissioning first, up to
    /// the usual time of each, and the rest is the repair.
    pub fn add_stop(&mut self, branch: Branch, hours: f64, diagnosis_hours: f64, commissioning_hours: f64) {
        self.branches[branch as usize] += 1;
        let diagnosis = if branch == Branch::NothingFound { hours } else { hours.min(diagnosis_hours) };
        let commissioning = commissioning_hours.min(hours - diagnosis);
        self.hours[1] += diagnosis;
        self.hours[1 + branch as usize] += hours - diagnosis - commissioning;
        self.hours[5] += commissioning;
    }

    /// The number of stops added, over all branches.
    pub fn stops(&self) -> u64 {
        self.branches.iter().sum()
    }

    /// The chain with the observed mean times and branch shares. `None` without a stop and some working time.
    pub fn chain(&self) -> Option<Chain> {
        let (stops, [back, minor, overhaul, replacement]) = (self.stops(), self.branches);
        let visits = [stops, stops, minor, overhaul, replacement, stops - back];
        (stops > 0 && self.hours[0] > 0.0).then(|| Chain {
            times: std::array::from_fn(|state| self.hours[state] / visits[state].max(1) as f64),
            branches: self.branches.map(|count| count as f64 / stops as f64),
        })
    }

    /// The observed share of time in each state. `None` whenever [`Observed::chain`] is.
    pub fn shares(&self) -> Option<[f64; 6]> {
        self.chain().map(|_| normalised(self.hours))
    }
}

fn normalised(weights: [f64; 6]) -> [f64; 6] {
    let total: f64 = weights.iter().sum();
    weights.map(|weight| weight / total)
}

fn product(left: &Matrix, right: &Matrix) -> Matrix {
    left.map(|row| std::array::from_fn(|to| (0..6).map(|via| row[via] * right[via][to]).sum()))
}
