//! Symptom rules, and the electric motor that ships as their example.

use wearline_schemas::{AlertState, Rule};

use crate::support::*;

const PARAMETERS: &str = "
    [[parameter]]
    name = '*'
    normal = [1, 2]
    [[symptom]]
    name = 'a jam'
    when = [{ parameter = 'a', is = 'high' }, { parameter = 'b', is = 'low' }, { parameter = 'c', is = 'absent' }]
";

/// `a` is high in hours 10 to 39, `b` is low from 20 on, and `c` stops after 30.
fn worsening() -> impl Iterator<Item = StaticEvent> {
    (0..60).map(f64::from).flat_map(|hour| {
        let a = reading(hour, "pump", "a", if (10.0..40.0).contains(&hour) { 3.0 } else { 1.5 });
        let b = reading(hour, "pump", "b", if hour >= 20.0 { 0.5 } else { 1.5 });
        [a, b].into_iter().chain((hour <= 30.0).then(|| reading(hour, "pump", "c", 1.5)))
    })
}

#[test]
fn a_rule_needs_any_all_or_some_of_its_symptoms_for_a_time() {
    for (keys, raised, cleared) in [
        ("needs = 'any'", 10.0, None),
        ("needs = 2", 20.0, None),
        ("needs = 'all'", 34.0, Some(40.0)),
        ("hold = '2h'", 36.0, Some(42.0)),
        ("absent_after = '90m'", 32.0, Some(40.0)),
    ] {
        let rig = Rig::after(&format!("{PARAMETERS}{keys}"), worsening());
        assert_eq!(rig.history(Rule::Symptom), (vec![raised], Vec::from_iter(cleared)), "{keys}");
    }
    assert!(Rig::after(&format!("{PARAMETERS}hold = '6h'"), worsening()).history(Rule::Symptom).0.is_empty());
}

#[test]
fn the_electric_motors_get_their_verdicts() {
    let settings = include_str!("../../../examples/electric-motor/wearline.toml");
    let history = readings_in(include_str!("../../../examples/electric-motor/history.csv"));
    let [mut overloaded, mut shorted, healthy] = ["motor-1", "motor-2", "motor-3"].map(|name| {
        let mut rig = Rig::of(name, plant(settings));
        rig.feed(history.iter().filter(|event| event.machine == name).copied());
        rig
    });
    let symptoms = |rig: &Rig| -> Vec<_> {
        let alerts =
            rig.alerts().into_iter().filter(|alert| alert.rule == Rule::Symptom && alert.state == AlertState::Raised);
        alerts.map(|alert| alert.message.split(':').next().unwrap().to_owned()).collect()
    };
    assert_eq!(symptoms(&overloaded), ["Signs of overload"]);
    assert_eq!((overloaded.alerts().len(), overloaded.projection().alerts.len()), (2, 0));
    assert_eq!(symptoms(&shorted), ["Signs of shorted turns"]);
    assert_eq!(shorted.projection().verdict.unwrap(), "Replace motor now: it shows the signs of shorted turns.");
    assert!(healthy.alerts().is_empty());
}
