//! Outputs as bytes: JSON, or Avro in one of its two framings.
//!
//! JSON follows the structs in `wearline_schemas`. Avro follows a versioned set of schemas, which never changes once
//! it is released. A record is read with the schema that it was written with, and the fields that the structs have
//! gained since then get their defaults.

pub(crate) mod defaults;
mod schema;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod v1;

use std::sync::LazyLock;

use wearline_schemas::{Channel, Output};

use crate::avro::AvroPut;
use schema::WriterSchema;

/// The first byte of a payload in Confluent's framing. The schema's id follows it.
const CONFLUENT_MAGIC: u8 = 0;
const SINGLE_OBJECT_MAGIC: [u8; 2] = [0xc3, 0x01];

/// One version of the Avro outputs.
#[derive(Clone, Copy, Debug)]
struct SchemaSet {
    /// The text of each channel's `.avsc` file.
    schema: fn(Channel) -> &'static str,
    /// Writes every field except `type`.
    put_output: fn(&Output, &mut Vec<u8>),
}

const V1: SchemaSet = SchemaSet { schema: v1::schema, put_output: v1::put_output };
/// Every version that can be read, oldest first.
const SCHEMA_SETS: [SchemaSet; 1] = [V1];

/// Turns outputs into payloads.
#[derive(Clone, Debug)]
pub struct Encoder {
    /// The schemas, and the bytes that precede a datum on each channel. `None` means JSON.
    avro: Option<(SchemaSet, [Vec<u8>; 3])>,
}

impl Encoder {
    /// One JSON object for each output, with all of its fields.
    pub fn json() -> Encoder {
        Encoder { avro: None }
    }

    /// Release 1's schemas in Avro's single-object encoding, which names the schema by its fingerprint.
    pub fn avro_single_object() -> Encoder {
        let header = |channel| writer_schemas(channel)[0].single_object_header.clone();
        Encoder { avro: Some((V1, Channel::ALL.map(header))) }
    }

    /// Release 1's schemas in Confluent's framing. `schema_ids` are the ids that a registry gave to the
    /// [`avro_schema`] of each of [`Channel::ALL`].
    pub fn avro_confluent(schema_ids: [u32; 3]) -> Encoder {
        Encoder { avro: Some((V1, schema_ids.map(|id| [&[CONFLUENT_MAGIC][..], &id.to_be_bytes()].concat()))) }
    }

    /// The whole payload, framing included. Avro leaves out the fields that its schema lacks.
    pub fn encode(&self, output: &Output) -> Vec<u8> {
        let (channel, type_name) = match output {
            Output::Alert(_) => (Channel::Alerts, "alert"),
            Output::Projection(_) => (Channel::Projections, "projection"),
            Output::Reject(_) => (Channel::Rejects, "reject"),
        };
        let mut payload = Vec::with_capacity(if channel == Channel::Projections { 8192 } else { 512 });
        match &self.avro {
            None => serde_json::to_writer(&mut payload, output).expect("an output is valid JSON"),
            Some((schemas, headers)) => {
                payload.extend_from_slice(&headers[channel as usize]);
                type_name.put(&mut payload);
                (schemas.put_output)(output, &mut payload);
            }
        }
        payload.shrink_to_fit();
        payload
    }
}

/// A payload that is damaged, comes from another program, or needs a later release.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a record among the {channel} cannot be read: {problem}")]
pub struct DecodeError {
    channel: Channel,
    problem: String,
}

/// Reads what any [`Encoder`] of this or an earlier release wrote.
pub fn decode(channel: Channel, payload: &[u8]) -> Result<Output, DecodeError> {
    let parse =
        |json| serde_json::from_slice(json).map_err(|error| DecodeError { channel, problem: error.to_string() });
    if payload.starts_with(b"{") { parse(payload) } else { parse(&to_json(channel, payload)?) }
}

/// Gives the JSON form of what any [`Encoder`] of this or an earlier release wrote. JSON passes through unchecked.
pub fn to_json(channel: Channel, payload: &[u8]) -> Result<Vec<u8>, DecodeError> {
    if payload.starts_with(b"{") {
        return Ok(payload.to_vec());
    }
    avro_to_json(writer_schemas(channel), payload).map_err(|problem| DecodeError { channel, problem: problem.into() })
}

/// The text of the `.avsc` file that `format = "avro"` uses for a channel. It is the same in every release.
pub fn avro_schema(channel: Channel) -> &'static str {
    (V1.schema)(channel)
}

/// A channel's schema in each of [`SCHEMA_SETS`].
fn writer_schemas(channel: Channel) -> &'static [WriterSchema] {
    static SCHEMAS: LazyLock<[[WriterSchema; SCHEMA_SETS.len()]; 3]> = LazyLock::new(|| {
        let parse = |set: SchemaSet, channel| WriterSchema::new((set.schema)(channel), defaults::struct_defaults);
        Channel::ALL.map(|channel| SCHEMA_SETS.map(|set| parse(set, channel)))
    });
    &SCHEMAS[channel as usize]
}

fn avro_to_json(versions: &[WriterSchema], payload: &[u8]) -> Result<Vec<u8>, &'static str> {
    let json = match payload {
        // Only the registry knows what the id stands for, so take the version that fits the datum exactly.
        [CONFLUENT_MAGIC, _, _, _, _, datum @ ..] => versions.iter().find_map(|schema| schema.to_json(datum).ok()),
        _ if payload.starts_with(&SINGLE_OBJECT_MAGIC) => versions
            .iter()
            .find_map(|schema| Some(schema.to_json(payload.strip_prefix(schema.single_object_header.as_slice())?)))
            .ok_or("its Avro schema is unknown; if a newer Wearline wrote it, upgrade this one")?
            .ok(),
        _ => return Err("it is neither JSON nor Avro; let only Wearline write to this topic"),
    };
    json.ok_or("it does not follow its Avro schema; if a newer Wearline wrote it, upgrade this one")
}
