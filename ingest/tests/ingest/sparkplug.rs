use std::io::Read;

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use srad_types::payload::metric::Value::{BooleanValue, FloatValue, IntValue, LongValue, TemplateValue};
use srad_types::payload::{
    DataType, Message as _, Metric, Payload, PropertySet, PropertyValue, Template, metric, property_value,
};
use wearline_ingest::{DecodeContext, Decoder, DecoderOptions, Message};
use wearline_schemas::Span;

use crate::support::{Decoded, TestDecoder, mappings, message, now};

const MILLIS: u64 = 1_767_592_800_000;

fn born(name: &str, alias: u64, datatype: DataType, value: metric::Value) -> Metric {
    Metric { name: Some(name.into()), datatype: Some(datatype as u32), ..by_alias(alias, value) }
}

fn by_alias(alias: u64, value: metric::Value) -> Metric {
    Metric { alias: Some(alias), value: Some(value), ..Default::default() }
}

fn payload(seq: u64, metrics: Vec<Metric>) -> Vec<u8> {
    Payload { timestamp: Some(MILLIS), seq: Some(seq), metrics, ..Default::default() }.encode_to_vec()
}

fn birth() -> Vec<u8> {
    let metrics = vec![
        born("bdSeq", 0, DataType::Int64, LongValue(3)),
        born("Node Control/Rebirth", 1, DataType::Boolean, BooleanValue(false)),
        born("Oil/Heat", 2, DataType::Float, FloatValue(142.7)),
        born("Count", 3, DataType::Int32, IntValue(4_294_967_284)),
        born("Small", 4, DataType::Int16, IntValue(65_449)),
    ];
    payload(0, metrics)
}

#[test]
fn aliases_and_types_from_births_survive_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let start =
        || TestDecoder::with(&[], DecoderOptions { state_dir: Some(folder.path().into()), ..Default::default() });
    let mut source = start();
    source.bytes("spBv1.0/g/NBIRTH/n", &birth()).is(&[
        "n/Oil/Heat @ 142.7",
        "n/main/Count @ -12",
        "n/main/Small @ -87",
    ]);
    source.decoder.flush().unwrap();

    let mut source = start();
    let data = payload(1, vec![by_alias(4, IntValue(4_294_967_209)), by_alias(99, IntValue(1))]);
    source.bytes("spBv1.0/g/NDATA/n", &data).has(&["n/main/Small @ -87"], &["alias 99"]);
    assert!(source.decoder.take_replies().is_empty(), "rebirth requests are opt-in");
    source.bytes("spBv1.0/g/NBIRTH/n", &payload(0, vec![])).is(&[]);
    source.bytes("spBv1.0/g/NDATA/n", &data).has(&[], &["alias 4", "alias 99"]);
}

