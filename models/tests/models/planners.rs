//! The closed-form planners against reference values and independent calculations.

use wearline_models::lifetime::{Law, Lifetime};
use wearline_models::planning::availability::{Branch, Chain, Observed};
use wearline_models::planning::diagnosis::{Accuracy, MAX_DEVIATION, Search, Tree, check_order, lowest_accuracy};
use wearline_models::planning::inspection::{Costs, Path, Rule, Wearing, break_even_risk, cheapest_age, skippable};
use wearline_models::planning::spares::spares;
use wearline_models::wear::Point;

use crate::classic_intensity::assert_prints;
use crate::lifetimes::{LAWS, assert_near};

pub(crate) const COSTS: Costs = Costs { failure: 1000.0, replacement: 200.0, inspection: 10.0 };
const RUN_TO_FAILURE: Rule = Rule { interval: 100.0, allowed: 1.0 };

pub(crate) fn wearing(law: Law, mean: f64, variation: f64, exponent: f64) -> Wearing {
    Wearing { lifetime: Lifetime::from_moments(law, mean, variation).unwrap(), exponent }
}

#[test]
fn the_inspection_table() {
    for (mean, variation, exponent, allowed, printed) in [
        (3000.0, 0.3, 1.0, 0.5, ["0.0115", "1994", "0.996"]),
        (3000.0, 0.3, 1.0, 0.9, ["0.7000", "2951", "2.200"]),
        (6000.0, 0.3, 1.0, 0.6, ["0.0065", "4099", "3.100"]),
        (4200.0, 0.47, 0.8, 0.4, ["0.0296", "1824", "0.833"]),
        (4320.0, 0.45, 1.42, 0.3, ["0.0234", "2342", "1.349"]),
    ] {
        let outcome = wearing(Law::Weibull, mean, variation, exponent).outcome(Rule { interval: 1000.0, allowed });
        assert_prints(outcome.failure_probability, printed[0]);
        assert_prints(outcome.used_life, printed[1]);
        assert_prints(outcome.inspections, printed[2]);
    }
}

#[test]
fn the_cheapest_rule_matches_the_reference_grid() {
    let element = wearing(Law::Weibull, 4100.0, 0.5, 1.4);
    let rule = element.cheapest(&COSTS, None, None, &[]);
    assert_near(element.outcome(rule).cost_rate(&COSTS), 0.0895, 0.002);
    assert_near(rule.interval, 500.0, 0.1);
    assert_near(rule.allowed, 0.67, 0.03);
    assert_prints(element.outcome(RUN_TO_FAILURE).cost_rate(&Costs { inspection: 0.0, ..COSTS }), "0.2439");
}

#[test]
fn no_rule_on_a_fine_grid_beats_the_one_chosen() {
    for law in LAWS {
        let element = wearing(law, 1000.0, 0.4, 2.0);
        let cost = |rule| element.outcome(rule).cost_rate(&COSTS);
        for (interval, allowed) in [(None, None), (Some(150.0), None), (None, Some(0.6))] {
            let chosen = element.cheapest(&COSTS, interval, allowed, &[]);
            assert_eq!(
                chosen,
                Rule { interval: interval.unwrap_or(chosen.interval), allowed: allowed.unwrap_or(chosen.allowed) }
            );
            let grid = (1..100).flat_map(|x| (1..100).map(move |y| (f64::from(x) * 7.0, f64::from(y) / 100.0)));
            let rules = grid.map(|(x, y)| Rule { interval: interval.unwrap_or(x), allowed: allowed.unwrap_or(y) });
            assert!(cost(chosen) <= 1.001 * rules.map(cost).fold(f64::INFINITY, f64::min), "{law:?} {chosen:?}");
        }
    }
}

#[test]
fn very_frequent_inspections_use_the_allowed_share_of_life() {
    let outcome = wearing(Law::Weibull, 1000.0, 1.5, 1.0).outcome(Rule { interval: 0.1, allowed: 0.8 });
    assert_near(outcome.used_life, 800.05, 1e-5);
}

