//! Which failure ended a life.

use wearline_processor::Recorder;
use wearline_schemas::StopKind;

use crate::support::*;

/// Readings of 0.01 × hour, with a little noise, until hour `last`.
fn wearing(every: usize, last: u32) -> Vec<StaticEvent> {
    let noise = |hour: u32| 0.02 * (f64::from(hour * hour % 101) / 50.0 - 1.0);
    (0..=last).step_by(every).map(|hour| play(hour.into(), 0.01 * f64::from(hour) + noise(hour))).collect()
}

fn jams(until: f64, minutes: f64, element: Option<&'static str>) -> Vec<StaticEvent> {
    let starts = (0..).map(|day| 8.5 + 24.0 * f64::from(day)).take_while(|start| *start < until);
    starts.map(|start| stop(start, Some(start + minutes * MINUTE), StopKind::Failure, element)).collect()
}

/// The hour of the failure that ended the first life.
fn final_failure(parts: &[&[StaticEvent]]) -> Option<f64> {
    let mut events = [&[replace(0.0, "bearing")][..], &parts.concat()].concat();
    events.sort_by_key(|event| event.time);
    let plant = plant(BEARING);
    let mut recorder = Recorder::new("m", &plant);
    for event in &events {
        recorder.apply(&plant, event);
    }
    recorder.finish(&plant).lives[0].failure.map(|(time, _)| hour_of(Some(time)))
}

#[test]
fn daily_jams_end_neither_a_life_that_was_cut_short_by_plan_nor_the_present_one() {
    for (element, minutes) in [(None, 5.0), (Some("bearing"), 5.0), (None, 0.0), (Some("bearing"), 180.0)] {
        for every in [1, 24, 168] {
            for end in [590, 600, 607] {
                let (readings, jams) = (wearing(every, end - 1), jams(end.into(), minutes, element));
                let case = format!("{element:?}, {minutes} minutes, read every {every} h until {end}");
                assert_eq!(final_failure(&[&readings, &jams]), None, "{case}");
                assert_eq!(final_failure(&[&readings, &jams, &[replace(end.into(), "bearing")]]), None, "{case}");
            }
        }
    }
}

#[test]
fn a_failure_of_no_length_is_found_among_jams() {
    for element in [None, Some("bearing")] {
        for (jam_element, delay) in [(None, 0.0), (Some("bearing"), 0.5), (element, 8.0)] {
            let ending = [stop(600.0, Some(600.0), StopKind::Failure, element), replace(600.0 + delay, "bearing")];
            assert_eq!(final_failure(&[&wearing(1, 599), &jams(600.0, 5.0, jam_element), &ending]), Some(600.0));
        }
    }
}

#[test]
fn a_lone_stop_ends_a_life_unless_the_wear_goes_on() {
    let (stop, replaced) = ([failure(600.0, 600.0, "bearing")], [replace(650.0, "bearing")]);
    assert_eq!(final_failure(&[&wearing(1, 649), &stop, &replaced]), None);
    assert_eq!(final_failure(&[&wearing(1, 649), &stop]), None);
    assert_eq!(final_failure(&[&wearing(1, 600), &stop]), Some(600.0));
    assert_eq!(final_failure(&[&wearing(1, 600), &hourly(601..=649, |_| 6.0), &stop, &replaced]), Some(600.0));
}
