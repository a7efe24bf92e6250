//! The checks of the fuzz targets. They are in a library so that ordinary builds compile them without libFuzzer.

pub mod files;
pub mod messages;

use serde::Deserialize;
use wearline_ingest::{DecodeContext, Mapping, Origin, decode_own};
use wearline_schemas::{Collect, Event, Limits, Reject};

/// The `main` of a target that was built without libFuzzer. It checks each file named on the command line.
pub fn replay(check: fn(&[u8])) -> std::io::Result<()> {
    std::env::args_os().skip(1).try_for_each(|path| std::fs::read(path).map(|input| check(&input)))
}

/// Limits that small inputs can reach, in a zone with summer time.
fn context() -> DecodeContext {
    let limits = Limits { payload_bytes: 2_000, nesting: 8, name_bytes: 64, ..Limits::default() };
    DecodeContext { timezone: jiff::tz::TimeZone::get("Europe/Berlin").unwrap(), limits }
}

/// The `[[mapping]]` tables of a TOML text.
fn mappings(text: &str) -> Option<Vec<Mapping>> {
    #[derive(Deserialize)]
    struct Settings {
        mapping: Vec<Mapping>,
    }
    toml::from_str::<Settings>(text).ok().map(|settings| settings.mapping)
}

/// Each event as its JSON.
#[derive(Default)]
struct EventsAsJson(Vec<String>);

impl Collect for EventsAsJson {
    fn event(&mut self, event: Event<'_>) {
        self.0.push(event.to_json());
    }

    fn reject(&mut self, reject: Reject) {
        assert!(!reject.reason.is_empty());
    }
}

impl EventsAsJson {
    fn decode(payload: &[u8], context: &DecodeContext) -> EventsAsJson {
        let mut events = EventsAsJson::default();
        decode_own(payload, &Origin { source: "fuzz", position: &"", received: None }, context, &mut events);
        events
    }

    /// The log holds events in this form, so each must read back as it was.
    fn check_round_trip(&self) {
        for json in &self.0 {
            assert_eq!(EventsAsJson::decode(json.as_bytes(), &DecodeContext::default()).0, [json.as_str()]);
        }
    }
}
