use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Avro;
use serde_json::{Value, json};
use wearline_schemas::{AlertState, Basis, Rule, Severity, Time};

use super::*;

/// An output made from its Avro schema alone. If `full`, every field has a value of its own; otherwise all that can be
/// absent is.
fn sample_json(channel: Channel, full: bool) -> Value {
    fn fill(name: &str, shape: &Shape, full: bool, counter: &mut i64) -> Value {
        *counter += 1;
        match &shape.kind {
            _ if shape.optional && !full => Value::Null,
            Kind::Text => match name {
                "rule" => json!("limit_reached"),
                "state" => json!("cleared"),
                "severity" => json!("critical"),
                "basis" => json!("intensity"),
                _ => json!(format!("[\"Лінія\" {counter}\n[")),
            },
            Kind::Number => json!(*counter as f64 / 7.0),
            Kind::Count => json!(*counter),
            Kind::Time => json!(Time::clamped(1_767_600_000_000_000 + *counter * 1_000_001)),
            Kind::Flag => json!(full),
            Kind::List(item) => (0..if full { 2 } else { 0 }).map(|_| fill(name, item, full, counter)).collect(),
            Kind::Record(fields) => fields.iter().map(|(name, it)| (name, fill(name, it, full, counter))).collect(),
        }
    }
    let mut json = fill("", &form(channel).shape, full, &mut 0);
    json["type"] = json!(channel.as_str().trim_end_matches('s'));
    json
}

pub(crate) fn samples() -> Vec<(Channel, Output)> {
    let sample = |channel, full| (channel, serde_json::from_value(sample_json(channel, full)).unwrap());
    Channel::ALL.into_iter().flat_map(|channel| [sample(channel, true), sample(channel, false)]).collect()
}

fn encoders() -> [Encoder; 3] {
    [Encoder::json(), Encoder::avro_single_object(), Encoder::avro_confluent([7, 8, 0x0102_0304])]
}

#[test]
fn the_avro_schemas_have_exactly_the_fields_of_the_outputs() {
    for channel in Channel::ALL {
        let from_schema = sample_json(channel, true);
        let output: Output = serde_json::from_value(from_schema.clone()).unwrap();
        assert_eq!(json!(output), from_schema, "a new field belongs in the .avsc file and in datum.rs too");
    }
}

#[test]
fn every_encoding_reads_back_and_gives_the_same_json() {
    for (channel, output) in samples() {
        for encoder in encoders() {
            let payload = encoder.encode(&output);
            assert_eq!(decode(channel, &payload).as_ref(), Ok(&output));
            assert_eq!(to_json(channel, &payload).unwrap(), serde_json::to_vec(&output).unwrap());
        }
    }
}

#[test]
fn the_avro_library_reads_the_same_values() {
    fn plain(value: Avro) -> Value {
        match value {
            Avro::TimestampMicros(micros) => json!(Time::clamped(micros)),
            Avro::Union(_, value) => plain(*value),
            Avro::Array(items) => items.into_iter().map(plain).collect(),
            Avro::Record(fields) => fields.into_iter().map(|(name, value)| (name, plain(value))).collect(),
            other => other.try_into().unwrap(),
        }
    }
    for (channel, output) in samples() {
        let schema = shape::parse(avro_schema(channel));
        let payload = Encoder::avro_single_object().encode(&output);
        let mut body = &payload[10..];
        let read = GenericDatumReader::builder(&schema).build().unwrap().read_value(&mut body).unwrap();
        assert_eq!((plain(read), body.len()), (json!(output), 0));
    }
}

#[test]
fn the_fingerprint_is_the_one_that_fastavro_computes() {
    let (_, alert) = samples().remove(0);
    assert!(encoders()[1].encode(&alert).starts_with(b"\xc3\x01\x2d\x54\xac\x6b\x2b\x46\x64\x09"));
}

#[test]
fn confluent_framing_names_the_channels_schema() {
    let (_, reject) = samples().pop().unwrap();
    assert!(encoders()[2].encode(&reject).starts_with(b"\0\x01\x02\x03\x04\x0creject"));
}

#[test]
fn a_payload_that_is_cut_short_or_foreign_is_an_error() {
    for (channel, output) in samples() {
        let payload = Encoder::avro_single_object().encode(&output);
        assert!((0..payload.len()).all(|length| decode(channel, &payload[..length]).is_err()));
        let other = if channel == Channel::Alerts { Channel::Rejects } else { Channel::Alerts };
        assert!(decode(other, &payload).unwrap_err().to_string().contains("Avro schema is unknown"));
    }
    assert!(decode(Channel::Alerts, b"<html>").unwrap_err().to_string().contains("neither JSON nor Avro"));
}

#[test]
fn the_manual_and_the_schemas_name_every_field_and_word() {
    fn names<'a>(shape: &'a Shape, all: &mut Vec<&'a str>) {
        match &shape.kind {
            Kind::List(item) => names(item, all),
            Kind::Record(fields) => fields.iter().for_each(|(name, field)| {
                all.push(name);
                names(field, all);
            }),
            _ => {}
        }
    }
    let manual = include_str!("../../../docs/outputs.md");
    let mut fields = Vec::new();
    Channel::ALL.iter().for_each(|channel| names(&form(*channel).shape, &mut fields));
    let first_cells: String = manual.lines().filter_map(|line| line.strip_prefix('|')?.split('|').next()).collect();
    for field in fields {
        assert!(first_cells.contains(&format!("`{field}`")), "docs/outputs.md has no row for `{field}`");
    }
    for word in [Rule::WORDS, AlertState::WORDS, Severity::WORDS, Basis::WORDS].concat() {
        let quoted = format!("`{word}`");
        assert!(manual.contains(&quoted) && avro_schema(Channel::Projections).contains(&quoted), "{word}");
    }
}
