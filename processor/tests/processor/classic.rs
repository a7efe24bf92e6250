//! The published reference values of the classic formulas.

use wearline_schemas::{Basis, Rule};

use crate::support::*;

#[test]
fn the_milk_packer_gives_its_chart() {
    let (mut rig, mut now) = (Rig::after("", [running(0.0)]), 0.0);
    for (uptime, per_hour) in [(406.0, 0.147783), (339.0, 0.161074), (504.0, 0.144115)] {
        now += uptime * MINUTE;
        rig.feed([failure(now, now + 0.5, "film-feed")]);
        now += 0.5;
        near(rig.reliability().chart.per_hour, per_hour, 1e-6);
    }
    let projection = rig.projection();
    let reliability = &projection.reliability;
    near(reliability.chart.mean, 0.150991, 1e-6);
    near(reliability.chart.moving_range, 0.015125, 1e-6);
    near(reliability.chart.ucl, 0.191216, 1e-6);
    near(reliability.operating_hours, 1249.0 / 60.0, 1e-6);
    near(reliability.mtbf_hours, 1249.0 / 180.0, 1e-6);
    near(reliability.mttr_hours, 0.5, 1e-6);
    near(reliability.availability, 1249.0 / 1339.0, 1e-6);
    assert_eq!((reliability.chart.due, projection.due), (None, None));
    assert_eq!(&projection.elements[0].reliability, reliability);
}

#[test]
fn an_element_fails_against_the_operating_time_of_its_machine() {
    let events =
        [running(0.0), failure(10.0, 12.0, "doser"), failure(22.0, 23.0, "seal"), failure(43.0, 47.0, "doser")];
    let projection = Rig::after("[intensity]\nwindow = '25h'", events).projection();
    let (doser, seal) = (&projection.elements[0].reliability, &projection.elements[1].reliability);
    assert_eq!((doser.failures, doser.operating_hours, doser.downtime_hours), (2, 40.0, 6.0));
    assert_eq!((doser.chart.per_hour, doser.mtbf_hours, doser.mttr_hours), (Some(0.05), Some(20.0), Some(3.0)));
    assert_eq!((seal.chart.per_hour, seal.mtbf_hours), (Some(0.05), Some(40.0)));
    assert_eq!((projection.reliability.windowed_per_hour, doser.windowed_per_hour), (Some(0.08), Some(0.04)));
}

const BEARING_AND_BELT: &str = "
    [[parameter]]
    element = 'bearing'
    name = 'play'
    nominal = 2
    maintain_at = 8
    limit = 10
    model = 'mean-speed'
    [[parameter]]
    element = 'belt'
    name = 'tension'
    nominal = 50
    maintain_at = 42
    limit = 40
    model = 'mean-speed'
";

#[test]
fn the_machine_is_due_at_the_earliest_date_and_not_the_shortest_duration() {
    let events =
        [replace(0.0, "bearing"), replace(900.0, "belt"), play(1000.0, 6.0), reading(1000.0, "belt", "tension", 49.0)];
    let mut rig = Rig::after(BEARING_AND_BELT, events);
    let (bearing, belt, machine) = (rig.parameter("play"), rig.parameter("tension"), rig.projection());
    assert_eq!((bearing.wear, bearing.maintain_wear), (Some(0.5), Some(0.75)));
    near(bearing.speed_per_hour, 0.0005, 1e-15);
    near(belt.speed_per_hour, 0.001, 1e-15);
    assert_eq!((bearing.mean_speed_due, belt.mean_speed_due), (Some(at(1500.0)), Some(at(1700.0))));
    assert_eq!((machine.due, machine.basis), (Some(at(1500.0)), Some(Basis::Wear)));
    assert_eq!(machine.element.as_deref(), Some("bearing"));
    assert_eq!(machine.verdict.as_deref(), Some("Replace bearing by 2026-03-08 12:00 UTC, when play reaches 8."));
    assert!(machine.earliest < machine.due && machine.due <= machine.latest);
}

#[test]
fn with_no_replacement_speed_is_measured_from_the_first_reading() {
    let mut rig = Rig::after(BEARING_AND_BELT, [play(0.0, 6.0), play(100.0, 6.4)]);
    near(rig.parameter("play").speed_per_hour, 0.0005, 1e-12);
    assert_eq!(rig.parameter("play").due, Some(at(500.0)));
}

#[test]
fn the_value_is_the_mean_of_the_latest_window_at_its_mean_time() {
    let events = [replace(0.0, "bearing"), play(8.5, 0.5), play(9.0, 1.0), play(9.25, 1.5), play(9.5, 3.5)];
    let figures = Rig::after(&format!("window = '1h'\n{BEARING}"), events).parameter("play");
    assert_eq!((figures.value, figures.moving_range), (Some(2.0), Some(1.5)));
    assert_eq!(figures.mean_speed_due, Some(at(37.0)));
}

#[test]
fn the_engine_gives_its_power_law() {
    let distances = [0.0, 0.4, 1.2, 2.0, 2.8, 3.2, 4.0, 4.8, 5.6, 6.4, 7.2, 8.0];
    let powers = [52.50, 52.40, 52.30, 52.25, 52.20, 52.15, 52.00, 51.95, 51.88, 51.77, 51.65, 51.56];
    let settings = "[[parameter]]\nname = 'power'\nnominal = 52.5\nlimit = 51.5\nclock = 'usage'\nmodel = 'power-law'";
    let pair = |(distance, power): (f64, f64)| {
        [usage(100.0 * distance, distance), reading(100.0 * distance, "engine", "power", power)]
    };
    let figures = Rig::after(settings, distances.into_iter().zip(powers).flat_map(pair)).parameter("power");
    near(figures.power_law_coefficient, 0.17030, 1e-5);
    near(figures.power_law_exponent, 0.75450, 1e-5);
    near(hour_of(figures.due), 100.0 * (1.0 / 0.17030_f64).powf(1.0 / 0.75450), 0.1);
}

#[test]
fn the_individuals_chart_has_the_limits_that_nist_gives() {
    let baseline = [49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1];
    for (next, alarms) in [(55.803, false), (55.805, true), (45.817, false), (45.815, true)] {
        let events = hourly(0..=10, |hour| baseline.get(hour as usize).copied().unwrap_or(next));
        let rig = Rig::after("[[parameter]]\nname = 'play'\nout_of_control = true\nbaseline = 10", events);
        assert_eq!(rig.history(Rule::OutOfControl).0.len(), usize::from(alarms), "{next}");
        assert!(
            rig.alerts()
                .iter()
                .all(|alert| alert.message.contains("45.82 to 55.8, which come from 10 windows around 50.81"))
        );
    }
}
