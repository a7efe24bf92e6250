//! Outputs as bytes: JSON, or Avro in one of its two framings.
//!
//! The files in `schemas/avro/` say what the Avro forms are, and the archive takes its columns from them too.

pub(crate) mod datum;
pub(crate) mod shape;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::LazyLock;

use apache_avro::Schema;
use apache_avro::headers::{HeaderBuilder, RabinFingerprintHeader};
use wearline_schemas::{Channel, Output};

use datum::{Datum, Malformed, Put};
use shape::{Kind, Shape};

/// The first byte of a payload in Confluent's framing, which the schema's id follows.
const CONFLUENT_MARK: u8 = 0;
const SINGLE_OBJECT_MARK: [u8; 2] = [0xc3, 0x01];

/// Turns outputs into payloads.
#[derive(Clone, Debug)]
pub struct Encoder {
    /// What precedes the Avro datum, for each channel. `None` means JSON.
    avro_headers: Option<[Vec<u8>; 3]>,
}

impl Encoder {
    pub fn json() -> Encoder {
        Encoder { avro_headers: None }
    }

    /// Avro's single-object encoding, which names the schema by its fingerprint.
    pub fn avro_single_object() -> Encoder {
        Encoder { avro_headers: Some(Channel::ALL.map(|channel| form(channel).single_object_header.clone())) }
    }

    /// Confluent's framing, with the ids that a registry gave to the [`avro_schema`] of each of [`Channel::ALL`].
    pub fn avro_confluent(schema_ids: [u32; 3]) -> Encoder {
        Encoder { avro_headers: Some(schema_ids.map(|id| [&[CONFLUENT_MARK][..], &id.to_be_bytes()].concat())) }
    }

    pub fn encode(&self, output: &Output) -> Vec<u8> {
        let (channel, word) = match output {
            Output::Alert(_) => (Channel::Alerts, "alert"),
            Output::Projection(_) => (Channel::Projections, "projection"),
            Output::Reject(_) => (Channel::Rejects, "reject"),
        };
        let mut payload = Vec::with_capacity(if channel == Channel::Projections { 8192 } else { 512 });
        match &self.avro_headers {
            None => serde_json::to_writer(&mut payload, output).expect("an output is valid JSON"),
            Some(headers) => {
                payload.extend_from_slice(&headers[channel as usize]);
                word.put(&mut payload);
                output.put(&mut payload);
            }
        }
        payload.shrink_to_fit();
        payload
    }
}

/// A payload that no [`Encoder`] of this release wrote.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a record among the {channel} cannot be read: {problem}")]
pub struct DecodeError {
    channel: Channel,
    problem: String,
}

/// Reads what any [`Encoder`] wrote.
pub fn decode(channel: Channel, payload: &[u8]) -> Result<Output, DecodeError> {
    let parse =
        |json| serde_json::from_slice(json).map_err(|error| DecodeError { channel, problem: error.to_string() });
    if payload.starts_with(b"{") { parse(payload) } else { parse(&to_json(channel, payload)?) }
}

/// Gives the JSON form of what any [`Encoder`] wrote. JSON passes through unread.
pub fn to_json(channel: Channel, payload: &[u8]) -> Result<Vec<u8>, DecodeError> {
    let refuse = |problem: &str| DecodeError { channel, problem: problem.to_owned() };
    let body = match payload {
        [b'{', ..] => return Ok(payload.to_vec()),
        [CONFLUENT_MARK, _, _, _, _, body @ ..] => body,
        _ if payload.starts_with(&SINGLE_OBJECT_MARK) => payload
            .strip_prefix(form(channel).single_object_header.as_slice())
            .ok_or_else(|| refuse("its Avro schema is unknown; if a newer Wearline wrote it, upgrade this one"))?,
        _ => return Err(refuse("it is neither JSON nor Avro; let only Wearline write to this topic")),
    };
    let mut datum = Datum::new(body);
    let mut json = Vec::with_capacity(body.len() * 4);
    match transcode(&form(channel).shape, &mut datum, &mut json) {
        Ok(()) if datum.rest().is_empty() => Ok(json),
        _ => Err(refuse("it does not follow its Avro schema; if a newer Wearline wrote it, upgrade this one")),
    }
}

/// The text of a channel's `.avsc` file.
pub fn avro_schema(channel: Channel) -> &'static str {
    match channel {
        Channel::Alerts => include_str!("../../../schemas/avro/alert.avsc"),
        Channel::Projections => include_str!("../../../schemas/avro/projection.avsc"),
        Channel::Rejects => include_str!("../../../schemas/avro/reject.avsc"),
    }
}

struct Form {
    shape: Shape,
    single_object_header: Vec<u8>,
}

fn form(channel: Channel) -> &'static Form {
    static FORMS: LazyLock<[Form; 3]> = LazyLock::new(|| {
        Channel::ALL.map(|channel| {
            let schema = shape::parse(avro_schema(channel));
            Form { shape: Shape::of(&schema), single_object_header: single_object_header(&schema) }
        })
    });
    &FORMS[channel as usize]
}

/// `apache-avro` leaves `{"type":"long"}` in the canonical form where it strips a logical type, and so would give a
/// fingerprint that Java and fastavro do not know. Reading that form again reduces it to `"long"`.
fn single_object_header(schema: &Schema) -> Vec<u8> {
    RabinFingerprintHeader::from_schema(&shape::parse(&schema.canonical_form())).build_header()
}

fn transcode(shape: &Shape, datum: &mut Datum, json: &mut Vec<u8>) -> Result<(), Malformed> {
    fn scalar(value: impl serde::Serialize, json: &mut Vec<u8>) {
        serde_json::to_writer(json, &value).expect("text, numbers and times are valid JSON");
    }
    if shape.optional && !datum.is_present()? {
        json.extend_from_slice(b"null");
        return Ok(());
    }
    match &shape.kind {
        Kind::Text => scalar(datum.text()?, json),
        Kind::Number => scalar(datum.number()?, json),
        Kind::Count => scalar(datum.long()?, json),
        Kind::Time => scalar(datum.time()?, json),
        Kind::Flag => scalar(datum.flag()?, json),
        Kind::List(item) => {
            json.push(b'[');
            datum.each_item(|datum| {
                if json.last() != Some(&b'[') {
                    json.push(b',');
                }
                transcode(item, datum, json)
            })?;
            json.push(b']');
        }
        Kind::Record(fields) => {
            for (index, (name, field)) in fields.iter().enumerate() {
                json.push(if index == 0 { b'{' } else { b',' });
                scalar(name, json);
                json.push(b':');
                transcode(field, datum, json)?;
            }
            json.push(b'}');
        }
    }
    Ok(())
}
