//! Machines and elements that leave service, and come back.

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use wearline_processor::Recorder;
use wearline_schemas::{Action, AlertState, Notice, Rule};

use crate::intensity::worsening;
use crate::support::*;

const MORE: &str = "
    [[parameter]]\nelement = 'belt'\nname = 'slip'\nnominal = 0\nmaintain_at = 8\nlimit = 10
    [[task]]\nelement = 'bearing'\nname = 'grease'\nevery = '20h'\nclock = 'calendar'
    [alerts]\nsilent_after = '5h'";

fn settings() -> String {
    format!("{BEARING}{MORE}")
}

fn retire(hours: f64, element: Option<&'static str>) -> StaticEvent {
    work(hours, Action::Retire, element)
}

fn belt(hours: std::ops::RangeInclusive<u32>) -> impl Iterator<Item = StaticEvent> {
    hours.map(f64::from).map(|hour| reading(hour, "belt", "slip", 0.01 * hour))
}

/// By hour 30 the bearing is past its limit and needs grease, and the belt is healthy.
fn worn() -> Vec<StaticEvent> {
    let mut events = hourly(0..=30, |hour| 0.4 * hour);
    events.extend(belt(0..=30).chain([failure(3.0, 4.0, "bearing")]));
    events.sort_by_key(|event| event.time);
    events
}

fn notices(rig: &mut Rig) -> Vec<(String, Option<String>)> {
    rig.projection().notices.into_iter().map(|notice| (notice.kind, notice.element)).collect()
}

#[test]
fn a_retired_machine_clears_its_alerts_and_raises_no_more() {
    let mut rig = Rig::after(&settings(), worn());
    rig.tick(6.0);
    let (open, sent) = (rig.projection().alerts, rig.alerts().len());
    assert!([Rule::LimitReached, Rule::Silent].iter().all(|rule| open.iter().any(|alert| alert.rule == *rule)));
    rig.send(retire(40.0, None));
    assert_eq!(rig.published().last().unwrap().retired, Some(at(40.0)));
    let figures = rig.reliability();

    rig.restart();
    rig.tick(5000.0);
    assert_eq!((rig.machine.tick_needed_after(), notices(&mut rig)), (None, Vec::new()));
    rig.feed(hourly(100..=130, |hour| hour).into_iter().chain([failure(131.0, 133.0, "bearing")]));
    rig.tick(5000.0);
    let cleared = &rig.alerts()[sent..];
    assert_eq!(cleared.len(), open.len());
    assert!(cleared.iter().all(|it| it.state == AlertState::Cleared && it.message.contains("machine was retired")));
    assert_eq!(notices(&mut rig), [(Notice::RETIRED_BUT_SENDING.to_owned(), None)]);
    let projection = rig.projection();
    assert!(projection.due.is_none() && projection.elements.is_empty() && projection.retired.is_some());
    assert_eq!((figures.failures, figures.operating_hours), (1, 39.0));
    assert_eq!(projection.reliability, figures);

    rig.feed([failure(10.0, 11.0, "belt")]);
    assert_eq!(rig.reliability().failures, 2, "a late failure from before it counts");
}

#[test]
fn a_retired_element_leaves_and_only_its_own_renewal_brings_it_back() {
    let mut rig = Rig::after(&settings(), worn());
    let elements = |rig: &mut Rig| rig.projection().elements.into_iter().map(|it| it.element).collect::<Vec<_>>();
    rig.feed([retire(30.5, Some("bearing"))]);
    assert!(rig.alerts().last().unwrap().message.starts_with("bearing was retired"));
    let sent = rig.alerts().len();
    // Its sensor would be silent by now, and its task overdue.
    rig.feed(belt(31..=200));
    assert_eq!((rig.alerts().len(), elements(&mut rig), notices(&mut rig)), (sent, vec!["belt".into()], vec![]));
    let projection = rig.projection();
    assert_eq!((projection.element.as_deref(), projection.reliability.failures), (Some("belt"), 1));

    rig.feed([play(201.0, 12.0), work(202.0, Action::Overhaul, None)]);
    assert_eq!(elements(&mut rig), ["belt"]);
    assert_eq!(notices(&mut rig), [(Notice::RETIRED_BUT_SENDING.to_owned(), Some("bearing".to_owned()))]);
    rig.feed([replace(203.0, "bearing"), play(204.0, 0.1)]);
    assert_eq!((rig.parameter("play").life_start, notices(&mut rig)), (Some(at(203.0)), vec![]));
    assert!(rig.alerts()[sent..].iter().all(|alert| alert.time > at(203.0)), "the stray reading raised nothing");
}

