//! Stops and replacements of which only the date is known.

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use wearline_processor::Recorder;
use wearline_schemas::{Details, Event, Rule, StopKind};

use crate::support::{
    BEARING, Rig, StaticEvent, at, failure, hour_of, near, noise, plant, play, reading, replace, stop,
};

fn date_only(event: StaticEvent) -> StaticEvent {
    Event { details: Details { date_only: true, ..Details::default() }, ..event }
}

fn failure_on(day: u32, hours: f64, element: &'static str) -> StaticEvent {
    let midnight = 24.0 * f64::from(day);
    date_only(failure(midnight, midnight + hours, element))
}

#[test]
fn failures_of_one_date_are_separate_and_their_durations_add_up_in_any_order() {
    let mut events = vec![
        failure_on(0, 2.0, "bucket"),
        failure_on(0, 3.0, "engine"),
        date_only(stop(0.0, Some(4.0), StopKind::Planned, None)),
        failure(1.0, 2.0, "hose"),
        failure_on(1, 20.0, "engine"),
        failure_on(1, 10.0, "track"),
        failure_on(2, 0.0, "track"),
        failure_on(10, 1.0, "bucket"),
    ];
    let mut expected = None;
    for seed in 0..8 {
        let mut rig = Rig::new("");
        for event in &events {
            rig.send(*event);
            rig.restart();
        }
        let reliability = rig.reliability();
        assert_eq!((reliability.failures, rig.failures_of("engine"), rig.failures_of("track")), (7, 2, 2));
        near(reliability.downtime_hours, 37.0, 1e-9);
        near(reliability.operating_hours, 240.0 - 36.0 - 4.0, 1e-9);
        assert_eq!(*expected.get_or_insert(reliability.clone()), reliability);
        assert_eq!(Rig::after("", events.clone()).reliability(), reliability);
        events.shuffle(&mut StdRng::seed_from_u64(seed));
    }
}

#[test]
fn a_date_only_failure_is_not_at_midnight_is_no_micro_stop_and_does_not_last_for_ever() {
    let settings = "[downtime]\nmicro_stop = '5m'\nmerge_gap = '30h'\n\
                    shifts = [{ days = ['mon', 'tue', 'wed', 'thu', 'fri'], start = '08:00', end = '16:00' }]";
    let unended = date_only(stop(24.0, None, StopKind::Failure, None));
    let reliability = Rig::after(settings, [failure_on(0, 2.0, "a"), unended, failure_on(4, 0.0, "a")]).reliability();
    assert_eq!(reliability.failures, 3);
    near(reliability.downtime_hours, 2.0, 1e-9);
    near(reliability.mttr_hours, 2.0, 1e-9);
    near(reliability.operating_hours, 30.0, 1e-9);
}

#[test]
fn stops_from_one_date_to_another_add_up_too_where_they_overlap_or_touch() {
    let events =
        [failure_on(0, 72.0, "a"), failure_on(1, 72.0, "b"), failure_on(4, 24.0, "a"), failure_on(9, 0.0, "a")];
    let reliability = Rig::after("", events).reliability();
    assert_eq!(reliability.failures, 4);
    near(reliability.downtime_hours, 168.0, 1e-9);
    near(reliability.operating_hours, 48.0, 1e-9);
}

#[test]
fn several_failures_a_day_at_a_steady_rate_raise_no_alert_and_a_rise_does() {
    let (mut false_alerts, mut missed) = (0, 0);
    for seed in 0..8 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut log = |days: std::ops::Range<u32>, chance: f64| -> Vec<StaticEvent> {
            let slots = days.flat_map(|day| (1..=40).map(move |slot| failure_on(day, 0.002 * f64::from(slot), "a")));
            slots.filter(|_| rng.random_bool(chance)).collect()
        };
        let mut rig = Rig::after("", log(0..40, 0.1));
        false_alerts += usize::from(!rig.alerts().is_empty());
        rig.feed(log(40..44, 0.4));
        missed += usize::from(rig.projection().alerts.is_empty());
    }
    assert!(false_alerts <= 1 && missed == 0, "{false_alerts} false, {missed} missed");
}