/// Lives spread evenly over an element's distribution, each wearing with an exponent of its own.
fn recorded(element: &Wearing, exponent: impl Fn(u32) -> f64) -> Vec<Path> {
    let path = |number: u32| {
        let life = element.lifetime.quantile((f64::from(number) + 0.5) / 400.0);
        let shares = (1..40).map(|step| f64::from(step) / 40.0);
        let points = shares.map(|share| Point { age: share * life, wear: share.powf(exponent(number)), windows: 1 });
        Path::new(&points.collect::<Vec<_>>(), life, true)
    };
    (0..400).map(path).collect()
}

#[test]
fn replaying_the_models_own_lives_gives_its_outcome() {
    let (element, rule) = (wearing(Law::Weibull, 3000.0, 0.3, 1.4), Rule { interval: 1000.0, allowed: 0.8 });
    let (replayed, exact) = (Path::replay(&recorded(&element, |_| 1.4), rule), element.outcome(rule));
    assert_near(replayed.failure_probability, exact.failure_probability, 0.02);
    assert_near(replayed.used_life, exact.used_life, 0.005);
    assert_near(replayed.inspections, exact.inspections, 0.005);
}

#[test]
fn irregular_lives_make_the_rule_more_careful() {
    let element = wearing(Law::Weibull, 1000.0, 0.15, 2.0);
    let lives = recorded(&element, |number| [1.0, 2.0, 6.0][number as usize % 3]);
    let failures = |recorded| Path::replay(&lives, element.cheapest(&COSTS, None, None, recorded)).failure_probability;
    assert!(failures(&[]) > 0.1 && failures(&lives) < 0.05, "{} {}", failures(&[]), failures(&lives));
}

#[test]
fn the_cheapest_age() {
    let (age, cost_rate) = cheapest_age(&wearing(Law::Dn, 1000.0, 0.5, 1.0).lifetime, 1000.0, 200.0).unwrap();
    assert_eq!(age, 446.0);
    assert_prints(cost_rate, "0.5821");
    assert_eq!(cheapest_age(&wearing(Law::Weibull, 1000.0, 1.0, 1.0).lifetime, 1000.0, 200.0), None);
}

#[test]
fn spares_for_failures_at_random_follow_the_poisson_law() {
    let element = wearing(Law::Weibull, 100.0, 1.0, 1.0);
    // The 95% points of Poisson counts with means of 0.5, 10, 30, 100 and 10,000.
    for (horizon, units, stock) in
        [(50.0, 1, 2), (1000.0, 1, 15), (1000.0, 3, 39), (1e4, 1, 117), (1000.0, 1000, 10_165)]
    {
        let found = spares(&element, RUN_TO_FAILURE, horizon, units, 0.95);
        assert_near(found.expected, f64::from(units) * horizon / 100.0, 1e-3);
        assert!(found.stock.abs_diff(stock) <= stock / 100, "{found:?} against {stock}");
    }
}

#[test]
fn spares_count_planned_replacements_on_their_dates() {
    let (element, rule) = (wearing(Law::Normal, 1000.0, 0.05, 1.0), Rule { interval: 300.0, allowed: 0.45 });
    for (horizon, count) in [(599.0, 0), (600.0, 1), (6100.0, 10)] {
        let found = spares(&element, rule, horizon, 2, 0.99);
        assert!((found.expected - 2.0 * count as f64).abs() < 1e-6 && found.stock == 2 * count, "{found:?}");
    }
}

#[test]
fn inspections_are_skipped_within_the_risk() {
    assert_eq!(skippable(|intervals| f64::from(intervals) * 0.004, 0.0125), 2);
    assert_eq!(skippable(|_| 0.5, 0.01), 0);
    assert_eq!(skippable(|_| 0.0, 0.01), 100);
    assert_eq!((break_even_risk(1000.0, 200.0, 10.0), break_even_risk(200.0, 200.0, 10.0)), (0.0125, 0.5));
}

const CHAIN: Chain = Chain { times: [1000.0, 2.0, 8.0, 72.0, 24.0, 4.0], branches: [0.1, 0.6, 0.2, 0.1] };

