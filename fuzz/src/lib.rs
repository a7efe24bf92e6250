//! What must hold for any input, beyond not panicking.

use serde::Deserialize;
use wearline_ingest::{DecodeContext, Mapping, Origin, decode_own};
use wearline_schemas::{Collect, Event, Limits, Reject};

/// Limits that small inputs can reach, in a zone with summer time.
pub fn context() -> DecodeContext {
    let limits = Limits { payload_bytes: 2_000, nesting: 8, name_bytes: 64, ..Limits::default() };
    DecodeContext { timezone: jiff::tz::TimeZone::get("Europe/Berlin").unwrap(), limits }
}

/// The `[[mapping]]` tables of a TOML text.
pub fn mappings(text: &str) -> Option<Vec<Mapping>> {
    #[derive(Deserialize)]
    struct Settings {
        mapping: Vec<Mapping>,
    }
    toml::from_str::<Settings>(text).ok().map(|settings| settings.mapping)
}

/// Each event as its JSON.
#[derive(Default)]
pub struct Written(pub Vec<String>);

impl Collect for Written {
    fn event(&mut self, event: Event<'_>) {
        self.0.push(event.to_json());
    }

    fn reject(&mut self, reject: Reject) {
        assert!(!reject.reason.is_empty());
    }
}

impl Written {
    pub fn decode(payload: &[u8], context: &DecodeContext) -> Written {
        let mut written = Written::default();
        decode_own(payload, &Origin { source: "fuzz", position: &"", received: None }, context, &mut written);
        written
    }

    /// The log holds events in this form, so each must read back as it was.
    pub fn check_round_trip(&self) {
        for json in &self.0 {
            assert_eq!(Written::decode(json.as_bytes(), &DecodeContext::default()).0, [json.as_str()]);
        }
    }
}
