//! Carries a quarantine through release 1's Avro schema, which has no `notices`.
//!
//! Without its notice, a quarantined machine's projection looks like that of a healthy machine with no failures. So the
//! notice travels in `verdict`, which such a projection leaves empty.

use wearline_schemas::{Notice, Output, Projection};

use super::v1;

const VERDICT_PREFIX: &str = "Quarantined: ";

/// As [`v1::put_output`], with the notice of a quarantine in `verdict`.
pub(super) fn put_output(output: &Output, out: &mut Vec<u8>) {
    if let Output::Projection(projection) = output
        && projection.verdict.is_none()
        && let Some(notice) = projection.notices.iter().find(|notice| notice.kind == Notice::QUARANTINED)
    {
        let verdict = Some(format!("{VERDICT_PREFIX}{}", notice.message));
        return v1::put_output(&Output::Projection(Box::new(Projection { verdict, ..(**projection).clone() })), out);
    }
    v1::put_output(output, out);
}

/// Moves that notice back from `verdict` to `notices`. The JSON of any other projection is returned as it is.
pub(super) fn restore_notice(json: Vec<u8>) -> Vec<u8> {
    let restored = || {
        // Nearly every projection ends here, without being parsed.
        memchr::memmem::find(&json, VERDICT_PREFIX.as_bytes())?;
        let mut projection = serde_json::from_slice::<Projection>(&json).ok().filter(|it| it.elements.is_empty())?;
        let verdict = projection.verdict.take()?;
        projection.notices.push(Notice::new(Notice::QUARANTINED, verdict.strip_prefix(VERDICT_PREFIX)?));
        serde_json::to_vec(&Output::Projection(Box::new(projection))).ok()
    };
    restored().unwrap_or(json)
}