#[test]
fn the_availability_table() {
    let steady = ["0.973520", "0.001947", "0.004673", "0.014019", "0.002336", "0.003505"];
    let after_a_day = ["0.985960", "0.001973", "0.004434", "0.003755", "0.001424", "0.002455"];
    for (found, printed) in
        [(CHAIN.steady(), steady), (CHAIN.transient(24.0), after_a_day), (CHAIN.transient(1e12), steady)]
    {
        found.into_iter().zip(printed).for_each(|(share, printed)| assert_prints(share, printed));
    }
    assert_eq!(CHAIN.transient(0.0), [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
}

#[test]
fn states_that_take_no_time_leave_a_chain_of_two() {
    let chain = Chain { times: [90.0, 0.0, 10.0, 0.0, 0.0, 0.0], branches: [0.0, 1.0, 0.0, 0.0] };
    assert_near(chain.transient(9.0)[0], 0.9 + 0.1 * (-1.0f64).exp(), 1e-9);
}

#[test]
fn observed_stops_give_times_and_branches() {
    let mut observed = Observed::default();
    observed.add_work(400.0);
    assert_eq!(observed.chain(), None);
    for (branch, hours) in [
        (Branch::NothingFound, 1.0),
        (Branch::MinorRepair, 5.0),
        (Branch::MinorRepair, 9.0),
        (Branch::Replacement, 23.0),
    ] {
        observed.add_stop(branch, hours, 1.0, 2.0);
    }
    assert_eq!(
        observed.chain(),
        Some(Chain { times: [100.0, 1.0, 4.0, 0.0, 20.0, 2.0], branches: [0.25, 0.5, 0.0, 0.25] })
    );
    assert_eq!(observed.shares(), Some([400.0, 4.0, 8.0, 0.0, 20.0, 6.0].map(|hours| hours / 438.0)));
}

#[test]
fn the_diagnosis_example() {
    let search = |instrument| Search::uniform(24, 3, Accuracy { built_in: 0.971, instrument });
    assert_eq!(search(0.9993).checks, 3.0);
    assert_prints(search(0.9993).correct_probability, "0.968962");
    assert_prints(search(0.9993).restore_time(1.0, 6.0), "10.3203");
    assert_prints(search(0.9993).deviation, "0.1143");
    let within =
        |time| lowest_accuracy(|p2| search(p2).deviation <= MAX_DEVIATION && search(p2).restore_time(1.0, 6.0) <= time);
    assert_eq!((within(30.0), within(10.0)), (Some(0.8906), None));
}

#[test]
fn a_tree_over_equal_elements_agrees_with_the_closed_form() {
    let accuracy = Accuracy { built_in: 0.971, instrument: 0.9993 };
    let search = Tree::optimal(&[1.0; 24], 3).search(&[1.0; 24], accuracy);
    assert_near(search.checks, 3.0, 1e-12);
    assert_prints(search.correct_probability, "0.968962");
}

#[test]
fn a_tree_reaches_the_likeliest_element_soonest() {
    let weights = [1.0, 1.0, 2.0, 4.0];
    let tree = Tree::optimal(&weights, 2);
    assert_eq!(tree.outcomes.iter().map(|outcome| outcome.elements.clone()).collect::<Vec<_>>(), [0..3, 3..4]);
    let sure = tree.search(&weights, Accuracy { built_in: 1.0, instrument: 1.0 });
    assert_eq!(sure, Search { checks: 0.75, correct_probability: 1.0, deviation: 0.0 });
    // A wrong first check sends elements 0, 1 and 2 to element 3, and element 3 to its neighbour.
    let unsure = tree.search(&weights, Accuracy { built_in: 0.9, instrument: 1.0 });
    assert_near(unsure.deviation, 0.1 * (3.0 + 2.0 + 2.0 + 4.0) / 8.0, 1e-12);
    assert_eq!(check_order(&weights), [3, 2, 0, 1]);
    assert_eq!(
        Tree::optimal(&[1.0], 3).search(&[1.0], Accuracy { built_in: 0.5, instrument: 0.5 }).correct_probability,
        1.0
    );
}
