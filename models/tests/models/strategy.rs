//! The simulation of policies against the closed forms.

use wearline_models::lifetime::Law;
use wearline_models::planning::inspection::{Rule, Wearing};
use wearline_models::planning::strategy::{Element, Estimate, Machine, Performance, Policy, Study, Tally, Workers};

use crate::lifetimes::LAWS;
use crate::planners::{COSTS, wearing};

struct OneCore;

impl Workers for OneCore {
    fn map(&self, count: usize, run: &(dyn Fn(usize) -> Tally + Sync)) -> Vec<Tally> {
        (0..count).map(run).collect()
    }
}

fn machine(elements: &[Wearing]) -> Machine {
    let element = |wearing: &Wearing| Element {
        wearing: *wearing,
        failure_cost: COSTS.failure,
        replacement_cost: COSTS.replacement,
        repair_time: 20.0,
        replacement_time: 5.0,
    };
    let elements = elements.iter().map(element).collect();
    Machine { elements, inspection_cost: COSTS.inspection, stop_cost: 0.0, downtime_cost: 0.0, noise: 0.0 }
}

fn measure(machine: &Machine, policy: &Policy, seed: u64) -> Performance {
    Study { machine, seed, runs: 8, workers: &OneCore }.measure(policy)
}

/// A 95% interval misses now and then, so this counts the misses over many seeds: 4 are expected in 80.
#[track_caller]
fn assert_covered(machine: &Machine, policy: &Policy, cost_rate: f64, failure_rate: f64, availability: f64) {
    let holds = |estimate: Estimate, truth: f64| usize::from((estimate.low..=estimate.high).contains(&truth));
    let mut held = [0; 3];
    for seed in 0..80 {
        let found = measure(machine, policy, seed);
        assert!(found.cost_rate.high - found.cost_rate.low < 0.08 * cost_rate, "{found:?}");
        held[0] += holds(found.cost_rate, cost_rate);
        held[1] += holds(found.failure_rate, failure_rate);
        held[2] += holds(found.availability, availability);
    }
    println!("{policy:?}: of 80 intervals, {held:?} hold the cost rate, the failure rate and the availability");
    assert!(held.iter().all(|held| *held >= 69), "{held:?}");
}

#[track_caller]
fn assert_matches_rule(element: Wearing, policy: &Policy, rule: Rule) {
    let outcome = element.outcome(rule);
    let (chance, life) = (outcome.failure_probability, outcome.used_life);
    let availability = life / (life + 20.0 * chance + 5.0 * (1.0 - chance));
    assert_covered(&machine(&[element]), policy, outcome.cost_rate(&COSTS), chance / life, availability);
}

#[test]
fn replacement_by_age_matches_its_closed_form() {
    let policy = Policy::ByAge { ages: vec![Some(446.0)], join: 0.0 };
    assert_matches_rule(wearing(Law::Dn, 1000.0, 0.5, 1.0), &policy, Rule { interval: 446.0, allowed: 0.0 });
}

#[test]
fn inspection_matches_its_closed_form() {
    let rule = Rule { interval: 500.0, allowed: 0.67 };
    assert_matches_rule(wearing(Law::Weibull, 4100.0, 0.5, 1.4), &Policy::Fixed(rule), rule);
}

#[test]
fn elements_of_every_law_run_to_failure_at_their_own_rates() {
    let means = [500.0, 1000.0, 2000.0, 50_000.0];
    let elements: Vec<Wearing> = LAWS.into_iter().zip(means).map(|(law, mean)| wearing(law, mean, 0.6, 1.0)).collect();
    let rate: f64 = means.iter().map(|mean| 1.0 / mean).sum();
    assert_covered(&machine(&elements), &Policy::RunToFailure, 1000.0 * rate, rate, 1.0 / (1.0 + 20.0 * rate));
}

#[test]
fn joining_work_pays_only_when_stops_cost_something() {
    let free = machine(&[900.0, 1000.0, 1100.0].map(|mean| wearing(Law::Dm, mean, 0.2, 1.0)));
    let costly = Machine { stop_cost: 500.0, ..free.clone() };
    let cost = |machine, join| {
        measure(machine, &Policy::ByAge { ages: vec![Some(560.0), Some(620.0), Some(690.0)], join }, 1).cost_rate
    };
    assert!(cost(&free, 0.0).high < cost(&free, 0.2).low);
    assert!(cost(&costly, 0.2).high < cost(&costly, 0.0).low);
}

#[test]
fn projections_beat_age_which_beats_running_to_failure() {
    let machine = Machine { noise: 0.02, ..machine(&[wearing(Law::Dn, 1000.0, 0.5, 1.0)]) };
    let [failure, age, periodic, adaptive] =
        Study { machine: &machine, seed: 1, runs: 8, workers: &OneCore }.compare(&|_| ());
    assert_eq!(age.0, Policy::ByAge { ages: vec![Some(446.0)], join: 0.0 });
    assert!(age.1.cost_rate.high < failure.1.cost_rate.low);
    assert!(periodic.1.cost_rate.high < age.1.cost_rate.low && adaptive.1.cost_rate.high < age.1.cost_rate.low);
}
