//! One version of one output's Avro schema, and how a record that was written with it becomes JSON.

use apache_avro::headers::{HeaderBuilder, RabinFingerprintHeader};
use serde_json::{Value, json};

use crate::avro::{DatumReader, FieldType, Malformed, ValueType, parse_schema};

pub(super) struct WriterSchema {
    pub root: FieldType,
    /// `C3 01` and the schema's fingerprint.
    pub single_object_header: Vec<u8>,
    missing: MissingFields,
}

impl WriterSchema {
    /// `defaults` gives today's fields of a record, by the record's name, as a JSON object of their default values.
    pub(super) fn new(avsc: &str, defaults: fn(&str) -> Value) -> WriterSchema {
        let schema = parse_schema(avsc);
        let root = FieldType::of(&schema);
        // `apache-avro` leaves `{"type":"long"}` in the canonical form where it strips a logical type, so its
        // fingerprint would differ from that of Java and fastavro. Parsing that form again reduces it to `"long"`.
        let canonical = parse_schema(&schema.canonical_form());
        let single_object_header = RabinFingerprintHeader::from_schema(&canonical).build_header();
        WriterSchema { missing: MissingFields::of(&root, defaults), root, single_object_header }
    }

    /// The datum as JSON, with defaults for the fields that this schema lacks. The schema must account for every byte.
    ///
    /// It does not go through the structs, so a word that only a later release knows passes unchanged.
    pub(super) fn to_json(&self, datum: &[u8]) -> Result<Vec<u8>, Malformed> {
        let mut json = Vec::with_capacity(datum.len() * 4);
        let mut datum = DatumReader::new(datum);
        transcode(&self.root, &self.missing, &mut datum, &mut json)?;
        if datum.rest().is_empty() { Ok(json) } else { Err(Malformed) }
    }
}

/// The fields that today's struct has and a record's schema lacks.
#[derive(Default)]
struct MissingFields {
    /// `,"name":default` for each of them.
    json: String,
    /// The same for each field that the schema has, in its order.
    nested: Vec<MissingFields>,
}

impl MissingFields {
    fn of(field: &FieldType, defaults: fn(&str) -> Value) -> MissingFields {
        match &field.value {
            ValueType::List(item) => MissingFields::of(item, defaults),
            ValueType::Record(record) => {
                let today = defaults(&record.name);
                let is_missing = |name: &str| record.fields.iter().all(|(written, _)| written != name);
                let missing = today.as_object().into_iter().flatten().filter(|(name, _)| is_missing(name));
                MissingFields {
                    json: missing.map(|(name, default)| format!(",{}:{default}", json!(name))).collect(),
                    nested: record.fields.iter().map(|(_, field)| MissingFields::of(field, defaults)).collect(),
                }
            }
            _ => MissingFields::default(),
        }
    }
}

fn transcode(
    field: &FieldType,
    missing: &MissingFields,
    datum: &mut DatumReader,
    json: &mut Vec<u8>,
) -> Result<(), Malformed> {
    fn scalar(value: impl serde::Serialize, json: &mut Vec<u8>) {
        serde_json::to_writer(json, &value).expect("text, numbers and times are valid JSON");
    }
    if field.optional && !datum.is_present()? {
        json.extend_from_slice(b"null");
        return Ok(());
    }
    match &field.value {
        ValueType::Text => scalar(datum.text()?, json),
        ValueType::Number => scalar(datum.number()?, json),
        ValueType::Count => scalar(datum.long()?, json),
        ValueType::Time => scalar(datum.time()?, json),
        ValueType::Flag => scalar(datum.flag()?, json),
        ValueType::List(item) => {
            json.push(b'[');
            datum.each_item(|datum| {
                if json.last() != Some(&b'[') {
                    json.push(b',');
                }
                transcode(item, missing, datum, json)
            })?;
            json.push(b']');
        }
        ValueType::Record(record) => {
            for (index, ((name, field), nested)) in record.fields.iter().zip(&missing.nested).enumerate() {
                json.push(if index == 0 { b'{' } else { b',' });
                scalar(name, json);
                json.push(b':');
                transcode(field, nested, datum, json)?;
            }
            json.extend_from_slice(missing.json.as_bytes());
            json.push(b'}');
        }
    }
    Ok(())
}
