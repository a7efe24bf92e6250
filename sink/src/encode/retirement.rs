//! Recognises a retired machine in release 1's Avro schema, which has no `retired`. Its `verdict` holds the time.

use wearline_schemas::{Output, Projection};

/// Fills in `retired` from `verdict`. The JSON of any other projection is returned as it is.
pub(super) fn restore_time(json: Vec<u8>) -> Vec<u8> {
    let restored = || {
        // Nearly every projection ends here, without being parsed.
        memchr::memmem::find(&json, Projection::RETIRED_VERDICT.as_bytes())?;
        let mut projection = serde_json::from_slice::<Projection>(&json).ok().filter(|it| it.elements.is_empty())?;
        let time = projection.verdict.as_ref()?.strip_prefix(Projection::RETIRED_VERDICT)?.strip_suffix('.')?;
        projection.retired = Some(time.parse().ok()?);
        serde_json::to_vec(&Output::Projection(Box::new(projection))).ok()
    };
    restored().unwrap_or(json)
}
