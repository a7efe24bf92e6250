//! Work and outputs follow the size of the input, in any order.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use wearline_schemas::{Action, AlertState, Output, Rule};

use crate::support::*;

const SETTINGS: &str = "[[parameter]]\nname = '*'\nnominal = 0\nmaintain_at = 8\nlimit = 10\n";
const TAGS: usize = 300;
const MINUTES: u32 = 60;

fn names(prefix: &str, count: usize) -> Vec<&'static str> {
    (0..count).map(|at| &*format!("{prefix}{at}").leak()).collect()
}

/// Tag after tag. Every tenth is past its limit from minute 20 on, and every twentieth recovers at minute 40.
fn readings(element_count: usize) -> Vec<StaticEvent> {
    let (tags, elements) = (names("tag", TAGS), names("part", element_count));
    let of_tag = |(at, tag): (usize, &'static str)| {
        let element = elements[at % element_count];
        (0..MINUTES).map(move |minute| {
            let is_high = at % 10 == 0 && minute >= 20 && (at % 20 != 0 || minute < 40);
            reading(f64::from(minute) * MINUTE, element, tag, if is_high { 11.0 } else { 4.0 })
        })
    };
    tags.into_iter().enumerate().flat_map(of_tag).collect()
}

/// The given order, newest first, and shuffled.
fn orders(events: Vec<StaticEvent>) -> [(&'static str, Vec<StaticEvent>); 3] {
    let (mut reversed, mut shuffled) = (in_time_order(&events), events.clone());
    reversed.reverse();
    shuffled.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    [("as given", events), ("newest first", reversed), ("shuffled", shuffled)]
}

fn in_time_order(events: &[StaticEvent]) -> Vec<StaticEvent> {
    let mut sorted = events.to_vec();
    sorted.sort_by_key(|event| event.time);
    sorted
}

/// Assessments, replayed entries, and the bytes of the outputs.
fn cost(rig: &Rig) -> [u64; 3] {
    let bytes = rig.out.items.iter().map(|output| serde_json::to_vec(output).unwrap().len() as u64).sum();
    [rig.machine.work_done().assessments, rig.machine.work_done().replayed_entries, bytes]
}

fn open_limit_alerts(rig: &mut Rig) -> Vec<Option<String>> {
    let alerts = rig.projection().alerts.into_iter().filter(|alert| alert.rule == Rule::LimitReached);
    alerts.map(|alert| alert.parameter).collect()
}

#[test]
fn a_backlog_of_readings_costs_at_most_twice_what_it_costs_in_time_order() {
    for element_count in [1, TAGS] {
        let events = readings(element_count);
        let mut ordered = Rig::after(SETTINGS, in_time_order(&events));
        let (base, open) = (cost(&ordered), open_limit_alerts(&mut ordered));
        assert_eq!((ordered.published().len(), open.len()), (MINUTES as usize, TAGS / 20));
        for (order, events) in orders(events) {
            let mut rig = Rig::after(SETTINGS, events);
            let cost = cost(&rig);
            println!("{element_count} elements, {order}: {cost:?} against {base:?}");
            assert!(cost.iter().zip(base).all(|(cost, base)| *cost <= 2 * base), "{order}: {cost:?} against {base:?}");
            assert_eq!(open_limit_alerts(&mut rig), open, "{order}");
            assert_eq!(rig.published().last().map(|last| last.id.clone()), Some(rig.projection().id), "{order}");
        }
    }
}

#[test]
fn tag_after_tag_raises_and_clears_the_alerts_of_time_order_across_restarts() {
    let changes = |rig: &Rig| {
        let alerts = rig.alerts().into_iter().filter(|alert| alert.rule == Rule::LimitReached);
        let mut all: Vec<_> = alerts.map(|alert| (alert.parameter.clone(), alert.time, alert.state)).collect();
        all.sort();
        all
    };
    let events = readings(1);
    let (steady, mut restarted) = (Rig::after(SETTINGS, events.iter().copied()), Rig::new(SETTINGS));
    for chunk in events.chunks(997) {
        chunk.iter().for_each(|event| drop(restarted.send(*event)));
        restarted.restart();
    }
    restarted.tick(0.0);
    assert!(steady.out.items == restarted.out.items);
    assert_eq!(changes(&steady), changes(&Rig::after(SETTINGS, in_time_order(&events))));
    assert_eq!(changes(&steady).iter().filter(|(.., state)| *state == AlertState::Cleared).count(), TAGS / 20);
}

#[test]
fn stops_and_maintenance_of_a_large_machine_cost_a_bounded_amount_each_in_any_order() {
    const EVENTS: u32 = 6000;
    let elements = names("part", 30);
    let known: Vec<_> = readings(elements.len()).into_iter().step_by(MINUTES as usize).collect();
    for is_work in [false, true] {
        let event = |at: u32| {
            let (hour, element) = (1.0 + f64::from(at), elements[at as usize % elements.len()]);
            let action = [Action::Replace, Action::Repair, Action::Inspect, Action::Inspect][at as usize % 4];
            if is_work { work(hour, action, Some(element)) } else { failure(hour, hour + 0.1, element) }
        };
        let mut base = None;
        for (order, events) in orders((0..EVENTS).map(event).collect()) {
            let mut rig = Rig::after(SETTINGS, known.iter().copied());
            let mut projections = 0;
            for event in events {
                rig.send(event);
                projections += rig.out.items.drain(..).filter(|item| matches!(item, Output::Projection(_))).count();
            }
            let [assessments, replayed, _] = cost(&rig);
            println!(
                "work {is_work}, {order}: {projections} projections, {assessments} assessments, {replayed} replayed"
            );
            assert!(projections * TAGS <= 17 * EVENTS as usize, "{order}: {projections} projections");
            // Replaying an entry is far cheaper than an assessment.
            let total = assessments + replayed / 8;
            assert!(total <= 40 * u64::from(EVENTS) && total <= 2 * *base.get_or_insert(total), "{order}: {total}");
            assert!(rig.machine.needs_flush() || is_work);
            // Bounded state cannot tell every shuffled old failure from a redelivery, and then it must say so.
            let missed = if is_work { 0 } else { u64::from(EVENTS) } - rig.reliability().failures;
            let has_notice = rig.out.notices.iter().any(|notice| notice.kind == "late_failures");
            assert!(missed == 0 || order == "shuffled", "{order}: {missed} failures are missing");
            assert_eq!(has_notice, !is_work && order != "as given", "{order}");
        }
    }
}
