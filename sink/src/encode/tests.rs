use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Avro;
use serde_json::{Value, json};
use wearline_schemas::{
    AlertState, Basis, Notice, Projection, Rule, Severity, Status, TaskProjection, Time, content_id,
};

use super::AvroVersion::{V1, V2};
use super::*;
use crate::avro::{FieldType, ValueType, parse_schema};

/// An output with exactly release 1's fields. If `full`, each has a distinct value; otherwise every optional field is
/// null and every list is empty.
fn sample_json(channel: Channel, full: bool) -> Value {
    fn fill(name: &str, field: &FieldType, full: bool, counter: &mut i64) -> Value {
        *counter += 1;
        match &field.value {
            _ if field.optional && !full => Value::Null,
            ValueType::Text => match name {
                "rule" => json!("limit_reached"),
                "state" => json!("cleared"),
                "severity" => json!("critical"),
                "basis" => json!("intensity"),
                _ => json!(format!("[\"Лінія\" {counter}\n[")),
            },
            ValueType::Number => json!(*counter as f64 / 7.0),
            ValueType::Count => json!(*counter),
            ValueType::Time => json!(Time::clamped(1_767_600_000_000_000 + *counter * 1_000_001)),
            ValueType::Flag => json!(full),
            ValueType::List(item) => (0..if full { 2 } else { 0 }).map(|_| fill(name, item, full, counter)).collect(),
            ValueType::Record(record) => {
                record.fields.iter().map(|(name, field)| (name, fill(name, field, full, counter))).collect()
            }
        }
    }
    let mut json = fill("", &writer_schemas(channel)[0].root, full, &mut 0);
    json["type"] = json!(channel.as_str().trim_end_matches('s'));
    json
}

fn sample(channel: Channel, full: bool) -> Output {
    let hint = "release 1's JSON must stay readable: give a new field `#[serde(default)]`";
    serde_json::from_value(sample_json(channel, full)).expect(hint)
}

pub(crate) fn samples() -> Vec<(Channel, Output)> {
    Channel::ALL.into_iter().flat_map(|channel| [true, false].map(|full| (channel, sample(channel, full)))).collect()
}

fn encoders(version: AvroVersion) -> [Encoder; 3] {
    [Encoder::json(), Encoder::avro_single_object(version), Encoder::avro_confluent(version, [7, 8, 0x0102_0304])]
}

fn projection_with_new_fields() -> Output {
    let Output::Projection(mut projection) = sample(Channel::Projections, true) else { unreachable!() };
    let (element, parameter) = (Some("belt".to_owned()), Some("slip".to_owned()));
    projection.notices =
        vec![Notice { element, parameter, ..Notice::new("first", "Лінія") }, Notice::new("second", "")];
    (projection.status, projection.no_date) = (Status::Critical, Some("No readings.".to_owned()));
    projection.retired = Some(projection.time);
    let element = &mut projection.elements[0];
    (element.status, element.no_date) = (Status::Soon, Some("No trend.".to_owned()));
    (element.parameters[1].last_good, element.parameters[1].stale) = (Some(projection.time), true);
    (element.act_by, element.failure_chance) = (Some(projection.time), Some(0.25));
    element.tasks = vec![TaskProjection { task: "grease".to_owned(), due: Some(projection.time), last_done: None }];
    let parameter = &mut element.parameters[0];
    (parameter.at_equal_load, parameter.learned) = (Some(2.0), Some(0.5));
    (parameter.normal_low, parameter.normal_high) = (Some(1.0), Some(3.0));
    Output::Projection(projection)
}

/// Plain JSON of a datum, as `apache-avro` reads it. It must use every byte.
fn read_with_library(avsc: &str, mut datum: &[u8]) -> Value {
    fn plain(value: Avro) -> Value {
        match value {
            Avro::TimestampMicros(micros) => json!(Time::clamped(micros)),
            Avro::Union(_, value) => plain(*value),
            Avro::Array(items) => items.into_iter().map(plain).collect(),
            Avro::Record(fields) => fields.into_iter().map(|(name, value)| (name, plain(value))).collect(),
            other => other.try_into().unwrap(),
        }
    }
    let schema = parse_schema(avsc);
    let value = GenericDatumReader::builder(&schema).build().unwrap().read_value(&mut datum).unwrap();
    assert!(datum.is_empty());
    plain(value)
}

