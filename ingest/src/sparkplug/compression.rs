//! The envelope in which Eclipse Tahu and its relatives send a compressed payload.

use std::io::Read;

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use srad_types::payload::{Payload, metric};
use wearline_schemas::Limits;

use crate::reject::DecodeError;
use crate::value::Value;

pub(super) fn is_compressed(payload: &Payload) -> bool {
    payload.uuid.as_deref() == Some("SPBV1.0_COMPRESSED")
}

/// The encoded payload that the envelope holds.
pub(super) fn decompress(envelope: &Payload, limits: &Limits) -> Result<Vec<u8>, DecodeError> {
    let body = envelope.body.as_deref().unwrap_or_default();
    let named = envelope.metrics.iter().find(|metric| metric.name.as_deref() == Some("algorithm"));
    let algorithm = match named.and_then(|metric| metric.value.as_ref()) {
        Some(metric::Value::StringValue(name)) => name.to_ascii_uppercase(),
        _ => "DEFLATE".to_owned(),
    };
    let read = |reader: &mut dyn Read| {
        let mut bytes = Vec::new();
        reader.take(limits.payload_bytes as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = match algorithm.as_str() {
        "GZIP" => read(&mut MultiGzDecoder::new(body)),
        // Tahu's DEFLATE has zlib's header, and that of some other libraries has none.
        "DEFLATE" => read(&mut ZlibDecoder::new(body)).or_else(|_| read(&mut DeflateDecoder::new(body))),
        other => {
            return Err(format!("it is compressed with {}; use DEFLATE or GZIP", Value::text(other).brief()).into());
        }
    };
    match bytes {
        Ok(bytes) if bytes.len() > limits.payload_bytes => {
            Err("it unpacks to more than `limits.payload_bytes` allows; send smaller batches".into())
        }
        Ok(bytes) if bytes.is_empty() => Err("its compressed body is empty".into()),
        Ok(bytes) => Ok(bytes),
        Err(error) => Err(format!("its {algorithm} body is damaged: {error}").into()),
    }
}