/// The bearing has worn to 7.3 by day 20, and is replaced at 14:00. Another sensor sends all the while.
fn replaced_in_the_afternoon(per_hour: u32) -> Vec<StaticEvent> {
    let mut noise = noise(3, 0.01);
    let hours = (0..26 * 24 * per_hour).map(|step| f64::from(step) / f64::from(per_hour));
    let age = |hour: f64| if hour < 494.0 { hour } else { hour - 494.0 };
    hours.flat_map(|hour| [play(hour, 0.015 * age(hour) + noise()), reading(hour, "motor", "heat", 50.0)]).collect()
}

#[test]
fn a_date_only_replacement_starts_the_life_where_the_readings_fall_whenever_it_is_reported() {
    for per_hour in [1, 4] {
        let readings = replaced_in_the_afternoon(per_hour);
        let reported_at = |hour: f64, replacement: StaticEvent| {
            let (before, after) = readings.split_at(readings.partition_point(|event| event.time < at(hour)));
            let mut rig = Rig::after(BEARING, before.iter().copied().chain([replacement]));
            rig.restart();
            rig.feed(after.iter().copied());
            rig
        };
        let mut exact = reported_at(494.0, replace(494.0, "bearing"));
        for hour in [480.0, 480.5, 489.0, 494.5, 495.5, 500.0, 560.0] {
            let mut rig = reported_at(hour, date_only(replace(480.0, "bearing")));
            let (found, expected) = (rig.parameter("play"), exact.parameter("play"));
            assert_eq!((found.life_start, found.life_inferred), (Some(at(494.0)), false), "reported at {hour}");
            near(hour_of(found.due), hour_of(expected.due), 0.5);
            assert_eq!(rig.alerts().len(), exact.alerts().len(), "reported at {hour}: {:#?}", rig.alerts());
            assert_eq!((rig.projection().alerts.len(), rig.raised_notices().len()), (0, 0), "reported at {hour}");
            assert_eq!(rig.history(Rule::SensorFault).0, [0.0; 0]);
        }
    }
}

#[test]
fn a_dropout_that_morning_is_not_the_replacement_and_a_daily_reading_may_be_the_old_parts() {
    let start = |readings: Vec<StaticEvent>| {
        let (before, after) = readings.split_at(readings.partition_point(|event| event.time < at(480.0)));
        let replacement = [date_only(replace(480.0, "bearing"))];
        let next_day = &after[..after.partition_point(|event| event.time < at(512.0))];
        let early = Rig::after(BEARING, [before, &replacement, after].concat()).parameter("play").life_start;
        assert_eq!(early, Rig::after(BEARING, [before, next_day, &replacement].concat()).parameter("play").life_start);
        hour_of(early)
    };
    let mut readings = replaced_in_the_afternoon(1);
    readings[2 * 483] = play(483.0, 0.0);
    near(start(readings), 494.0, 1e-6);
    let daily = |hour: u32| replaced_in_the_afternoon(1).into_iter().skip(2 * hour as usize).step_by(48).collect();
    near(start(daily(6)), 486.0, 1e-6);
    near(start(daily(18)), 480.0, 1e-6);
}

#[test]
fn for_learning_a_failure_comes_before_the_replacement_of_the_same_date() {
    let plant = plant(BEARING);
    for breakdown in [failure(493.5, 494.0, "bearing"), failure_on(20, 0.5, "bearing")] {
        let mut events = replaced_in_the_afternoon(1);
        events.extend([breakdown, date_only(replace(480.0, "bearing"))]);
        events.sort_by_key(|event| event.time);
        let mut recorder = Recorder::new("m", &plant);
        events.iter().for_each(|event| drop(recorder.apply(&plant, event)));
        let recording = recorder.finish(&plant);
        assert!(recording.failures[0].start <= recording.work[0].time);
        let lives: Vec<_> = recording.lives.iter().map(|life| (life.end, life.failure.is_some())).collect();
        assert_eq!(lives, [(Some(at(494.0)), true), (None, false)]);
    }
}
