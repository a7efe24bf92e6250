//! Sample messages of a live source: the shapes of well-known gateways, and any other JSON object.

use serde_json::{Map, Value};
use srad_types::payload::{Message as _, Payload};

use super::draft::{Draft, Entry};
use super::names::UNNAMED;
use super::table::Table;
use super::vocabulary::{MACHINE, MACHINE_LIKE, MEASURE, TIME, VALUE};
use super::words::Words;
use super::{Sample, SampleFormat, entries};
use crate::event::probe;

/// A document with a longer list is an export of history, not a message.
const MAX_ITEMS: usize = 500;
/// A longer list of numbers is a waveform, not a set of signals.
const MAX_LISTED: usize = 16;
const MAX_ROWS: usize = 5_000;
const MAX_FIELDS: usize = 2_000;

/// `None` unless the bytes are one JSON object, one number or a Sparkplug message.
pub(super) fn sample(path: String, bytes: Vec<u8>) -> Option<Sample> {
    let mut sample = Sample {
        title: String::new(),
        path,
        sheet: None,
        format: SampleFormat::Records,
        header_row: None,
        each: None,
        columns: Vec::new(),
        rows: Vec::new(),
    };
    let mut item_count = 0;
    match json(&bytes) {
        Some(Value::Object(object)) => {
            // Beside measurements, a list is about something else, such as the gateways that heard the message.
            let is_measurement = |(name, cell): &(String, String)| {
                !is_time_or_machine(name) && cell.contains('.') && probe::number(cell).is_some()
            };
            let list = longest_list(&object, "");
            let (mut outer, skipped) = (Vec::new(), list.as_ref().map(|(path, _)| path.as_str()));
            object.iter().for_each(|(name, value)| flatten(name, value, skipped, &mut outer));
            let list = list.filter(|(_, items)| {
                items.len() > MAX_LISTED || has_values(items) || !outer.iter().any(is_measurement)
            });
            // With `each`, only the items' own numbers can be readings.
            outer.retain(|(name, cell)| list.is_none() || is_time_or_machine(name) || probe::number(cell).is_none());
            let items = list.as_ref().map_or(&[Value::Null][..], |(_, items)| items);
            (sample.each, item_count) = (list.as_ref().map(|(path, _)| path.clone()), items.len());
            for item in items.iter().take(MAX_ROWS) {
                let mut fields = Vec::new();
                item.as_object()
                    .into_iter()
                    .flatten()
                    .for_each(|(name, value)| flatten(name, value, None, &mut fields));
                add_row(&mut sample, fields.iter().chain(&outer));
            }
        }
        Some(Value::Number(_)) => {}
        _ if is_sparkplug(&bytes) => {}
        _ => return None,
    }
    if item_count <= MAX_ITEMS {
        sample.format = SampleFormat::Payload(bytes);
    }
    Some(sample)
}

fn is_time_or_machine(name: &str) -> bool {
    let words = Words::new(name);
    [&TIME, &MACHINE, &MACHINE_LIKE].into_iter().any(|vocabulary| words.has(vocabulary)) && !words.has(&MEASURE)
}

fn has_values(items: &[Value]) -> bool {
    items[0].as_object().is_some_and(|fields| fields.keys().any(|name| Words::new(name).is_only(&VALUE)))
}

fn json(bytes: &[u8]) -> Option<Value> {
    serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)).ok()
}

fn is_sparkplug(bytes: &[u8]) -> bool {
    // Its first field is a timestamp or a metric.
    matches!(bytes.first(), Some(0x08 | 0x12))
        && Payload::decode(bytes).is_ok_and(|payload| !payload.metrics.is_empty())
}

/// A birth names all its metrics, and data need not.
fn sparkplug_topic(bytes: &[u8]) -> &'static str {
    let is_birth =
        Payload::decode(bytes).is_ok_and(|payload| payload.metrics.iter().all(|metric| metric.name.is_some()));
    if is_birth { "spBv1.0/group/NBIRTH/machine-1" } else { "spBv1.0/group/NDATA/machine-1" }
}

fn longest_list<'a>(object: &'a Map<String, Value>, prefix: &str) -> Option<(String, &'a [Value])> {
    let lists = object.iter().filter_map(|(name, value)| match value {
        Value::Array(items) if items.first().is_some_and(Value::is_object) => {
            Some((format!("{prefix}{name}"), &items[..]))
        }
        Value::Object(inner) => longest_list(inner, &format!("{prefix}{name}.")),
        _ => None,
    });
    lists.max_by_key(|(_, items)| items.len())
}

