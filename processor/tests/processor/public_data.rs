//! The public data sets, found through `WEARLINE_DATA`.

use wearline_schemas::{Body, Event, MachineState, Rule, StopKind};

use crate::support::*;

fn read(file: &str) -> String {
    std::fs::read_to_string(format!("{}/{file}", std::env::var("WEARLINE_DATA").unwrap())).unwrap()
}

/// Also gives the number of the failure at which the first alert came.
fn diesel(name: &str, settings: &str) -> (Rig, Option<u64>) {
    let (mut rig, mut alarmed_at) = (Rig::new(settings), None);
    for line in read(&format!("failures/{name}.jsonl")).lines() {
        let row: serde_json::Value = serde_json::from_str(line).unwrap();
        let time = |key: &str| row[key].as_str().map(|text| text.parse().unwrap());
        let body = match row["state"].as_str().and_then(MachineState::from_word) {
            Some(state) => Body::State { state, element: None, reason: None, signal: None },
            None => {
                Body::Stop { end: time("end"), kind: StopKind::Failure, element: row["element"].as_str(), reason: None }
            }
        };
        rig.send(Event::new(name, time("time").or(time("start")).unwrap(), body));
        if alarmed_at.is_none() && !rig.alerts().is_empty() {
            alarmed_at = Some(rig.reliability().failures);
        }
    }
    (rig, alarmed_at)
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn halfbeak_wears_out() {
    let (mut rig, alarmed_at) = diesel("halfbeak", "");
    let reliability = rig.reliability();
    assert_eq!((reliability.failures, reliability.trend.as_deref()), (71, Some("ageing")));
    near(reliability.chart.per_hour, 0.00278235, 1e-8);
    near(reliability.chart.mean, 0.00168908, 1e-8);
    near(reliability.chart.ucl, 0.00179540, 1e-8);
    near(reliability.beta, 2.760, 1e-3);
    println!("alarmed at failure {alarmed_at:?}: {:#?}", rig.alerts());
    assert!((18..=32).contains(&alarmed_at.unwrap()));
    assert_eq!(rig.alerts().len(), 1);
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn grampus_is_steady_though_the_chart_says_otherwise() {
    let (mut rig, alarmed_at) = diesel("grampus", "");
    let reliability = rig.reliability();
    assert_eq!((reliability.failures, reliability.trend.as_deref()), (55, Some("steady")));
    near(reliability.chart.mean, 0.00331535, 1e-8);
    near(reliability.chart.ucl, 0.00366761, 1e-8);
    near(reliability.beta, 1.118, 1e-3);
    assert_eq!((alarmed_at, rig.projection().due), (None, None));
    assert_eq!(diesel("grampus", "[intensity]\nalert = 'chart'").1, Some(24));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn every_unit_of_the_wear_sets_lives_once_and_reaches_its_level_once() {
    let mut chatter = Vec::new();
    for set in ["laser", "alloy", "filter", "battery"] {
        let (settings, text) = (read(&format!("wear/{set}/wearline.toml")), read(&format!("wear/{set}/readings.csv")));
        for unit in readings_in(&text).chunk_by(|one, next| one.machine == next.machine) {
            let mut rig = Rig::of(unit[0].machine, plant(&settings));
            rig.feed(unit.iter().copied());
            let is_inferred = rig.projection().elements[0].parameters[0].life_inferred;
            let (due, level) = (rig.history(Rule::MaintenanceDue).0.len(), rig.history(Rule::MaintenanceLevel).0.len());
            if is_inferred || level != 1 || due > 2 {
                chatter.push((unit[0].machine.to_owned(), is_inferred, due, level));
            }
        }
    }
    assert_eq!(chatter, []);
}
