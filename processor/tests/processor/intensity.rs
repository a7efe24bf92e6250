//! The alert for a rising failure rate, in both stages.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{Action, Basis, Rule};

use crate::support::*;

/// Three elements fail at random, about once in 12 hours each. From hour 1,000 on, the seal does five times as often.
pub(crate) fn worsening(until: f64) -> Vec<StaticEvent> {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    let mut events = vec![running(0.0)];
    for (element, later_gap) in [("doser", 12.0), ("seal", 2.4), ("cutter", 12.0)] {
        let mut now = 0.0;
        while now < until {
            now -= (if now < 1000.0 { 12.0 } else { later_gap }) * random.random::<f64>().ln();
            events.push(failure(now, now, element));
        }
    }
    events.retain(|event| event.time < at(until));
    events.sort_by_key(|event| event.time);
    events
}

#[test]
fn a_steady_machine_gets_no_alert_and_no_date() {
    let mut rig = Rig::after("", worsening(1000.0));
    let projection = rig.projection();
    assert_eq!((rig.alerts().len(), projection.due, projection.verdict), (0, None, None));
}

#[test]
fn one_alert_names_the_element_the_order_of_checks_and_the_work() {
    for rule in ["change", "chart"] {
        let mut rig = Rig::after(&format!("[intensity]\nalert = '{rule}'"), worsening(1400.0));
        let projection = rig.projection();
        let [alert] = &projection.alerts[..] else { panic!("{:?}", projection.alerts) };
        assert_eq!((alert.rule, alert.element.as_deref()), (Rule::IntensityRising, Some("seal")), "{rule}");
        assert!(alert.time > at(1000.0) && alert.message.contains("recent failures: seal ("), "{}", alert.message);
        assert_eq!((projection.element.as_deref(), projection.basis), (Some("seal"), Some(Basis::Intensity)));
        assert_eq!(
            (&*projection.elements[0].element, projection.elements[0].work.as_deref()),
            ("seal", Some("overhaul"))
        );
        assert!(projection.verdict.unwrap().starts_with("Overhaul seal"));
    }
}

#[test]
fn only_work_on_the_causing_element_clears_the_alert() {
    for remedy in [replace(1401.0, "seal"), work(1401.0, Action::Overhaul, None)] {
        let mut rig = Rig::after("", worsening(1400.0));
        rig.feed([replace(1400.0, "doser"), work(1400.5, Action::Repair, Some("seal"))]);
        assert_eq!(rig.alerts().len(), 1);
        rig.feed([remedy]);
        assert_eq!(rig.history(Rule::IntensityRising).1, [1401.0]);
        assert_eq!((rig.projection().due, rig.alerts().len()), (None, 2));
    }
}

#[test]
fn a_long_quiet_clears_the_alert() {
    let mut rig = Rig::after("", worsening(1400.0));
    rig.feed([running(1700.0)]);
    assert_eq!(rig.history(Rule::IntensityRising).1, [1700.0]);
}
