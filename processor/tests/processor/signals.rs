//! Names that arrive, beside the names that the settings describe.

use wearline_schemas::Notice;

use crate::support::*;

const PUMPS: &str = "[[parameter]]\nmachine = 'pump-*'\nelement = 'bearing'\nname = 'vibration'\nlimit = 10\n";

fn sending(machine: &str, settings: &str, signals: &[(f64, &'static str)]) -> Rig {
    let mut rig = Rig::of(machine, plant(settings));
    rig.feed(signals.iter().map(|(hours, name)| {
        let (element, parameter) = name.split_once('/').unwrap();
        reading(*hours, element, parameter, 1.0)
    }));
    rig
}

fn messages(rig: &Rig) -> Vec<String> {
    rig.machine.notices().into_iter().filter(|it| it.kind == Notice::NEAR_MISS).map(|it| it.message).collect()
}

#[test]
fn a_slip_is_named_through_a_restart_until_the_settings_are_fixed() {
    for (machine, signal, named, fix) in [
        ("pump-7", "bearing/Vibration", r#"parameter "vibration" where the readings have "Vibration""#, ["vib", "Vib"]),
        ("pump-7", "baering/vibration", r#"element "bearing" where the readings have "baering""#, ["bea", "bae"]),
        ("Pump_7", "bearing/vibration", r#"machine "pump-*" where the readings have "Pump_7""#, ["pump-", "Pump_"]),
        ("P7", "bearing/vibration", r#"machine "pump-*" where the readings have "P7""#, ["pump-", "P"]),
    ] {
        let mut rig = sending(machine, PUMPS, &[(0.0, signal)]);
        rig.feed([running(1.0)]);
        rig.restart();
        assert!(matches!(&messages(&rig)[..], [only] if only.contains(named)), "{:?}", messages(&rig));
        assert_eq!(rig.projection().notices, rig.machine.notices());
        rig.restart_with(&PUMPS.replace(fix[0], fix[1]));
        assert_eq!(rig.projection().notices, []);
        assert!(rig.machine.signals(&rig.plant).all(|signal| signal.is_described));
    }
}

#[test]
fn signals_that_are_simply_undescribed_get_no_notice() {
    let settings =
        ["sensor_2", "temp_in", "header"].map(|name| format!("[[parameter]]\nname = '{name}'\n")).concat() + PUMPS;
    let signals = ["e/sensor_3", "e/temp_out", "e/heater", "e/header", "e/sensor_2", "bearing/vibration"];
    assert_eq!(messages(&sending("fan-1", &settings, &signals.map(|name| (0.0, name)))), [""; 0]);
    let named = format!("{PUMPS}[[machine]]\nname = 'fan-1'");
    assert_eq!(messages(&sending("fan-1", &named, &[(0.0, "bearing/vibration")])), [""; 0]);
}

#[test]
fn a_renamed_tag_is_noticed_and_a_corrected_one_is_history() {
    let mut rig = sending("pump-7", PUMPS, &[(0.0, "bearing/vibration"), (48.0, "bearing/vibraton")]);
    assert_eq!(messages(&rig).len(), 1);
    rig.feed([reading(96.0, "bearing", "vibration", 1.0)]);
    assert_eq!((messages(&rig).len(), rig.machine.all_near_misses().count()), (0, 1));
}

#[test]
fn a_flood_of_slips_is_bounded_and_a_restart_keeps_the_same_ones() {
    let mut rig = Rig::new("[[parameter]]\nname = 'vibration'");
    for number in (0..500).rev() {
        rig.send(reading(0.0, format!("e{number}").leak(), "Vibration", 1.0));
    }
    let before = rig.machine.notices();
    rig.restart();
    assert_eq!((before.len(), before), (32, rig.machine.notices()));
}

#[test]
fn an_undescribed_signal_has_the_nearest_described_name() {
    let settings = format!("{PUMPS}[[index]]\nname = 'health'\nparameters = ['oil_temperature']");
    let rig =
        sending("pump-7", &settings, &[(0.0, "bearing/vib"), (1.0, "tank/oil_temp"), (2.0, "tank/oil_temperature")]);
    let signals = rig.machine.signals(&rig.plant).map(|seen| rig.plant.with_nearest(seen.to_signal()));
    let found: Vec<_> =
        signals.map(|it| (it.described, hour_of(it.last_time), it.nearest.map(|name| name.to_string()))).collect();
    let nearest = |name: &str| Some(name.to_owned());
    assert_eq!(
        found,
        [
            (false, 0.0, nearest("pump-*/bearing/vibration")),
            (false, 1.0, nearest("*/*/oil_temperature")),
            (true, 2.0, None)
        ]
    );
}
