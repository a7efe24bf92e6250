//! How to find the failed element.
//!
//! A machine's elements stand in a row. A built-in check tells which of several stretches of the row holds the fault,
//! and binary checks with an instrument then narrow that down to one element.

use std::ops::Range;

use libm::{log2, pow};

/// A search that ends further than this from the failed element, on average, is of no use.
pub const MAX_DEVIATION: f64 = 0.5;
/// The best instrument that can be had is right this many times in 10,000.
const BEST_INSTRUMENT: u32 = 9997;

/// The probability that a check gives the right answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Accuracy {
    /// For the machine's built-in check, which comes first.
    pub built_in: f64,
    /// For each later check with an instrument.
    pub instrument: f64,
}

/// How a search turns out, on average.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Search {
    /// The number of checks after the built-in one.
    pub checks: f64,
    /// The probability that the search ends at the failed element.
    pub correct_probability: f64,
    /// The distance in the row between the element found and the failed one.
    pub deviation: f64,
}

impl Search {
    /// In closed form, for equally likely elements that number at least `branches`.
    pub fn uniform(elements: u32, branches: u32, accuracy: Accuracy) -> Search {
        let Accuracy { built_in, instrument } = accuracy;
        let stretch = f64::from(elements) / f64::from(branches);
        let checks = log2(stretch);
        let wrong_stretch = (3.0 + 2.5 * stretch) * instrument * (1.0 - built_in) / f64::from(branches);
        let wrong_element = (stretch + checks - 1.0) * built_in * (1.0 - instrument);
        Search {
            checks,
            correct_probability: built_in * pow(instrument, checks),
            deviation: 0.5 * pow(instrument, checks - 1.0) * (wrong_stretch + wrong_element),
        }
    }

    /// The mean time to restore the machine, if each wrong diagnosis is followed by another search and fix.
    pub fn restore_time(&self, check_time: f64, fix_time: f64) -> f64 {
        ((self.checks + 1.0) * check_time + fix_time) / self.correct_probability
    }
}

/// The lowest instrument accuracy that is good enough, searched downwards in steps of 0.0001. `None` if even the best
/// instrument is not.
pub fn lowest_accuracy(good_enough: impl Fn(f64) -> bool) -> Option<f64> {
    // At one half a check tells nothing.
    (5001..=BEST_INSTRUMENT).rev().map(|step| f64::from(step) / 10_000.0).take_while(|at| good_enough(*at)).last()
}

/// A decision tree of checks.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    /// The positions in the row that may still hold the fault.
    pub elements: Range<usize>,
    /// One subtree for each answer of the next check. Empty for a single element.
    pub outcomes: Vec<Tree>,
}

impl Tree {
    /// The most elements that callers should pass, because building takes cubic time.
    pub const MAX_ELEMENTS: usize = 512;

    /// The tree with the fewest checks on average, for one or more elements whose failures have these weights.
    pub fn optimal(weights: &[f64], branches: usize) -> Tree {
        let count = weights.len();
        // For each stretch from..to: the weighted number of binary checks that it needs, and where the first one cuts.
        let mut best = vec![vec![(0.0, 0); count + 1]; count + 1];
        for length in 2..=count {
            for from in 0..=count - length {
                let to = from + length;
                let (checks, cut) = least((from + 1..to).map(|cut| (best[from][cut].0 + best[cut][to].0, cut)));
                best[from][to] = (checks + weights[from..to].iter().sum::<f64>(), cut);
            }
        }
        // Likewise for the first `to` elements in 1, 2 … stretches: the checks, and where the last stretch starts.
        let mut splits = vec![best[0].iter().map(|(checks, _)| (*checks, 0)).collect::<Vec<_>>()];
        for earlier in 1..branches.min(count) {
            let ending = |to: usize| least((earlier..to).map(|at| (splits[earlier - 1][at].0 + best[at][to].0, at)));
            splits.push((0..=count).map(ending).collect());
        }
        let (mut outcomes, mut to) = (Vec::new(), count);
        for split in splits.iter().rev() {
            outcomes.insert(0, Tree::binary(&best, split[to].1..to));
            to = split[to].1;
        }
        Tree { elements: 0..count, outcomes }
    }

    /// The exact mean outcome, found by enumerating every failed element and every sequence of answers.
    pub fn search(&self, weights: &[f64], accuracy: Accuracy) -> Search {
        let total: f64 = weights.iter().sum();
        let mut search = Search { checks: 0.0, correct_probability: 0.0, deviation: 0.0 };
        for (failed, weight) in weights.iter().enumerate() {
            for outcome in &self.outcomes {
                let chance = match self.outcomes.len() - 1 {
                    0 => 1.0,
                    _ if outcome.elements.contains(&failed) => accuracy.built_in,
                    others => (1.0 - accuracy.built_in) / others as f64,
                };
                outcome.follow(failed, chance * weight / total, accuracy.instrument, &mut search);
            }
        }
        search
    }

    fn binary(best: &[Vec<(f64, usize)>], elements: Range<usize>) -> Tree {
        let cut = best[elements.start][elements.end].1;
        let halves = if elements.len() > 1 { vec![elements.start..cut, cut..elements.end] } else { Vec::new() };
        Tree { elements, outcomes: halves.into_iter().map(|half| Tree::binary(best, half)).collect() }
    }

    /// A correct check points to the failed element's side of its cut, even after an earlier check went wrong.
    fn follow(&self, failed: usize, chance: f64, accuracy: f64, search: &mut Search) {
        if let [before, after] = &self.outcomes[..] {
            let towards_before = if failed < after.elements.start { accuracy } else { 1.0 - accuracy };
            search.checks += chance;
            before.follow(failed, chance * towards_before, accuracy, search);
            after.follow(failed, chance * (1.0 - towards_before), accuracy, search);
        } else if self.elements.start == failed {
            search.correct_probability += chance;
        } else {
            search.deviation += chance * self.elements.start.abs_diff(failed) as f64;
        }
    }
}

fn least(options: impl Iterator<Item = (f64, usize)>) -> (f64, usize) {
    options.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, 0))
}

/// The order in which to check elements one by one: the likeliest first, which needs the fewest checks on average.
/// Returns indices into `weights`; equal weights keep their order.
pub fn check_order(weights: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|a, b| weights[*b].total_cmp(&weights[*a]));
    order
}