#[test]
fn avro_keeps_the_schemas_of_release_1() {
    // The fingerprints are those that fastavro computes. The text matters too, since a registry gives a schema a new
    // id when only a `doc` changes.
    let pinned = [
        (Channel::Alerts, "c3012d54ac6b2b466409", "a9e58e2203cac0c36450c82eac955d8a"),
        (Channel::Projections, "c301e972860deb43f3f4", "22a11ecd27f842a6ec9e75e311d7ed20"),
        (Channel::Rejects, "c301a88b5a7b856a2a16", "09338ba5c37d35c498c4164548957257"),
    ];
    for (channel, header, text_hash) in pinned {
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        assert_eq!(hex(&Encoder::avro_single_object(V1).encode(&sample(channel, true))[..10]), header);
        let text = V1.schema(channel).replace("\r\n", "\n");
        assert_eq!(content_id(&[text.as_bytes()]), text_hash, "never edit a released schema; add a schema set");
    }
}

#[test]
fn a_consumer_with_release_1s_schema_reads_the_same_values() {
    for (channel, full) in Channel::ALL.into_iter().flat_map(|channel| [(channel, true), (channel, false)]) {
        let payload = Encoder::avro_single_object(V1).encode(&sample(channel, full));
        assert_eq!(read_with_library(V1.schema(channel), &payload[10..]), sample_json(channel, full));
    }
}

#[test]
fn avro_2_has_every_field_and_avro_leaves_the_new_ones_out() {
    let output = projection_with_new_fields();
    for (channel, output) in samples().into_iter().chain([(Channel::Projections, output.clone())]) {
        let payload = Encoder::avro_single_object(V2).encode(&output);
        assert_eq!(read_with_library(V2.schema(channel), &payload[10..]), json!(output));
    }
    for encoder in encoders(V2) {
        assert_eq!(decode(Channel::Projections, &encoder.encode(&output)).as_ref(), Ok(&output));
    }
    let old = Encoder::avro_single_object(V1);
    assert_eq!(old.encode(&output), old.encode(&sample(Channel::Projections, true)));
}

#[test]
fn a_quarantine_survives_every_encoding() {
    let notices = vec![Notice::new(Notice::QUARANTINED, "a \"bug\"")];
    let verdict = Some("Quarantined: a \"bug\"".to_owned());
    let quarantined = Output::Projection(Box::new(Projection { verdict, notices, ..Projection::default() }));
    let similar =
        Output::Projection(Box::new(Projection { machine: "Quarantined: 1".into(), ..Projection::default() }));
    for encoder in AvroVersion::ALL.into_iter().flat_map(encoders) {
        for output in [&quarantined, &similar] {
            assert_eq!(decode(Channel::Projections, &encoder.encode(output)).as_ref(), Ok(output));
        }
    }
    let payload = Encoder::avro_single_object(V1).encode(&quarantined);
    assert_eq!(read_with_library(v1::PROJECTION, &payload[10..])["verdict"], "Quarantined: a \"bug\"");
}

#[test]
fn a_sensor_fault_survives_every_encoding() {
    let alert = wearline_schemas::Alert { rule: Rule::SensorFault, ..defaults::blank_alert() };
    let projection = Output::Projection(Box::new(Projection { alerts: vec![alert.clone()], ..Projection::default() }));
    for (channel, output) in [(Channel::Alerts, Output::Alert(alert)), (Channel::Projections, projection)] {
        for encoder in AvroVersion::ALL.into_iter().flat_map(encoders) {
            assert_eq!(decode(channel, &encoder.encode(&output)).as_ref(), Ok(&output));
        }
    }
}

#[test]
fn a_new_rule_needs_no_new_schema() {
    let mut payload = Encoder::avro_single_object(V1).encode(&sample(Channel::Alerts, true));
    let start = payload.windows(13).position(|bytes| bytes == b"limit_reached").unwrap();
    payload[start..start + 13].copy_from_slice(b"a_future_rule");
    assert_eq!(read_with_library(v1::ALERT, &payload[10..])["rule"], "a_future_rule");
    let json: Value = serde_json::from_slice(&to_json(Channel::Alerts, &payload).unwrap()).unwrap();
    assert_eq!(json["rule"], "a_future_rule");
}