#[test]
fn the_first_format_of_the_alias_file_opens_and_a_newer_or_damaged_one_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sparkplug-plant.json");
    let decode = |saved: &str| {
        std::fs::write(&path, saved).unwrap();
        let mut source =
            TestDecoder::with(&[], DecoderOptions { state_dir: Some(folder.path().into()), ..Default::default() });
        let mut found = Decoded::default();
        let outcome = source
            .decoder
            .decode(&message("spBv1.0/g/DDATA/n/d", &payload(1, vec![by_alias(4, IntValue(255))])), &mut found);
        source.decoder.flush().unwrap();
        assert_eq!(std::fs::read_to_string(&path).unwrap(), saved);
        outcome.map(|()| found).map_err(|error| error.0)
    };
    let first =
        r#"{"version":1,"nodes":{"g/n":{"birth_sequence":3,"devices":{"d":{"names":{"4":"x"},"types":{"x":1}}}}}}"#;
    decode(first).unwrap().is(&["n/d/main/x @ -1"]);
    assert!(decode(r#"{"version":2,"nodes":[]}"#).unwrap_err().contains("newer release"));
    assert!(decode(&first[..40]).unwrap_err().contains("remove the file"));
}

#[test]
fn rebirth_requests_are_rate_limited() {
    let mut source = TestDecoder::new("preset = 'sparkplug'\nrebirth = true");
    let data = payload(1, vec![by_alias(9, IntValue(1))]);
    let requests = [0, 1, 29, 31].map(|seconds| {
        let received = now().map(|now| now + Span::from_seconds(seconds));
        source.decode(&Message { received, ..message("spBv1.0/g/DDATA/n/d", &data) });
        source.decoder.take_replies()
    });
    assert_eq!(requests.each_ref().map(Vec::len), [1, 0, 0, 1]);
    let request = &Payload::decode(&requests[0][0].payload[..]).unwrap().metrics[0];
    assert_eq!(requests[0][0].topic, "spBv1.0/g/NCMD/n");
    assert_eq!((request.name.as_deref(), &request.value), (Some("Node Control/Rebirth"), &Some(BooleanValue(true))));
}

#[test]
fn only_true_gaps_and_deaths_are_counted_and_neither_is_an_event() {
    let mut decoder = Decoder::new("counted", &[], &DecodeContext::default(), DecoderOptions::default()).unwrap();
    let mut send = |topic: &str, payload: Vec<u8>| {
        let mut found = Decoded::default();
        decoder.decode(&message(&format!("spBv1.0/g/{topic}"), &payload), &mut found).unwrap();
        let count = |name: &str| {
            let family = prometheus::gather().into_iter().find(|family| family.name() == name).unwrap();
            let series = family.get_metric().iter().find(|series| series.get_label()[0].value() == "counted");
            series.unwrap().get_counter().get_value()
        };
        (
            count("wearline_sparkplug_gaps_total"),
            count("wearline_sparkplug_deaths_total"),
            found.events.len() + found.rejects.len(),
        )
    };
    let death = |sequence| payload(0, vec![born("bdSeq", 0, DataType::Int64, LongValue(sequence))]);
    for (topic, seq) in [("NDATA/n", 254), ("DDATA/n/d", 255), ("NDATA/n", 0), ("NCMD/n", 77), ("DDATA/n/d", 1)] {
        assert_eq!(send(topic, payload(seq, vec![])), (0.0, 0.0, 0));
    }
    assert_eq!(send("NDATA/n", payload(3, vec![])), (1.0, 0.0, 0));
    assert_eq!(send("NBIRTH/n", birth()), (1.0, 0.0, 3));
    assert_eq!(send("NDEATH/n", death(2)), (1.0, 0.0, 0));
    assert_eq!(send("NDEATH/n", death(3)), (1.0, 1.0, 0));
}

#[test]
fn nulls_history_quality_and_templates() {
    let plain = |name| born(name, 1, DataType::UInt8, IntValue(5));
    let quality = |code| {
        let code = PropertyValue { value: Some(property_value::Value::IntValue(code)), ..Default::default() };
        Some(PropertySet { keys: vec!["Quality".into()], values: vec![code] })
    };
    let motor = TemplateValue(Template { metrics: vec![plain("Amps")], ..Default::default() });
    let metrics = vec![
        Metric { is_null: Some(true), ..plain("null") },
        Metric { is_historical: Some(true), timestamp: Some(MILLIS - 3_600_000), ..plain("old") },
        Metric { properties: quality(500), ..plain("stale") },
        Metric { properties: quality(192), ..plain("fine") },
        born("Motor", 2, DataType::Template, motor),
    ];
    let mut source =
        TestDecoder::with(&mappings("topic = 'spBv1.0/#'\nmachine = '{device}'"), DecoderOptions::default());
    let expected = ["d/main/old 2026-01-05T05:00:00Z 5", "d/main/stale @ 5 bad", "d/main/fine @ 5", "d/Motor/Amps @ 5"];
    source.bytes("spBv1.0/g/DDATA/n/d", &payload(1, metrics)).is(&expected);
    source.text("spBv1.0/STATE/scada", r#"{"online":true}"#).is(&[]);
    source.text("spBv1.0/g/NDATA/n", "{}").has(&[], &["not a Sparkplug B payload"]);
}

#[test]
fn an_integer_of_unknown_signedness_is_a_reject() {
    let untyped = |bits| Metric { name: Some("x".into()), value: Some(IntValue(bits)), ..Default::default() };
    let found = TestDecoder::new("").bytes("spBv1.0/g/NDATA/n", &payload(1, vec![untyped(65_449), untyped(1_000)]));
    found.has(&["n/main/x @ 1000"], &["is signed"]);
}

#[test]
fn a_state_may_be_text() {
    let mut source = TestDecoder::new("preset = 'sparkplug'\ntag = 'Mode'\npackml = true\n---\npreset = 'sparkplug'");
    let text = |name, text: &str| born(name, 1, DataType::String, metric::Value::StringValue(text.into()));
    source
        .bytes("spBv1.0/g/NDATA/n", &payload(1, vec![text("Mode", "Aborted"), text("Recipe", "milk")]))
        .is(&["n @ fault"]);
    assert_eq!(source.unmatched(), ["Recipe"]);
}

#[test]
fn aliases_that_may_have_been_swapped_are_doubted_until_the_next_birth() {
    let float = |name, alias, value| born(name, alias, DataType::Float, FloatValue(value));
    let data = |seq, first, second| payload(seq, vec![by_alias(1, FloatValue(first)), by_alias(2, FloatValue(second))]);
    for cause in ["restart", "reconnection", "gap"] {
        let folder = tempfile::tempdir().unwrap();
        let options = || DecoderOptions { state_dir: Some(folder.path().into()), ..Default::default() };
        let start = || TestDecoder::with(&mappings("preset = 'sparkplug'\nrebirth = true"), options());
        let mut source = start();
        source.bytes("spBv1.0/g/NBIRTH/n", &payload(0, vec![float("vib", 1, 2.0), float("heat", 2, 30.0)]));
        source.bytes("spBv1.0/g/NDATA/n", &data(1, 2.5, 31.0)).is(&["n/main/vib @ 2.5", "n/main/heat @ 31"]);
        assert!(source.decoder.take_replies().is_empty() && source.notice("unconfirmed_aliases").is_none());
        source.decoder.flush().unwrap();
        match cause {
            "restart" => source = start(),
            "reconnection" => source.decoder.report_reconnection(),
            _ => {}
        }
        let seq = if cause == "gap" { 9 } else { 2 };
        source.bytes("spBv1.0/g/NDATA/n", &data(seq, 31.0, 2.5)).has(&[], &["was \"vib\"", "was \"heat\""]);
        assert_eq!(source.decoder.take_replies().len(), 1, "{cause}");
        assert!(source.notice("unconfirmed_aliases").unwrap().contains("g/n"));
        // A jump that resembles no other metric may be a fault, unless it is enormous.
        source.bytes("spBv1.0/g/NDATA/n", &data(seq + 1, 11.0, 1480.0)).has(&["n/main/vib @ 11"], &["alias 2"]);

        source.bytes("spBv1.0/g/NBIRTH/n", &payload(0, vec![float("heat", 1, 30.0), float("vib", 2, 2.0)]));
        source.bytes("spBv1.0/g/NDATA/n", &data(1, 31.0, 1480.0)).is(&["n/main/heat @ 31", "n/main/vib @ 1480"]);
        assert_eq!(source.notice("unconfirmed_aliases"), None);
    }
}

#[test]
fn nodes_of_one_name_in_two_groups_are_not_mixed_in_silence() {
    for (keys, is_mixed) in [("", true), ("preset = 'sparkplug'\nmachine = '{group}/{sender}'", false)] {
        let mut source = TestDecoder::new(keys);
        source.bytes("spBv1.0/plantA/NBIRTH/gateway1", &birth());
        source.bytes("spBv1.0/plantB/NBIRTH/gateway1", &birth());
        let names_all = |text: String| ["plantA", "plantB", "{group}"].iter().all(|name| text.contains(name));
        assert_eq!(source.notice("mixed_groups").map(names_all), is_mixed.then_some(true));
    }
}

#[test]
fn a_compressed_payload_is_read_within_the_size_limit() {
    let envelope = |algorithm: Option<&str>, encoder: &mut dyn Read| {
        let mut body = Vec::new();
        encoder.read_to_end(&mut body).unwrap();
        let named = |name: &str| born("algorithm", 0, DataType::String, metric::Value::StringValue(name.into()));
        let (uuid, metrics) = (Some("SPBV1.0_COMPRESSED".into()), Vec::from_iter(algorithm.map(named)));
        let bytes = Payload { uuid, metrics, body: Some(body), ..Default::default() }.encode_to_vec();
        TestDecoder::new("").bytes("spBv1.0/g/NBIRTH/n", &bytes)
    };
    let (birth, level) = (&birth()[..], Compression::fast());
    let expected = ["n/Oil/Heat @ 142.7", "n/main/Count @ -12", "n/main/Small @ -87"];
    envelope(None, &mut ZlibEncoder::new(birth, level)).is(&expected);
    envelope(Some("DEFLATE"), &mut DeflateEncoder::new(birth, level)).is(&expected);
    envelope(Some("gzip"), &mut GzEncoder::new(birth, level)).is(&expected);
    envelope(Some("GZIP"), &mut GzEncoder::new(birth, level).take(30)).has(&[], &["damaged"]);
    envelope(Some("LZ4"), &mut &birth[..]).has(&[], &["use DEFLATE or GZIP"]);
    let bomb = std::io::repeat(0).take(17 << 20);
    envelope(Some("GZIP"), &mut GzEncoder::new(bomb, level)).has(&[], &["`limits.payload_bytes`"]);
}

#[test]
fn a_flood_of_new_nodes_pushes_out_only_itself() {
    let mut source = TestDecoder::new("");
    let (birth, data) =
        (payload(0, vec![born("x", 1, DataType::UInt8, IntValue(1))]), payload(1, vec![by_alias(1, IntValue(1))]));
    let names =
        ["before".to_owned()].into_iter().chain((0..15_000).map(|n| format!("junk{n}"))).chain(["after".into()]);
    names.for_each(|name| drop(source.bytes(&format!("spBv1.0/g/NBIRTH/{name}"), &birth)));
    source.bytes("spBv1.0/g/NDATA/before", &data).is(&["before/main/x @ 1"]);
    source.bytes("spBv1.0/g/NDATA/after", &data).is(&["after/main/x @ 1"]);
    source.bytes("spBv1.0/g/NDATA/junk11000", &data).has(&[], &["no birth has named"]);
    assert!(source.notice("too_many_sparkplug_nodes").is_some());
}

#[test]
fn a_fault_word_is_one_signal_in_births_and_data() {
    let mut source = TestDecoder::new("preset = 'sparkplug'\ntag = 'Word'\nbits = { 0 = 'doser' }");
    let word = |seq| payload(seq, vec![born("Word", 1, DataType::UInt32, IntValue(1))]);
    assert_eq!(source.bytes("spBv1.0/g/NBIRTH/n", &word(0)).signals, ["spBv1.0/g/n Word"]);
    assert_eq!(source.bytes("spBv1.0/g/NDATA/n", &word(1)).signals, ["spBv1.0/g/n Word"]);
}
