//! The classic chart and the Crow-AMSAA shape against published values.

use wearline_models::chart::IndividualsChart;
use wearline_models::intensity::{Intensity, Trend};

/// Passes if `value` rounds to `printed`.
#[track_caller]
pub(crate) fn assert_prints(value: f64, printed: &str) {
    let decimals = printed.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    assert_eq!(format!("{value:.decimals$}"), printed, "the value is {value}");
}

pub(crate) fn intensity_of(failure_hours: &[f64]) -> Intensity {
    let mut intensity = Intensity::default();
    failure_hours.iter().for_each(|hours| intensity.push(*hours));
    intensity
}

/// A public log's failures and its end, in hours from the start of 2020. Its stops have no length.
pub(crate) fn public_log(name: &str) -> (Vec<f64>, f64) {
    let folder = std::env::var("WEARLINE_DATA").expect("WEARLINE_DATA names the public data");
    let text = std::fs::read_to_string(format!("{folder}/failures/{name}.jsonl")).unwrap();
    let origin: jiff::Timestamp = "2020-01-01T00:00:00Z".parse().unwrap();
    let hours = |time: &serde_json::Value| {
        Some(time.as_str()?.parse::<jiff::Timestamp>().unwrap().duration_since(origin).as_secs_f64() / 3600.0)
    };
    let events: Vec<serde_json::Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    (
        events.iter().filter_map(|event| hours(&event["start"])).collect(),
        hours(&events.last().unwrap()["time"]).unwrap(),
    )
}

#[test]
fn the_milk_packers_first_failures() {
    let hours = [406.0 / 60.0, 745.0 / 60.0, 1249.0 / 60.0];
    for (count, printed) in [(1, "0.147783"), (2, "0.161074"), (3, "0.144115")] {
        assert_prints(intensity_of(&hours[..count]).chart().per_hour.unwrap(), printed);
    }
    let chart = intensity_of(&hours).chart();
    assert_prints(chart.mean.unwrap(), "0.150991");
    assert_prints(chart.moving_range.unwrap(), "0.015125");
    assert_prints(chart.ucl.unwrap(), "0.191216");
    assert_eq!(chart.due_hours, None, "its line falls");
}

#[test]
fn the_milk_packers_printed_limits() {
    for (mean, range, printed) in [(3.06, 0.13, "3.41"), (0.925, 0.0817, "1.142")] {
        let mut chart = IndividualsChart::default();
        [mean - range / 2.0, mean + range / 2.0].into_iter().for_each(|value| chart.push(value));
        assert_prints(chart.limits().unwrap().1, printed);
    }
}

#[test]
fn the_nist_individuals_chart() {
    let mut chart = IndividualsChart::default();
    [49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1].into_iter().for_each(|value| chart.push(value));
    let (lower, upper) = chart.limits().unwrap();
    assert_prints(chart.mean().unwrap(), "50.81");
    assert_prints(chart.moving_range().unwrap(), "1.8778");
    assert_prints(lower, "45.816");
    assert_prints(upper, "55.804");
}

#[test]
fn equal_values_have_no_limits_and_equal_gaps_no_alarm() {
    let mut chart = IndividualsChart::default();
    (0..20).for_each(|_| chart.push(0.1));
    assert_eq!(chart.limits(), None);
    let clockwork = intensity_of(&(1..200).map(|failure| f64::from(failure) * 0.7).collect::<Vec<_>>());
    assert!(!clockwork.chart_alarm() && clockwork.chart().due_hours.is_none() && clockwork.rise(140.0).is_none());
}

#[test]
fn a_rising_line_meets_the_limit() {
    // λ is 0.1, 0.125 and 0.15 at these hours: a line through (46/3, 0.125) with a slope of 0.25 / (152/3).
    let chart = intensity_of(&[10.0, 16.0, 20.0]).chart();
    let expected = 46.0 / 3.0 + (3.0 * 0.025 / 1.128) / (0.25 / (152.0 / 3.0));
    assert!((chart.due_hours.unwrap() - expected).abs() < 1e-9);
}

#[test]
fn too_few_failures_leave_figures_unknown() {
    assert_eq!(intensity_of(&[]).chart(), Default::default());
    assert_eq!(intensity_of(&[0.0]).chart(), Default::default());
    let one = intensity_of(&[5.0]);
    assert_eq!((one.chart().per_hour, one.chart().ucl, one.shape(9.0)), (Some(0.2), None, None));
    let tied = intensity_of(&[0.0, 5.0, 5.0]);
    assert_eq!((tied.chart().per_hour, tied.chart().due_hours, tied.shape(5.0)), (Some(0.6), None, None));
}

#[test]
fn widening_gaps_are_running_in() {
    let hours: Vec<f64> = (1..=30).map(|failure| f64::from(failure * failure)).collect();
    assert_eq!(intensity_of(&hours).shape(900.0).unwrap().trend, Trend::RunningIn);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn halfbeak_ages() {
    let (hours, end) = public_log("halfbeak");
    let mut intensity = intensity_of(&hours);
    let (chart, shape) = (intensity.chart(), intensity.shape(end).unwrap());
    assert_eq!((hours.len(), shape.trend), (71, Trend::Ageing));
    assert_prints(chart.per_hour.unwrap(), "0.00278235");
    assert_prints(chart.mean.unwrap(), "0.00168908");
    assert_prints(chart.ucl.unwrap(), "0.00179540");
    assert_prints(shape.beta, "2.760");
    assert!(intensity.chart_alarm());
    intensity.restart(end);
    assert!(!intensity.chart_alarm());
    assert_eq!(intensity.chart(), chart);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn grampus_is_steady_though_its_chart_alarms() {
    let (hours, end) = public_log("grampus");
    let intensity = intensity_of(&hours);
    let (chart, shape) = (intensity.chart(), intensity.shape(end).unwrap());
    assert_eq!((hours.len(), shape.trend), (55, Trend::Steady));
    assert_prints(chart.mean.unwrap(), "0.00331535");
    assert_prints(chart.ucl.unwrap(), "0.00366761");
    assert_prints(shape.beta, "1.118");
    assert_eq!((1..=55).find(|count| intensity_of(&hours[..*count]).chart_alarm()), Some(24));
}
