//! Outputs as bytes: JSON, or Avro in one of its two framings.
//!
//! JSON follows the structs in `wearline_schemas`. Avro follows a versioned set of schemas, which never changes once
//! it is released. A record is read with the schema that it was written with, and the fields that the structs have
//! gained since then get their defaults.

pub(crate) mod defaults;
mod quarantine;
mod retirement;
mod schema;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod v1;
mod v2;

use std::sync::LazyLock;

use wearline_schemas::{Channel, Output};

use crate::avro::AvroPut;
use schema::WriterSchema;

/// The first byte of a payload in Confluent's framing. The schema's id follows it.
const CONFLUENT_MAGIC: u8 = 0;
const SINGLE_OBJECT_MAGIC: [u8; 2] = [0xc3, 0x01];

/// One version of the Avro outputs: a schema for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AvroVersion {
    /// `format = "avro"`: release 1's schemas.
    V1,
    /// `format = "avro-2"`: a projection also has its notices, its statuses, and what explains its dates.
    V2,
}

impl AvroVersion {
    /// In order of declaration, which is oldest first.
    const ALL: [AvroVersion; 2] = [AvroVersion::V1, AvroVersion::V2];

    /// The text of the channel's `.avsc` file.
    pub fn schema(self, channel: Channel) -> &'static str {
        match self {
            AvroVersion::V1 => v1::schema(channel),
            AvroVersion::V2 => v2::schema(channel),
        }
    }

    /// Writes every field except `type`.
    fn put_output(self, output: &Output, out: &mut Vec<u8>) {
        match self {
            AvroVersion::V1 => v1::put_output(output, out),
            AvroVersion::V2 => v2::put_output(output, out),
        }
    }
}

/// Turns outputs into payloads.
#[derive(Clone, Debug)]
pub struct Encoder {
    /// The schemas, and the bytes that precede a datum on each channel. `None` means JSON.
    avro: Option<(AvroVersion, [Vec<u8>; 3])>,
}

impl Encoder {
    /// One JSON object for each output, with all of its fields.
    pub fn json() -> Encoder {
        Encoder { avro: None }
    }

    /// Avro's single-object encoding, which names the schema by its fingerprint.
    pub fn avro_single_object(version: AvroVersion) -> Encoder {
        let header = |channel| writer_schemas(channel)[version as usize].single_object_header.clone();
        Encoder { avro: Some((version, Channel::ALL.map(header))) }
    }

    /// Avro in Confluent's framing. `schema_ids` are the ids that a registry gave to the
    /// [`AvroVersion::schema`] of each of [`Channel::ALL`].
    pub fn avro_confluent(version: AvroVersion, schema_ids: [u32; 3]) -> Encoder {
        Encoder { avro: Some((version, schema_ids.map(|id| [&[CONFLUENT_MAGIC][..], &id.to_be_bytes()].concat()))) }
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
            Some((version, headers)) => {
                payload.extend_from_slice(&headers[channel as usize]);
                type_name.put(&mut payload);
                version.put_output(output, &mut payload);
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
    let json = avro_to_json(writer_schemas(channel), payload)
        .map_err(|problem| DecodeError { channel, problem: problem.into() })?;
    Ok(if channel == Channel::Projections { retirement::restore_time(quarantine::restore_notice(json)) } else { json })
}

/// A channel's schema in each of [`AvroVersion::ALL`].
fn writer_schemas(channel: Channel) -> &'static [WriterSchema] {
    static SCHEMAS: LazyLock<[[WriterSchema; AvroVersion::ALL.len()]; 3]> = LazyLock::new(|| {
        let parse =
            |version: AvroVersion, channel| WriterSchema::new(version.schema(channel), defaults::struct_defaults);
        Channel::ALL.map(|channel| AvroVersion::ALL.map(|version| parse(version, channel)))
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
