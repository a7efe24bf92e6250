//! An input is a topic, a line end and a payload. With the topic `toml`, the payload is itself a list of mappings.

use std::sync::{LazyLock, Mutex};

use wearline_ingest::{Decoder, DecoderOptions, Mapping, Message};
use wearline_schemas::Time;

use crate::{EventsAsJson, context, mappings};

const RECORD: &[u8] =
    br#"{"time":"2026-01-05T06:00:00Z","a":{"b":1.5},"s":6,"values":[{"id":"c.m.p","v":3,"t":1767592800}]}"#;

static DECODER: LazyLock<Mutex<Decoder>> =
    LazyLock::new(|| Mutex::new(decoder(&mappings(include_str!("messages.toml")).unwrap()).unwrap()));

fn decoder(mappings: &[Mapping]) -> Option<Decoder> {
    Decoder::new("fuzz", mappings, &context(), DecoderOptions::default()).ok()
}

fn decode(decoder: &mut Decoder, topic: &str, payload: &[u8]) -> EventsAsJson {
    let (mut events, broker_time) = (EventsAsJson::default(), Time::from_micros(1_767_592_800_000_000));
    let message = Message { topic, key: None, payload, position: &"", received: None, broker_time, retained: false };
    decoder.decode(&message, &mut events).unwrap();
    decoder.take_replies();
    events.check_round_trip();
    events
}

/// Panics if the input shows a bug.
pub fn check(input: &[u8]) {
    let (topic, payload) = input.split_at(input.iter().position(|byte| *byte == b'\n').unwrap_or(0));
    let (topic, payload) = (String::from_utf8_lossy(topic), payload.get(1..).unwrap_or_default());
    if topic == "toml" {
        if let Some(mut decoder) = mappings(&String::from_utf8_lossy(payload)).as_deref().and_then(decoder) {
            decode(&mut decoder, "plant/press-1/oil/level", RECORD);
        }
        return;
    }
    let events = decode(&mut DECODER.lock().unwrap(), &topic, payload);
    // Under this topic a mapping that changes nothing turns the fast path off. Both ways must agree.
    if topic == "plain" && payload.starts_with(b"{\"type\":\"reading\"") && payload.ends_with(b"}") {
        let fast = EventsAsJson::decode(payload, &context()).0;
        assert!(fast.len() != 1 || events.0.len() != 1 || fast == events.0, "{fast:?} but {:?}", events.0);
    }
}
