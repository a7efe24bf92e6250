use wearline_processor::RecordedFailure;
use wearline_schemas::Severity;

use super::*;

fn day(days: i64) -> Time {
    Time::EPOCH + Span::from_days(days)
}

/// A history of 200 days. Each failure lasts for a day.
fn recording(failures: &[(i64, Option<&str>)], work: &[(i64, Action)]) -> Recording {
    let failure = |&(start, element): &(i64, Option<&str>)| RecordedFailure {
        start: day(start),
        end: Some(day(start + 1)),
        operating_hours: 0.0,
        usage: 0.0,
        downtime_hours: 24.0,
        element: element.map(str::to_owned),
    };
    let work = work.iter().map(|&(time, action)| RecordedWork {
        time: day(time),
        operating_hours: 0.0,
        usage: 0.0,
        action,
        element: Some("belt".to_owned()),
    });
    let (failures, work) = (failures.iter().map(failure).collect(), work.collect());
    Recording { start: day(0), end: day(200), failures, work, ..Recording::default() }
}

/// The outcome of one alert on the belt, with a longest lead time of 28 days.
fn outcome(raised: i64, cleared: Option<i64>, recording: &Recording) -> Outcome {
    let record = |days, state| Alert {
        id: "1".to_owned(),
        machine: String::new(),
        element: Some("belt".to_owned()),
        parameter: None,
        time: day(days),
        rule: Rule::Anomaly,
        state,
        severity: Severity::Warning,
        message: String::new(),
    };
    let cleared = cleared.map(|days| record(days, AlertState::Cleared));
    let published = [record(raised, AlertState::Raised)].into_iter().chain(cleared).collect();
    let found = MachineOutcomes::new(published, recording, &PlantSettings::default(), Span::from_days(28));
    let has_warned = found.incidents.iter().any(|incident| !incident.warnings.is_empty());
    assert_eq!(has_warned, found.alerts[0].outcome == Outcome::Warned);
    found.alerts[0].outcome
}

#[test]
fn an_alert_warns_of_a_failure_of_its_element_or_of_none() {
    for (element, expected) in [(Some("belt"), Outcome::Warned), (None, Outcome::Warned), (Some("fan"), Outcome::False)]
    {
        assert_eq!(outcome(90, Some(100), &recording(&[(100, element)], &[])), expected, "{element:?}");
    }
}

#[test]
fn a_warning_is_raised_in_time_and_is_still_open() {
    let failed = recording(&[(100, None)], &[]);
    assert_eq!(outcome(72, None, &failed), Outcome::Warned);
    assert_eq!(outcome(71, None, &failed), Outcome::False);
    assert_eq!(outcome(90, Some(95), &failed), Outcome::Undecided);
    assert_eq!(outcome(100, Some(110), &failed), Outcome::Late);
    assert_eq!(outcome(102, Some(110), &failed), Outcome::False);
}

#[test]
fn an_alert_that_is_open_for_most_of_a_short_life_is_false() {
    let short_life = recording(&[(100, None)], &[(90, Action::Replace), (101, Action::Replace)]);
    assert_eq!(outcome(92, Some(101), &short_life), Outcome::False);
    assert_eq!(outcome(96, Some(101), &short_life), Outcome::Warned);
}

#[test]
fn work_or_the_end_of_the_history_leaves_an_alert_undecided() {
    let healthy = recording(&[], &[]);
    assert_eq!(outcome(190, None, &healthy), Outcome::Undecided);
    assert_eq!(outcome(190, Some(195), &healthy), Outcome::False);
    assert_eq!(outcome(1, None, &healthy), Outcome::False);
    assert_eq!(outcome(90, Some(99), &recording(&[], &[(100, Action::Repair)])), Outcome::Undecided);
    assert_eq!(outcome(90, Some(100), &recording(&[], &[(100, Action::Calibrate)])), Outcome::Undecided);
    assert_eq!(outcome(90, Some(99), &recording(&[], &[(100, Action::Retire)])), Outcome::Undecided);
    assert_eq!(outcome(90, Some(105), &recording(&[], &[(100, Action::Inspect)])), Outcome::False);
}
