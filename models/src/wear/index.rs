//! The weights of an index, learned from lives that ended in a failure.

use serde::{Deserialize, Serialize};

use super::linear::{add_product, mean_of, solve};
use super::square;

/// The shares of life that stand for "new" and for "about to fail".
const NEW_SHARE: f64 = 0.2;
const FAILING_SHARE: f64 = 0.1;
/// Keeps inputs that move together from getting large weights of opposite signs.
const RIDGE: f64 = 1e-3;

/// An index's inputs in one window.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexRow {
    /// The age of the life at that window.
    pub age: f64,
    /// One for each member parameter: its wear if it has levels, and otherwise its value.
    pub inputs: Vec<f64>,
}

/// index = offset + Σ weight · input
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IndexWeights {
    /// The index when all inputs are 0.
    pub offset: f64,
    /// One for each member parameter, in the order of the settings.
    pub weights: Vec<f64>,
}

impl IndexWeights {
    /// Each life is its rows, oldest first, up to its failure. The index of the mean life runs from 0 to 1.
    /// `None` if no input tells a failing element from a new one.
    pub fn learn(lives: &[&[IndexRow]]) -> Option<IndexWeights> {
        let count = lives.iter().find_map(|life| life.first())?.inputs.len();
        let usable = |life: &&[IndexRow]| {
            life.len() >= 3
                && life[life.len() - 1].age > life[0].age
                && life.iter().all(|row| row.inputs.len() == count)
        };
        let lives: Vec<&[IndexRow]> = lives.iter().copied().filter(usable).collect();
        let new: Vec<Vec<f64>> = lives.iter().map(|life| mean_inputs(life, 0.0, NEW_SHARE)).collect();
        let failing: Vec<Vec<f64>> = lives.iter().map(|life| mean_inputs(life, 1.0 - FAILING_SHARE, 1.0)).collect();
        let (mean_new, mean_failing) = (mean_of(new.iter(), count), mean_of(failing.iter(), count));
        let rise: Vec<f64> = mean_failing.iter().zip(&mean_new).map(|(failing, new)| failing - new).collect();

        // Fisher's discriminant: the most rise for the least noise and the least disagreement between failures.
        let mut spread = vec![vec![0.0; count]; count];
        for (life, failing) in lives.iter().zip(&failing) {
            add_product(&mut spread, failing, &mean_failing, 1.0);
            for pair in life.windows(2) {
                add_product(&mut spread, &pair[1].inputs, &pair[0].inputs, 0.1 / life.len() as f64);
            }
        }
        let shrinkage = RIDGE + 1.0 / lives.len() as f64;
        for (input, row) in spread.iter_mut().enumerate() {
            row[input] += shrinkage * row[input] + 1e-6 * square(rise[input]) + 1e-18 * square(mean_new[input]);
        }
        let mut index = IndexWeights { offset: 0.0, weights: solve(spread, rise) };

        let start = index.value(&mean_new);
        let end = lives.iter().map(|life| index.final_value(life)).sum::<f64>() / lives.len() as f64;
        let scale = 1.0 / (end - start);
        index.weights.iter_mut().for_each(|weight| *weight *= scale);
        index.offset = -start * scale;
        (end > start && index.offset.is_finite() && index.weights.iter().all(|weight| weight.is_finite()))
            .then_some(index)
    }

    /// The index for one set of inputs, given in the order of the weights.
    pub fn value(&self, inputs: &[f64]) -> f64 {
        self.offset + self.weights.iter().zip(inputs).map(|(weight, input)| weight * input).sum::<f64>()
    }

    /// The value at the failure, on the line through the last two stretches of life.
    fn final_value(&self, life: &[IndexRow]) -> f64 {
        let stretch = |from: f64, to: f64| {
            let rows = rows_between(life, from, to);
            (rows.iter().map(|row| row.age).sum::<f64>() / rows.len() as f64, self.value(&mean_inputs(life, from, to)))
        };
        let (before, last) =
            (stretch(1.0 - 2.0 * FAILING_SHARE, 1.0 - FAILING_SHARE), stretch(1.0 - FAILING_SHARE, 1.0));
        let speed = if last.0 > before.0 { (last.1 - before.1) / (last.0 - before.0) } else { 0.0 };
        last.1 + speed * (life[life.len() - 1].age - last.0)
    }
}

/// The rows between two shares of a life: at least one.
fn rows_between(life: &[IndexRow], from: f64, to: f64) -> &[IndexRow] {
    let (start, span) = (life[0].age, life[life.len() - 1].age - life[0].age);
    let first = life.partition_point(|row| row.age - start < from * span).min(life.len() - 1);
    &life[first..life.partition_point(|row| row.age - start <= to * span).max(first + 1)]
}

fn mean_inputs(life: &[IndexRow], from: f64, to: f64) -> Vec<f64> {
    mean_of(rows_between(life, from, to).iter().map(|row| &row.inputs), life[0].inputs.len())
}
