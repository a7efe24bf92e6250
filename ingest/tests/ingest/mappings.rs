use wearline_ingest::{DecoderOptions, Message};

use crate::support::{T, TestDecoder, example, mappings, message};

#[test]
fn each_preset_reads_its_gateway() {
    let mut source = TestDecoder::with(&example("gateways.toml"), DecoderOptions::default());
    let kepware = r#"{"timestamp":1,"values":[{"id":"Line.Press.Oil.Level","v":"7.5","q":false,"t":1767592800000}]}"#;
    source.text("kepware/a", kepware).is(&["Press/main/Oil.Level @ 7.5 bad"]);
    let siemens = r#"{"seq":4,"vals":[{"id":"103","val":2.5,"ts":"@","qc":2},{"id":"9","val":true,"ts":"@","qc":0}]}"#;
    source
        .text("ie/d/j/simatic/v1/s7c1/dp/r/plc-4/default", siemens)
        .is(&["plc-4/doser/pressure @ 2.5", "plc-4/main/9 @ 1 bad"]);
    let tasmota =
        r#"{"Time":"2026-01-05T07:00:00","ENERGY":{"TotalStartTime":"2025-01-01T00:00:00","Power":48},"TempUnit":"C"}"#;
    source.text("tele/fan/SENSOR", tasmota).is(&["fan/ENERGY/Power @ 48"]);
    let telegraf = r#"{"name":"motor","tags":{"host":"mill","bay":"3"},"fields":{"amps":3.5},"timestamp":1767592800}"#;
    source.text("telegraf/x", telegraf).is(&["mill/motor/amps @ 3.5"]);
    source
        .text("umh/v1/acme/saw/_historian", r#"{"timestamp_ms":1767592800000,"rpm":900}"#)
        .is(&["acme/saw/main/rpm @ 900"]);
    source.text("umh/core/saw/blade/rpm", r#"{"value":901,"timestamp_ms":1767592800000}"#).is(&["saw/blade/rpm @ 901"]);
}

#[test]
fn names_come_from_topics_keys_fields_and_constants() {
    let mut source = TestDecoder::new(
        r#"topic = "$share/group/plant/{line}/+"
           machine = "{line}-{key}"
           element = "{meta.parts.1}"
           parameter = "pressure"
           value = "data.raw"
           scale = 0.1
           offset = -12"#,
    );
    let payload = br#"{"ts":1767592800,"meta":{"parts":["a","pump"]},"data":{"raw":1120}}"#;
    source.decode(&Message { key: Some(b"7"), ..message("plant/fill/x", payload) }).is(&["fill-7/pump/pressure @ 100"]);
    source.bytes("plant/fill/x", payload).has(&[], &["\"key\", which gives `machine`, is missing"]);
}

#[test]
fn a_missing_value_costs_no_other_field() {
    let mut source = TestDecoder::new("topic = '{machine}'\nvalues = ['temp', 'vib']");
    for missing in ["nan", "null", "\"NaN\"", "1e999", "\"\""] {
        source.text("m", &format!(r#"{{"time":"@","temp":{missing},"vib":2.1}}"#)).is(&["m/main/vib @ 2.1"]);
    }
    source
        .text("m", r#"{"time":"@","temp":"hot","vib":2.1}"#)
        .has(&["m/main/vib @ 2.1"], &["\"temp\": the value is \"hot\""]);
    source.text("m", r#"{"temp":1,"vib":2.1}"#).has(&[], &["time = \"arrival\""]);
}

#[test]
fn quality_codes_mean_what_the_mapping_says() {
    let cases = [
        ("good = 'opc-da'", "192", "0"),
        ("good = 'opc-da'", "216", "64"),
        ("good = 'opc-ua'", "0", "2147483648"),
        ("good = 'opc-ua'", "\"Good\"", "\"0x40000000\""),
        ("good = [1, 'fine']", "\"FINE\"", "2"),
        ("", "192", "\"Uncertain_LastUsableValue\""),
    ];
    for (keys, good, bad) in cases {
        let mut source = TestDecoder::new(&format!("topic = '{{machine}}/{{parameter}}'\n{keys}"));
        source.text("m/p", &format!(r#"{{"time":"@","value":1,"quality":{good}}}"#)).is(&["m/main/p @ 1"]);
        source.text("m/p", &format!(r#"{{"time":"@","value":1,"quality":{bad}}}"#)).is(&["m/main/p @ 1 bad"]);
    }
    let unsaid =
        TestDecoder::new("topic = '{machine}/{parameter}'").text("m/p", r#"{"time":"@","value":1,"quality":0}"#);
    unsaid.has(&[], &["under `good`"]);
}

#[test]
fn packml_is_ready_made_and_can_be_amended() {
    let mut source =
        TestDecoder::new("topic = '{machine}'\npackml = true\nstates = { held = 'idle', 15 = 'ignore', 99 = 'off' }");
    for (code, state) in
        [("6", "running"), ("EXECUTE", "running"), ("9", "fault"), ("5", "idle"), ("11", "idle"), ("99", "off")]
    {
        source.text("m", code).is(&[&format!("m @now {state}")]);
    }
    source.text("m", "15").is(&[]);
    source.text("m", "42").has(&[], &["translate it with `states`"]);
}

#[test]
fn fault_bits_and_reason_codes_name_the_element() {
    let mut bits = TestDecoder::new("topic = '{machine}'\nstate = '{word}'\nbits = { 1 = 'doser', 15 = 'cutter' }");
    for (word, event) in [(1, "m @ running"), (32770, "m/doser @ fault (bit 1)"), (-32768, "m/cutter @ fault (bit 15)")]
    {
        bits.text("m", &format!(r#"{{"time":"@","word":{word}}}"#)).is(&[event]);
    }
    let mut codes = TestDecoder::new(
        "topic = '{machine}'\nstates = { 0 = 'running', '*' = 'fault' }\nelements = { '1*' = 'feed', 148 = 'chuck' }
         reasons = { 148 = 'barrier' }",
    );
    codes.text("m", "0").is(&["m @now running"]);
    codes.text("m", "101").is(&["m/feed @now fault (101)"]);
    codes.text("m", "148").is(&["m/chuck @now fault (barrier)"]);
}

#[test]
fn each_tag_goes_to_the_first_mapping_that_takes_it_and_the_rest_are_listed() {
    let mut source = TestDecoder::new(
        "topic = 'gateway'\npreset = 'kepware'\ntag = 'L.{machine}.Run'\nstates = { true = 'running', false = 'off' }
         ---
         topic = 'gateway'\npreset = 'kepware'\ntag = 'L.{machine}.Hours'\ntype = 'usage'
         ---
         topic = 'gateway'\npreset = 'kepware'\ntag = 'L.{machine}.{parameter}'",
    );
    let tags = [("L.m.Run", "false"), ("L.m.Hours", "12"), ("L.m.Heat", "3"), ("Other.Tag", "4")];
    let tags = tags.map(|(id, value)| format!(r#"{{"id":"{id}","v":{value},"q":true,"t":"@"}}"#));
    source.text("gateway", &format!(r#"{{"values":[{}]}}"#, tags.join(","))).is(&[
        "m @ off",
        "m @ usage 12",
        "m/main/Heat @ 3",
    ]);
    source.text("lights/hall", r#"{"on":true}"#).is(&[]);
    source.text("gateway", r#"{"machine":"m","time":"@","action":"repair"}"#).is(&["m @ repair"]);
    source.text("other", r#"{"type":"usage","time":"@","value":1}"#).has(&[], &["`machine` is missing"]);
    assert_eq!(source.unmatched(), ["Other.Tag", "lights/hall"]);
}

#[test]
fn with_no_mapping_a_foreign_payload_is_a_reject_and_its_topic_is_listed() {
    let mut source = TestDecoder::new("");
    source.text("a", r#"{"temp":1}"#).has(&[], &["needs a mapping"]);
    source.text("b", "21.5").has(&[], &["add a mapping"]);
    source.text("c", "").is(&[]);
    assert_eq!(source.unmatched(), ["a", "b"]);
}

#[test]
fn a_value_with_no_name_is_not_taken_for_usage() {
    TestDecoder::new("topic = '{machine}'").text("m", "21.5").has(&[], &["give `parameter`"]);
}

#[test]
fn filters_leave_records_out() {
    let mut source =
        TestDecoder::new("machine = 'm'\nvalues = 'x'\nwhere = { mode = ['auto*', 3] }\nunless = { test = true }");
    let record = |rest: &str| format!(r#"{{"time":"@","x":1,{rest}}}"#);
    source.text("t", &record(r#""mode":"Automatic""#)).is(&["m/main/x @ 1"]);
    source.text("t", &record(r#""mode":"manual""#)).is(&[]);
    source.text("t", &record(r#""mode":3,"test":true"#)).is(&[]);
}

#[test]
fn a_retained_message_counts_only_with_a_time_of_its_own() {
    let mut source =
        TestDecoder::new("topic = 'bare/{machine}'\ntype = 'state'\n---\ntopic = 'json/{machine}'\ntime = 'arrival'");
    let mut retained =
        |topic, payload: &str| source.decode(&Message { retained: true, ..message(topic, payload.as_bytes()) });
    retained("bare/m", "fault").is(&[]);
    retained("json/m", r#"{"state":"fault"}"#).is(&[]);
    retained("bare/m", &format!(r#"{{"state":"fault","time":"{T}"}}"#)).is(&["m @ fault"]);
    source.text("json/m", r#"{"state":"fault"}"#).is(&["m @now fault"]);
    source.decode(&Message { broker_time: T.parse().ok(), ..message("bare/m", b"fault") }).is(&["m @ fault"]);
    assert!(source.notice("retained_without_time").unwrap().contains("bare/m"));
}

#[test]
fn values_of_one_signal_in_one_message_are_a_microsecond_apart() {
    let mut source = TestDecoder::new("machine = 'm'\ntime = 'arrival'\nvalues = '*'");
    source.text("t", r#"[{"a":1,"b":1},{"a":1}]"#).is(&[
        "m/main/a @now 1",
        "m/main/b @now 1",
        "m/main/a 2026-01-05T07:00:00.000001Z 1",
    ]);
    source.text("t", r#"{"a":1}"#).is(&["m/main/a @now 1"]);
}

#[test]
fn what_cannot_be_decoded_on_a_mapped_topic_is_a_reject_and_nothing_vanishes() {
    let shapes =
        ["values = ['heat']", "values = '*'", "each = 'tags'\nparameter = 'p'\nvalue = '{v}'", "parameter = 'p'"];
    for keys in shapes {
        for payload in [&b"\xff\xfe\x01"[..], b"<heat>7</heat>", b"heat=7", b"{\"heat\":7", b"\x08\x96[\x01"] {
            let found = TestDecoder::new(&format!("topic = '{{machine}}'\n{keys}")).bytes("m", payload);
            assert!(found.events.is_empty() && !found.rejects.is_empty(), "{keys}: {payload:?}");
        }
    }
    let mut source = TestDecoder::new(&format!("topic = '{{machine}}'\n{}", shapes[2]));
    source.text("m", r#"{"tags":[{"renamed":7}]}"#).is(&[]);
    source.text("not/mapped", "<heat>7</heat>").is(&[]);
    assert_eq!(source.unmatched(), ["m", "not/mapped"]);
}

#[test]
fn times_follow_the_mapping() {
    let cases = [
        ("time_format = 'day-first'", "\"05/01/2026 06:00\""),
        ("time_format = 'month-first'\ntimezone = 'America/New_York'", "\"01/05/26 1:00 AM\""),
        ("time_format = '%Hh%M %d|%m|%y'", "\"06h00 05|01|26\""),
        ("time_format = 'spreadsheet'", "46027.25"),
        ("time_unit = '30m'\ntime_origin = '2026-01-05T00:00:00Z'", "12"),
    ];
    for (keys, time) in cases {
        TestDecoder::new(keys).text("t", &format!(r#"{{"machine":"m","time":{time},"state":"off"}}"#)).is(&["m @ off"]);
    }
}

#[test]
fn a_mistake_names_its_key() {
    let mistakes = [
        ("topic = 'a/{machine'", "topic"),
        ("tag = '{a}{b}'\nvalues = '*'", "tag"),
        ("tag = 'x'", "tag"),
        ("state = 'status'", "state"),
        ("states = { 1 = 'runing' }", "states"),
        ("bits = { 64 = 'x' }", "bits"),
        ("timezone = 'Mars'", "timezone"),
        ("time_format = 'DD/MM/YYYY'", "time_format"),
        ("scale = 0", "scale"),
        ("rebirth = true", "rebirth"),
        ("encoding = 'gbk'", "encoding"),
        ("avro_schemas = ['{']", "avro_schemas"),
    ];
    for (keys, key) in mistakes {
        assert_eq!(mappings(keys)[0].check_for_source().unwrap_err().key, key, "{keys}");
    }
    for (keys, key) in [("time = 'arrival'", "time"), ("topic = 'a'", "topic"), ("separator = ';;'", "separator")] {
        assert_eq!(mappings(keys)[0].check_for_file().unwrap_err().key, key, "{keys}");
    }
}
