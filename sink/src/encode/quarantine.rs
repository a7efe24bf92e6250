//! Recognises a quarantine in release 1's Avro schema, which has no `notices`.
//!
//! Without its notice, a quarantined machine's projection looks like that of a healthy machine with no failures. So its
//! `verdict` repeats the notice.

use wearline_schemas::{Notice, Output, Projection};

/// Makes the notice again from `verdict`. The JSON of any other projection is returned as it is.
pub(super) fn restore_notice(json: Vec<u8>) -> Vec<u8> {
    let restored = || {
        // Nearly every projection ends here, without being parsed.
        memchr::memmem::find(&json, Notice::QUARANTINED_VERDICT.as_bytes())?;
        let mut projection = serde_json::from_slice::<Projection>(&json).ok().filter(|it| it.elements.is_empty())?;
        let verdict = projection.verdict.clone().filter(|_| projection.notices.is_empty())?;
        projection.notices.push(Notice::new(Notice::QUARANTINED, verdict.strip_prefix(Notice::QUARANTINED_VERDICT)?));
        serde_json::to_vec(&Output::Projection(Box::new(projection))).ok()
    };
    restored().unwrap_or(json)
}
