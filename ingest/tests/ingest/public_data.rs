//! Published files, unedited, through the settings in examples/.

use std::collections::HashSet;
use std::path::PathBuf;

use wearline_ingest::{DecodeContext, DecoderOptions};

use crate::support::{Decoded, TestDecoder, example, read};

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("WEARLINE_DATA").expect("WEARLINE_DATA names the public data sets")).join(name)
}

fn as_saved(name: &str, settings: &str) -> Vec<String> {
    let mappings = example(&format!("files/{settings}.toml"));
    let Decoded { events, rejects, .. } =
        read(&data("as-saved").join(name), &mappings, &DecodeContext::default()).unwrap();
    assert_eq!(rejects, []);
    events
}

fn count(events: &[String], part: &str) -> usize {
    events.iter().filter(|event| event.contains(part)).count()
}

fn machines(events: &[String]) -> usize {
    events.iter().map(|event| event.split('/').next()).collect::<HashSet<_>>().len()
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn logs_of_stops_and_work() {
    let wind = as_saved("wind-turbine-events.csv", "wind-turbines");
    assert_eq!((count(&wind, "turbine-21/"), count(&wind, "turbine-22/"), wind.len()), (598, 441, 1_039));
    let cnc = as_saved("cnc-faults-mazak01.txt", "cnc-faults");
    assert_eq!((count(&cnc, "mazak01/"), count(&cnc, " failure until ")), (435, 435));
    let compressor = as_saved("compressor-reports.csv", "compressor");
    assert_eq!(count(&compressor, "compressor/pneumatics "), 4);
    assert!(compressor[2].contains("2020-06-05T10:00:00Z failure until 2020-06-07T14:30:00Z"));
    let (failures, work) = (as_saved("fleet-failures.csv", "fleet"), as_saved("fleet-replacements.csv", "fleet"));
    assert_eq!((count(&failures, " failure until "), count(&work, " replace"), machines(&work)), (761, 3_286, 100));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn wear_curves() {
    let battery = as_saved("battery-b0006-gbk.csv", "battery");
    let is_worn = |event: &String| event.rsplit(' ').next().unwrap().parse::<f64>().unwrap() < 1.4;
    assert_eq!((battery.len(), battery.iter().position(is_worn)), (168, Some(109 - 1)));
    let milling = as_saved("milling-wear.csv", "milling");
    assert_eq!((machines(&milling), count(&milling, "/flank_wear "), count(&milling, "/smcAC ")), (16, 167 - 21, 167));
}

#[test]
#[ignore = "needs WEARLINE_DATA"]
fn gateways_own_payloads() {
    let mut source = TestDecoder::with(&example("gateways.toml"), DecoderOptions::default());
    let mut send = |topic: &str, name: &str| source.bytes(topic, &std::fs::read(data("payloads").join(name)).unwrap());
    let cases = [
        ("kepware/a", "kepware.json", 2, "Device1/main/Tag1 2020-07-02T14:04:31.342Z 1121"),
        (
            "ie/d/j/simatic/v1/s7c1/dp/r/m/default",
            "siemens-ie-values.json",
            3,
            "m/doser/pressure 2022-07-21T13:01:50.159Z 4.123",
        ),
        ("tele/m/SENSOR", "tasmota.json", 10, "m/ENERGY/Total 2023-01-28T21:55:50Z 0.408"),
        ("telegraf/a", "telegraf.json", 4, "raynor/docker/n_images 2016-03-17T15:39:00Z 660"),
        ("umh/v1/m/_historian", "umh-classic.json", 2, "m/main/humidity 2024-05-30T15:30:00Z 42.1"),
        ("umh/core/m/e/p", "umh-core.json", 1, "m/e/p 2024-05-30T15:30:00Z 23.4"),
    ];
    for (topic, name, events, one) in cases {
        let found = send(topic, name);
        assert_eq!((found.events.len(), count(&found.events, one), found.rejects.len()), (events, 1, 0), "{found:?}");
    }
    let value_of = |found: &Decoded, name: &str| {
        let event = found.events.iter().find(|event| event.contains(&format!("/{name} "))).expect(name);
        event.rsplit(' ').next().unwrap().to_owned()
    };
    let birth = send("spBv1.0/g/NBIRTH/n", "sparkplug-nbirth-all-types.bin");
    let values = ["Temperature", "Count", "Small", "Big", "Pressure"].map(|name| value_of(&birth, name));
    assert_eq!((values, birth.rejects.len()), (["21.5", "-5", "-2", "-9000000000", "142.7"].map(String::from), 0));
    let data = send("spBv1.0/g/NDATA/n", "sparkplug-ndata-aliases.bin");
    assert_eq!(["Temperature", "Count"].map(|name| value_of(&data, name)), ["22.25", "-6"]);
    assert!(data.rejects.len() == 1 && data.rejects[0].reason.contains("alias 99"));
}
