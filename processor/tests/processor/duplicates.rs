//! A duplicate is the same event again, and not a different one with the same time or id.

use wearline_processor::{Machine, Verdict};
use wearline_schemas::MachineState::{Fault, Idle, Running};
use wearline_schemas::{Action, Event, Rule, Span};

use crate::simulated::SETTINGS;
use crate::support::*;

fn healthy(step: u32) -> f64 {
    3.0 + 1e-5 * f64::from(step * 7919 % 10_007)
}

/// Ten healthy hours, with a reading each minute.
fn warmed_up() -> Rig {
    Rig::after(BEARING, (0..600).map(|minute| play(f64::from(minute) * MINUTE, healthy(minute))))
}

fn limit_alerts(rig: &Rig) -> (usize, usize) {
    let (raised, cleared) = rig.history(Rule::LimitReached);
    (raised.len(), cleared.len())
}

fn notice_kinds(rig: &mut Rig) -> Vec<String> {
    rig.projection().notices.into_iter().map(|notice| notice.kind).collect()
}

#[track_caller]
fn assert_redelivery_changes_nothing(rig: &mut Rig, events: &[StaticEvent]) {
    rig.tick(0.0);
    let (before, outputs) = (rig.projection(), rig.out.items.len());
    rig.restart();
    events.iter().for_each(|event| assert_ne!(rig.send(*event), Verdict::New, "{event:?}"));
    rig.tick(0.0);
    assert_eq!((rig.projection(), &rig.out.items[outputs..]), (before, &[][..]));
}

#[test]
fn different_readings_in_one_second_all_count() {
    let events = [1.0, 2.0, 3.0, 4.0, 5.0].map(|value| play(0.0, value));
    let mut rig = Rig::new(BEARING);
    assert!(events.iter().all(|event| rig.send(*event) == Verdict::New));
    assert!(events.iter().all(|event| rig.send(*event) == Verdict::Duplicate));
    assert_eq!(rig.parameter("play").value, Some(3.0));
    assert_eq!(rig.send(with_id("other", events[0])), Verdict::New);
}

#[test]
fn three_in_a_row_within_one_second_alert_and_a_lone_spike_does_not() {
    for (values, alerts) in [
        ([3.0, 3.1, 11.0, 11.2, 11.1], 1),
        ([11.0, 11.2, 11.1, 3.0, 3.1], 1),
        ([3.0, 3.1, 14.0, 3.2, 3.3], 0),
        ([3.0, 14.0, 3.1, 14.1, 3.3], 0),
    ] {
        let mut rig = warmed_up();
        let events = values.map(|value| play(10.0, value));
        rig.feed(events);
        assert_eq!(limit_alerts(&rig).0, alerts, "{values:?}");
        assert_redelivery_changes_nothing(&mut rig, &events);
    }
}

#[test]
fn a_clock_that_stays_frozen_still_alerts_without_a_tick() {
    let mut rig = warmed_up();
    let value = |step: u32| if step % 400 == 50 { 14.0 + healthy(step) } else { healthy(step) };
    let mut events: Vec<_> = (0..2000).map(|step| play(10.0, value(step))).collect();
    assert!(events.iter().all(|event| rig.send(*event) != Verdict::Duplicate));
    assert_eq!((limit_alerts(&rig), notice_kinds(&mut rig)), ((0, 0), vec!["frozen_clock".to_owned()]));
    for value in [11.0, 11.2, 11.1] {
        events.push(play(10.0, value));
        assert_eq!(rig.send(play(10.0, value)), Verdict::New);
    }
    assert_eq!(limit_alerts(&rig), (1, 0));
    assert_redelivery_changes_nothing(&mut rig, &events);

    rig.feed((601..630).map(|minute| play(f64::from(minute) * MINUTE, healthy(minute))));
    assert_eq!((limit_alerts(&rig), notice_kinds(&mut rig)), ((1, 1), vec![]));
}

#[test]
fn the_hour_that_autumn_repeats_is_kept_and_alerts() {
    for (high, alerts) in [(20..21, 0), (20..23, 1)] {
        let mut rig = warmed_up();
        let value = |minute: u32| if high.contains(&minute) { 11.0 } else { healthy(1000 + minute) };
        let events: Vec<_> = (0..60).map(|minute| play(f64::from(540 + minute) * MINUTE, value(minute))).collect();
        assert!(events.iter().all(|event| rig.send(*event) != Verdict::Duplicate));
        assert_eq!(limit_alerts(&rig).0, alerts);
        assert_redelivery_changes_nothing(&mut rig, &events);
    }
}

#[test]
fn a_sensors_name_in_id_loses_nothing_and_gives_a_notice_while_it_lasts() {
    let events: Vec<_> = hourly(1..=1099, |hour| 0.001 * hour).into_iter().map(|each| with_id("PT-7", each)).collect();
    for settings in [BEARING, ""] {
        let mut rig = Rig::new(settings);
        assert!(events.iter().all(|event| rig.send(*event) == Verdict::New));
        assert_eq!(rig.send(events[1090]), Verdict::Duplicate);
        assert_redelivery_changes_nothing(&mut rig, &events);
        let [notice] = &rig.out.notices[..] else { panic!("{:?}", rig.out.notices) };
        assert_eq!((notice.kind.as_str(), notice.parameter.as_deref()), ("reused_id", Some("play")));
        assert_eq!(rig.projection().notices, rig.out.notices);
        rig.feed([with_id("1100", play(1100.0, 1.1))]);
        assert!(rig.projection().notices.is_empty());
    }
}