#[test]
fn a_rising_failure_rate_leaves_with_its_element() {
    for rule in ["change", "chart"] {
        let mut rig = Rig::after(&format!("[intensity]\nalert = '{rule}'"), worsening(1400.0));
        let before = rig.projection();
        assert_eq!((before.alerts[0].rule, before.element.as_deref()), (Rule::IntensityRising, Some("seal")));
        rig.feed([retire(1400.0, Some("seal"))]);
        let after = rig.projection();
        assert_eq!(after.reliability.failures, before.reliability.failures);
        // The chart has a false alarm for another element.
        assert!(after.alerts.iter().all(|alert| rule == "chart" && !alert.message.contains("seal")), "{rule}");
        assert_ne!(after.element.as_deref(), Some("seal"));
    }
}

#[test]
fn the_order_of_arrival_does_not_decide_what_is_retired() {
    let stray = play(45.0, 12.0);
    for (events, retired, elements) in [
        (vec![replace(35.0, "belt"), retire(40.0, None), stray], Some(40.0), 0),
        (vec![retire(40.0, None), stray, replace(50.0, "belt")], None, 2),
        (vec![retire(40.0, None), work(40.0, Action::Overhaul, None)], None, 2),
        (vec![retire(35.0, None), work(40.0, Action::Overhaul, None), retire(42.0, None), stray], Some(42.0), 0),
        (vec![retire(35.0, Some("bearing")), retire(40.0, None), stray, work(50.0, Action::Overhaul, None)], None, 1),
    ] {
        let outcome = |events: &[StaticEvent]| {
            let mut rig = Rig::after(&settings(), worn());
            for event in events {
                rig.send(*event);
                rig.restart();
            }
            rig.tick(0.0);
            let projection = rig.projection();
            // A forecast's warning is not raised anew once its level is reached, so only the path decides that one.
            let alerts =
                projection.alerts.iter().filter(|it| it.rule != Rule::MaintenanceDue || it.parameter.is_none());
            let rules: Vec<_> = alerts.map(|alert| (alert.rule, alert.element.clone())).collect();
            (projection.retired, projection.elements.len(), projection.reliability, projection.due, rules)
        };
        let expected = outcome(&events);
        assert_eq!((expected.0, expected.1), (retired.map(at), elements));
        for seed in 0..12 {
            let mut shuffled = events.clone();
            shuffled.shuffle(&mut StdRng::seed_from_u64(seed));
            assert_eq!(outcome(&shuffled), expected, "{shuffled:?}");
        }
    }
}

#[test]
fn a_retirement_outlasts_any_number_of_later_stops() {
    let stops = || (0..1000).map(f64::from).map(|hour| failure(50.0 + hour, 50.5 + hour, "belt"));
    let early = Rig::after("", [running(0.0), retire(40.0, None)].into_iter().chain(stops()));
    let late = Rig::after("", [running(0.0)].into_iter().chain(stops()).chain([retire(40.0, None)]));
    for mut rig in [early, late] {
        rig.restart();
        assert_eq!(rig.projection().retired, Some(at(40.0)));
        rig.feed([replace(41.0, "belt")]);
        assert_eq!(rig.projection().retired, None);
    }
}

#[test]
fn readings_from_after_a_retirement_finish_no_recorded_life() {
    let plant = plant(BEARING);
    let mut recorder = Recorder::new("m", &plant);
    let events = [wearing(0..=100, 0.01), vec![retire(100.5, Some("bearing"))], wearing(101..=900, 0.01)];
    events.concat().iter().for_each(|event| drop(recorder.apply(&plant, event)));
    assert_eq!(recorder.take_notices().last().unwrap().kind, Notice::RETIRED_BUT_SENDING);
    let lives = recorder.finish(&plant).lives;
    assert_eq!((lives.len(), lives[0].times.last(), lives[0].failure), (1, Some(&at(100.0)), None));
}