fn flatten(path: &str, value: &Value, skipped: Option<&str>, fields: &mut Vec<(String, String)>) {
    match value {
        _ if skipped == Some(path) || fields.len() >= MAX_FIELDS => {}
        Value::Object(inner) => {
            inner.iter().for_each(|(name, value)| flatten(&format!("{path}.{name}"), value, skipped, fields));
        }
        Value::Array(items) if items.len() > MAX_LISTED => {}
        Value::Array(items) => {
            items
                .iter()
                .enumerate()
                .for_each(|(index, item)| flatten(&format!("{path}.{index}"), item, skipped, fields));
        }
        Value::String(text) => fields.push((path.to_owned(), text.clone())),
        other => fields.push((path.to_owned(), other.to_string())),
    }
}

/// Of two fields with one name, the first counts.
fn add_row<'a>(sample: &mut Sample, fields: impl Iterator<Item = &'a (String, String)>) {
    let mut row = vec![String::new(); sample.columns.len()];
    for (name, cell) in fields {
        match sample.columns.iter().position(|known| known == name) {
            Some(index) if row[index].is_empty() => row[index].clone_from(cell),
            None if row.len() < MAX_FIELDS => {
                sample.columns.push(name.clone());
                row.push(cell.clone());
            }
            _ => {}
        }
    }
    sample.rows.push(row);
}

/// The preset for a payload of this shape, and a topic on which that gateway sends.
fn preset(payload: &Value) -> Option<(&'static str, &'static str)> {
    let has_items = |list: &str, fields: &[&str]| fields.iter().all(|field| payload[list][0].get(field).is_some());
    let has_object = payload.as_object().is_some_and(|fields| fields.values().any(Value::is_object));
    let is_tasmota =
        has_object && payload["Time"].as_str().is_some_and(|time| time.len() == 19 && probe::time(time).is_some());
    let shapes = [
        (has_items("values", &["id", "v", "q", "t"]), ("kepware", "iotgateway")),
        (has_items("vals", &["id", "val"]), ("siemens-ie", "ie/d/j/simatic/v1/s7c1/dp/r/machine-1/default")),
        (payload["fields"].is_object() && payload["tags"]["host"].is_string(), ("telegraf", "telegraf")),
        (is_tasmota, ("tasmota", "tele/machine-1/SENSOR")),
    ];
    shapes.into_iter().find(|(fits, _)| *fits).map(|(_, preset)| preset)
}

pub(super) fn add(draft: &mut Draft, table: &Table, bytes: &[u8]) {
    let place = table.sample.place();
    let payload = json(bytes);
    let single = |holds: &str, key, value: &str, comment: &str| {
        let mut entry = Entry::new(holds);
        entry.set(key, value, comment);
        vec![entry]
    };
    let (entries, topic) = match (&payload, payload.as_ref().and_then(preset)) {
        (None, _) => (single("Sparkplug B", "preset", "sparkplug", ""), sparkplug_topic(bytes)),
        (_, Some((preset, topic))) => (single("a gateway's tags", "preset", preset, "guess, from its fields"), topic),
        (Some(Value::Number(_)), _) => {
            let comment = "guess: the topic ends in the names of the machine and the signal";
            (single("a bare value", "topic", "#/{machine}/{parameter}", comment), "plant/machine-1/signal")
        }
        _ if entries::holds_own_events(table) => {
            draft.notes.push(format!("{place} is one of Wearline's own events, which need no mapping."));
            (Vec::new(), "plant")
        }
        _ => match entries::of_table(table) {
            Ok(entries) => (entries.into_iter().map(with_machine).collect(), "plant/machine-1"),
            Err(_) => return draft.problems.push(format!("{place}: no reading, state or stop was recognised in it")),
        },
    };
    for mut entry in entries {
        entry.title = format!("{place}: {}", entry.title);
        let is_known = draft.source_entries.iter().any(|known| known.keys == entry.keys);
        // Each value goes to the first mapping that takes it, and a preset is the more particular.
        let position = if entry.get("preset").is_some() { 0 } else { draft.source_entries.len() };
        if !is_known {
            draft.source_entries.insert(position, entry);
        }
    }
    draft.example_topics.push((table.sample.path.clone(), topic));
    draft.has_other_signals = true;
}

fn with_machine(mut entry: Entry) -> Entry {
    if !entry.names_machine() {
        let comment = "guess: type its name, or replace this line with one such as topic = \"plant/{machine}/#\"";
        entry.set("machine", UNNAMED, comment);
        entry.keys.rotate_right(1);
    }
    entry
}