#[test]
fn order_of_arrival_decides_between_states_with_one_time() {
    for (first, second, operating_hours) in [(Idle, Running, 9.0), (Running, Idle, 1.0), (Fault, Running, 9.0)] {
        let events = [running(0.0), state(1.0, first, None), state(1.0, second, None), usage(9.0, 0.0)];
        let mut rig = Rig::after("", events);
        assert_eq!(rig.reliability().operating_hours, operating_hours, "{first}, {second}");
        assert_redelivery_changes_nothing(&mut rig, &events[1..2]);
    }
}

#[test]
fn events_stamped_microseconds_apart_all_count() {
    let stamped = |(event, micros): (StaticEvent, i64)| Event { time: event.time + Span::from_micros(micros), ..event };
    let states = [state(1.0, Fault, None), running(1.0)].repeat(3).into_iter().zip(0..).map(stamped);
    let mut rig = Rig::after("", states.chain([usage(2.0, 0.0)]));
    assert_eq!(rig.reliability().failures, 3);
    near(rig.reliability().operating_hours, 1.0, 1e-6);

    let mut rig = Rig::new(BEARING);
    let readings = (0..300).map(|step| stamped((play(1.0, 0.01 * f64::from(step)), (3 * step + step % 3).into())));
    assert!(readings.into_iter().all(|event| rig.send(event) == Verdict::New));
    near(rig.parameter("play").value, 1.495, 1e-9);
}

#[test]
fn a_constant_id_hides_no_state_usage_maintenance_or_stop() {
    let day = |day: u32| {
        let hour = 24.0 * f64::from(day);
        [
            state(hour, Fault, None),
            running(hour + 1.0),
            failure(hour + 5.0, hour + 6.0, "seal"),
            usage(hour + 7.0, hour),
            work(hour + 8.0, Action::Replace, Some("seal")),
        ]
    };
    let plain: Vec<_> = (0..300).flat_map(day).collect();
    let events: Vec<_> = plain.iter().map(|event| with_id("line-1", *event)).collect();
    let mut rig = Rig::new("");
    assert!(events.iter().all(|event| rig.send(*event) == Verdict::New));
    let mut clean = Rig::after("", plain);
    assert_eq!((rig.reliability(), rig.projection().usage), (clean.reliability(), Some(7176.0)));
    assert_eq!(notice_kinds(&mut rig), ["reused_id"]);
    assert_redelivery_changes_nothing(&mut rig, &events);
    rig.feed([with_id("8", failure(7300.0, 7301.0, "seal"))]);
    assert!(notice_kinds(&mut rig).is_empty());
}

#[test]
fn a_counter_grows_under_a_frozen_clock_and_through_a_repeated_hour() {
    let frozen: Vec<_> = (0..500).map(|count| usage(1.0, f64::from(count))).collect();
    let repeated: Vec<_> =
        (0..121).map(|count| usage(f64::from(count % 60 + count / 120 * 60) * MINUTE, count.into())).collect();
    for (events, total) in [(frozen, 499.0), (repeated, 120.0)] {
        let mut rig = Rig::new("");
        assert!(events.iter().all(|event| rig.send(*event) != Verdict::Duplicate));
        assert_eq!(rig.projection().usage, Some(total));
        assert_redelivery_changes_nothing(&mut rig, &events);
    }
}

#[test]
fn what_release_1_has_seen_is_not_counted_again() {
    let mut rig = Rig::new(SETTINGS);
    rig.machine = Machine::load(include_bytes!("../fixtures/machine-1.bin"), &rig.plant).unwrap();
    assert_eq!(rig.send(play(1980.0, 8.65)), Verdict::New, "another value at the newest time");
    assert_redelivery_changes_nothing(&mut rig, &crate::state::fixture_events());
}

#[test]
fn maintenance_sent_again_with_another_time_counts_once() {
    let events =
        [play(0.0, 1.0), with_id("w", replace(1.0, "bearing")), play(2.0, 1.0), with_id("w", replace(3.0, "bearing"))];
    let mut rig = Rig::after(BEARING, events);
    assert_eq!(rig.parameter("play").life_start, Some(events[1].time));
    assert_eq!(notice_kinds(&mut rig), ["repeated_work"]);
    assert_redelivery_changes_nothing(&mut rig, &events);
}

#[test]
fn every_fault_that_ends_in_the_same_instant_counts() {
    let pairs = (1..=1000).flat_map(|hour| [state(hour.into(), Fault, None), running(hour.into())]);
    assert_eq!(Rig::after("", pairs).reliability().failures, 1000);
}

#[test]
fn a_backlog_stamped_on_arrival_raises_its_alerts() {
    let stamped = |step: i64| {
        let event = play(1.0, if step < 300 { 3.0 } else { 11.0 });
        Event { time: event.time + Span::from_micros(step), ..event }
    };
    let rules: Vec<_> =
        Rig::after(BEARING, (0..400).map(stamped)).projection().alerts.iter().map(|it| it.rule).collect();
    assert!(rules.contains(&wearline_schemas::Rule::LimitReached), "{rules:?}");
}