#[test]
fn every_encoding_reads_back_and_gives_the_same_json() {
    for (channel, output) in samples() {
        for encoder in AvroVersion::ALL.into_iter().flat_map(encoders) {
            let payload = encoder.encode(&output);
            assert_eq!(decode(channel, &payload).as_ref(), Ok(&output));
            assert_eq!(serde_json::from_slice::<Value>(&to_json(channel, &payload).unwrap()).unwrap(), json!(output));
        }
    }
}

#[test]
fn each_record_is_read_with_its_writers_schema_and_gets_defaults_for_the_rest() {
    // As if `Projection` and `ParameterProjection` had each gained a field, and a second schema set had the first.
    let later_defaults = |record: &str| {
        let mut fields = defaults::struct_defaults(record);
        match record {
            "Projection" => fields["site"] = json!("unknown"),
            "Parameter" => fields["notes"] = json!([]),
            _ => {}
        }
        fields
    };
    let mut second: Value = serde_json::from_str(v1::PROJECTION).unwrap();
    second["fields"].as_array_mut().unwrap().push(json!({"name": "site", "type": "string"}));
    let versions = [v1::PROJECTION, &second.to_string()].map(|avsc| WriterSchema::new(avsc, later_defaults));

    let output = sample(Channel::Projections, true);
    let old_datum = Encoder::avro_single_object(V1).encode(&output).split_off(10);
    let mut new_datum = old_datum.clone();
    "Lviv".put(&mut new_datum);
    for (version, datum, site) in [(&versions[0], old_datum, "unknown"), (&versions[1], new_datum, "Lviv")] {
        let mut expected = json!(output);
        expected["site"] = json!(site);
        for (element, parameter) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            expected["elements"][element]["parameters"][parameter]["notes"] = json!([]);
        }
        for header in [&version.single_object_header[..], b"\0\0\0\0\x07"] {
            let json = avro_to_json(&versions, &[header, &datum].concat()).unwrap();
            assert_eq!(serde_json::from_slice::<Value>(&json).unwrap(), expected);
        }
    }
}

#[test]
fn confluent_framing_names_the_channels_schema() {
    let (_, reject) = samples().pop().unwrap();
    assert!(encoders(V1)[2].encode(&reject).starts_with(b"\0\x01\x02\x03\x04\x0creject"));
}

#[test]
fn a_payload_that_is_cut_short_or_foreign_is_an_error() {
    for (channel, output) in samples() {
        let payload = Encoder::avro_single_object(V1).encode(&output);
        assert!((0..payload.len()).all(|length| decode(channel, &payload[..length]).is_err()));
        let other = if channel == Channel::Alerts { Channel::Rejects } else { Channel::Alerts };
        assert!(decode(other, &payload).unwrap_err().to_string().contains("Avro schema is unknown"));
    }
    assert!(decode(Channel::Alerts, b"<html>").unwrap_err().to_string().contains("neither JSON nor Avro"));
}

#[test]
fn the_manual_names_every_field_and_word() {
    fn names(value: &Value) -> Vec<String> {
        match value {
            Value::Array(items) => items.iter().flat_map(names).collect(),
            Value::Object(fields) => fields.keys().cloned().chain(fields.values().flat_map(names)).collect(),
            _ => Vec::new(),
        }
    }
    let manual = include_str!("../../../docs/outputs.md");
    let first_cells: String = manual.lines().filter_map(|line| line.strip_prefix('|')?.split('|').next()).collect();
    let outputs = samples().into_iter().map(|(_, output)| output).chain([projection_with_new_fields()]);
    for field in outputs.flat_map(|output| names(&json!(output))) {
        assert!(first_cells.contains(&format!("`{field}`")), "docs/outputs.md has no row for `{field}`");
    }
    for word in [Rule::WORDS, AlertState::WORDS, Severity::WORDS, Basis::WORDS, Status::WORDS].concat() {
        assert!(manual.contains(&format!("`{word}`")), "docs/outputs.md does not name `{word}`");
    }
}
