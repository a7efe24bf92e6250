//! A calibration is work on a sensor, not on its element.

use wearline_processor::Verdict;
use wearline_schemas::{Action, Body, Event};

use crate::support::*;

fn calibration(hours: f64, parameter: &'static str) -> StaticEvent {
    let body = Body::Maintenance {
        action: Action::Calibrate,
        element: Some("bearing"),
        parameter: Some(parameter),
        task: None,
    };
    Event { body, ..running(hours) }
}

#[test]
fn one_job_may_calibrate_several_sensors() {
    let mut rig = Rig::new("");
    let job = [(1.0, "play"), (1.0, "heat"), (1.5, "noise"), (1.0, "play")];
    let verdicts = job.map(|(hours, parameter)| rig.send(with_id("job-7", calibration(hours, parameter))));
    assert_eq!(verdicts, [Verdict::New, Verdict::New, Verdict::New, Verdict::Duplicate]);
    assert_eq!(rig.machine.detail(&rig.plant).maintenance.len(), 3);
}

#[test]
fn a_calibration_does_not_move_the_next_inspection() {
    let wear = |hour: f64| 0.01 * hour + 0.02 * (hour * 2.4).sin();
    let mut rig = Rig::after(&format!("{BEARING}inspection_interval = '50h'"), hourly(0..=980, wear));
    let before = rig.parameter("play").limit_chance;
    rig.feed([calibration(932.0, "heat")]);
    assert!(before > Some(0.8));
    assert_eq!(rig.parameter("play").limit_chance, before);
}
