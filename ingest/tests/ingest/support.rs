//! Decodes, and keeps the results in a form that is short to compare.

use std::path::Path;

use serde::Deserialize;
use wearline_common::Notices;
use wearline_ingest::{DecodeContext, Decoder, DecoderOptions, Mapping, Message, Origin, Unmatched, decode_own, files};
use wearline_schemas::{Body, Collect, Event, Notice, Quality, Reject, Time};

pub(crate) const T: &str = "2026-01-05T06:00:00Z";
pub(crate) const NOW: &str = "2026-01-05T07:00:00Z";

#[derive(Debug, Default)]
pub(crate) struct Decoded {
    /// Like `press-1/oil/level 2026-01-05T06:00:00Z 1.5`.
    pub events: Vec<String>,
    pub json: Vec<String>,
    pub rejects: Vec<Reject>,
    /// Of the states that have one.
    pub signals: Vec<String>,
    /// Of a file.
    pub account: files::Account,
    /// Each once.
    pub notices: Vec<Notice>,
}

impl Collect for Decoded {
    fn event(&mut self, event: Event<'_>) {
        let (parameter, what, reason) = match event.body {
            Body::Withdrawal { .. } => return self.events.push(event.to_json()),
            Body::Reading { parameter, value, quality: Quality::Good, .. } => {
                (Some(parameter), value.to_string(), None)
            }
            Body::Reading { parameter, value, .. } => (Some(parameter), format!("{value} bad"), None),
            Body::State { state, reason, .. } => (None, state.to_string(), reason),
            Body::Stop { end: Some(end), kind, reason, .. } => (None, format!("{kind} until {end}"), reason),
            Body::Stop { kind, reason, .. } => (None, format!("{kind} open"), reason),
            Body::Maintenance { action, parameter, task, .. } => (parameter, action.to_string(), task),
            Body::Usage { value } => (None, format!("usage {value}"), None),
        };
        let names: Vec<_> = [Some(event.machine), event.element(), parameter].into_iter().flatten().collect();
        let reason = reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
        self.events.push(format!("{} {} {what}{reason}", names.join("/"), event.time));
        self.signals.extend(event.state_signal().map(|signal| signal.name.to_owned()));
        self.json.push(event.to_json());
    }

    fn reject(&mut self, reject: Reject) {
        self.rejects.push(reject);
    }

    fn notice(&mut self, notice: Notice) {
        if !self.notices.contains(&notice) {
            self.notices.push(notice);
        }
    }
}

impl Decoded {
    /// For each notice about the meaning of cells, some of its message.
    #[track_caller]
    pub(crate) fn noting(self, parts: &[&str]) -> Decoded {
        let fits = self.notices.iter().zip(parts).all(|(notice, part)| notice.message.contains(part));
        assert!(fits && self.notices.len() == parts.len(), "expected {parts:?}, found {:#?}", self.notices);
        self
    }

    /// Exactly these events and no reject. `@` stands for [`T`], and `@now` for [`NOW`].
    #[track_caller]
    pub(crate) fn is(&self, events: &[&str]) {
        self.has(events, &[]);
    }

    /// Exactly these events, and for each reject some of its `position: reason`.
    #[track_caller]
    pub(crate) fn has(&self, events: &[&str], rejects: &[&str]) {
        let found: Vec<_> =
            self.rejects.iter().map(|reject| format!("{}: {}", reject.position, reject.reason)).collect();
        assert_eq!(self.events, events.iter().map(|event| timed(event)).collect::<Vec<_>>(), "{found:#?}");
        let fits = found.len() == rejects.len() && found.iter().zip(rejects).all(|(found, part)| found.contains(part));
        assert!(fits, "expected {rejects:?}, found {found:#?}");
    }
}

pub(crate) fn timed(text: &str) -> String {
    text.replace("@now", NOW).replace('@', T)
}

pub(crate) fn now() -> Option<Time> {
    NOW.parse().ok()
}

pub(crate) fn in_zone(name: &str) -> DecodeContext {
    DecodeContext { timezone: jiff::tz::TimeZone::get(name).unwrap(), ..DecodeContext::default() }
}

pub(crate) fn own(payload: &str) -> Decoded {
    own_with(timed(payload).as_bytes(), &DecodeContext::default(), None)
}

pub(crate) fn own_with(payload: &[u8], context: &DecodeContext, received: Option<Time>) -> Decoded {
    let mut found = Decoded::default();
    decode_own(payload, &Origin { source: "test", position: &"", received }, context, &mut found);
    found
}

/// The keys of one mapping, or of several parted by `---`.
pub(crate) fn mappings(text: &str) -> Vec<Mapping> {
    text.split("---").filter(|keys| !keys.is_empty()).map(|keys| toml::from_str(keys).unwrap()).collect()
}

pub(crate) struct TestDecoder {
    pub decoder: Decoder,
    unmatched: Unmatched,
    notices: Notices,
}

impl TestDecoder {
    pub(crate) fn new(keys: &str) -> TestDecoder {
        TestDecoder::with(&mappings(keys), DecoderOptions::default())
    }

    pub(crate) fn with(mappings: &[Mapping], options: DecoderOptions) -> TestDecoder {
        let (unmatched, notices) = (options.unmatched.clone(), options.notices.clone());
        TestDecoder {
            decoder: Decoder::new("plant", mappings, &DecodeContext::default(), options).unwrap(),
            unmatched,
            notices,
        }
    }

    pub(crate) fn text(&mut self, topic: &str, payload: &str) -> Decoded {
        self.bytes(topic, timed(payload).as_bytes())
    }

    pub(crate) fn bytes(&mut self, topic: &str, payload: &[u8]) -> Decoded {
        self.decode(&message(topic, payload))
    }

    pub(crate) fn decode(&mut self, message: &Message) -> Decoded {
        let mut found = Decoded::default();
        self.decoder.decode(message, &mut found).unwrap();
        found
    }

    pub(crate) fn notice(&self, kind: &str) -> Option<String> {
        self.notices.list().into_iter().find(|listed| listed.notice.kind == kind).map(|listed| listed.notice.message)
    }

    /// Each as its tag, or else its topic.
    pub(crate) fn unmatched(&self) -> Vec<String> {
        self.unmatched.list().into_iter().map(|entry| entry.tag.unwrap_or(entry.topic)).collect()
    }
}

pub(crate) fn message<'a>(topic: &'a str, payload: &'a [u8]) -> Message<'a> {
    Message { topic, key: None, payload, position: &"", received: now(), broker_time: None, retained: false }
}

pub(crate) fn read(path: &Path, mappings: &[Mapping], context: &DecodeContext) -> Result<Decoded, String> {
    let mut found = Decoded::default();
    files::read(path, mappings, context, &mut found, &|_| ())
        .map(|account| Decoded { account, ..found })
        .map_err(|error| error.to_string())
}

pub(crate) fn file(content: impl AsRef<[u8]>, keys: &str) -> Result<Decoded, String> {
    file_with(content, keys, &DecodeContext::default())
}

pub(crate) fn file_with(content: impl AsRef<[u8]>, keys: &str, context: &DecodeContext) -> Result<Decoded, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("press-7.dat");
    std::fs::write(&path, content).unwrap();
    read(&path, &mappings(keys), context)
}

#[track_caller]
pub(crate) fn stops_with(outcome: Result<Decoded, String>, part: &str) {
    let error = outcome.map(|found| found.events).expect_err("the file should have been refused");
    assert!(error.contains(part), "{error}");
}

/// The `[[file]]` tables of one of the shipped examples, or the mappings of its first source.
pub(crate) fn example(name: &str) -> Vec<Mapping> {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Table {
        file: Vec<Mapping>,
        mapping: Vec<Mapping>,
        source: Vec<Table>,
    }
    let text = std::fs::read_to_string(format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let settings: Table = toml::from_str(&text).unwrap();
    settings.source.into_iter().next().map_or(settings.file, |source| source.mapping)
}
