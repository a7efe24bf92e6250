//! A kind of source that is defined outside the crate, and that hands over typed values.

use std::path::Path;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Deserializer, de};
use tokio_util::sync::CancellationToken;
use wearline_common::Health;
use wearline_common::log::{Log, Note, Record, Stored};
use wearline_ingest::source::{
    self, Component, InputFormat, Pipeline, RunningSources, Source, SourceContext, SourceSettings, StartError,
    TagSample, TagValue,
};
use wearline_ingest::{DecodeContext, Origin, Unmatched, decode_own};
use wearline_schemas::{Collect, Quality, SettingError};

use crate::support::{Decoded, T};

/// Submits its samples once. It shares `url` with MQTT, and `group` with Kafka but as a number.
#[derive(Clone, Debug, Default)]
struct Plc {
    url: String,
    group: u8,
    samples: Vec<TagSample>,
}

impl Source for Plc {
    fn kind(&self) -> &'static str {
        "plc"
    }

    fn keys(&self) -> &'static [&'static str] {
        &["url", "group"]
    }

    fn read_key<'de, D: Deserializer<'de>>(&mut self, key: &str, value: D) -> Result<(), D::Error> {
        match key {
            "url" => self.url = Deserialize::deserialize(value)?,
            "group" => self.group = Deserialize::deserialize(value)?,
            _ => return Err(de::Error::unknown_field(key, self.keys())),
        }
        Ok(())
    }

    fn prepare(&mut self, _folder: &Path) -> Result<(), SettingError> {
        if self.url.is_empty() { Err(SettingError::new("url", "is missing")) } else { Ok(()) }
    }

    fn input_format(&self) -> InputFormat {
        InputFormat::Tags
    }

    fn start(&self, pipeline: Pipeline, _: &SourceContext, running: &mut RunningSources) -> Result<(), StartError> {
        let mut queue = pipeline.queue(1 << 20);
        pipeline.status().report_starting(Component::Connection(0));
        queue.submit_tags(&format!("{}/{}", self.url, self.group), self.samples.clone(), ());
        running.spawn(async move {
            if queue.stored().await.is_some() {
                pipeline.status().report_healthy(Component::Connection(0), "stored");
            }
        });
        Ok(())
    }
}

#[derive(Default)]
struct MemoryLog(Mutex<Decoded>);

impl Log for MemoryLog {
    fn append(&self, records: &[Record]) -> Stored {
        let (origin, mut decoded) = (Origin { source: "log", position: &"", received: None }, self.0.lock().unwrap());
        for record in records {
            match Note::parse(&record.payload) {
                Some(Note::Reject(reject)) => decoded.reject(reject),
                _ => decode_own(&record.payload, &origin, &DecodeContext::default(), &mut *decoded),
            }
        }
        Box::pin(async { Ok(()) })
    }
}

fn prepared(text: &str, samples: Vec<TagSample>) -> Result<[SourceSettings; 1], String> {
    let table = toml::Deserializer::parse(text).unwrap();
    let settings = SourceSettings::deserialize_with_kind(table, Plc { samples, ..Plc::default() });
    let mut sources = [settings.map_err(|error| error.message().to_owned())?];
    source::prepare(&mut sources, Path::new("")).map_err(|error| format!("{}: {}", error.key, error.problem))?;
    Ok(sources)
}

#[tokio::test]
async fn typed_values_reach_the_log_through_mappings() {
    let sample = |name: &str, value, quality| TagSample { name: name.into(), value, time: T.parse().unwrap(), quality };
    let samples = vec![
        sample("Die.Gap", TagValue::Integer(1121), Quality::Good),
        sample("Die.Heat", TagValue::Float(805.0), Quality::Bad),
        sample("Mode", TagValue::Text("JAM".into()), Quality::Good),
        sample("pump-2/seal/leak", TagValue::Bool(true), Quality::Good),
        sample("pump-2/seal/flow", TagValue::Text("high".into()), Quality::Good),
        sample("Spare", TagValue::Float(1.0), Quality::Good),
    ];
    let settings = r#"
        kind = "plc"
        url = "press"
        group = 7

        [[mapping]]
        topic = "{model}/{number}"
        machine = "{model}-{number}"
        tag = "{element}.{parameter}"
        scale = 0.1

        [[mapping]]
        tag = "Mode"
        machine = "press-7"
        states = { jam = "fault" }
    "#;
    let (log, health, unmatched) = (Arc::new(MemoryLog::default()), Health::default(), Unmatched::default());
    let folder = tempfile::tempdir().unwrap();
    let context = SourceContext {
        log: log.clone(),
        context: DecodeContext::default(),
        health: health.clone(),
        unmatched: unmatched.clone(),
        data_dir: folder.path().to_owned(),
        instance_id: "test".into(),
        kafka: None,
        registry: None,
        stop: CancellationToken::new(),
    };
    source::start(&prepared(settings, samples).unwrap(), context).unwrap().finished().await;

    let events = ["press-7/Die/Gap @ 112.1", "press-7/Die/Heat @ 80.5 bad", "press-7 @ fault", "pump-2/seal/leak @ 1"];
    log.0.lock().unwrap().has(&events, &[r#"press/7: "pump-2/seal/flow": the value is "high""#]);
    let unmatched: Vec<_> = unmatched.list().into_iter().map(|entry| entry.tag).collect();
    assert_eq!(unmatched, [Some("Spare".to_owned())]);
    assert_eq!(health.parts()["source plc"], None);
}

#[test]
fn each_kind_checks_its_own_keys_even_where_kinds_share_one() {
    let cases = [
        ("kind = 'plc'", "source[0].url: is missing"),
        ("kind = 'plc'\nurl = 'a'\nbrokers = 'b'", r#"source[0].brokers: belongs only to a source of kind "kafka""#),
        ("kind = 'plc'\nurl = 'a'\ntopics = ['b']", r#"source[0].topics: a source of kind "plc" has no topics"#),
        ("kind = 'plc'\nurl = 'a'\ngroup = 'b'", r#"`group`: invalid type: string "b", expected u8"#),
        ("kind = 'kafka'\ntopics = ['a']\ngroup = 7", "`group`: invalid type: integer `7`, expected a string"),
        ("kind = 'kafka'\nurl = 'a'", r#"source[0].url: belongs only to a source of kind "mqtt" or "plc""#),
        ("group = true", "invalid type: boolean `true`"),
        ("kind = 'pcl'", "unknown variant `pcl`, expected one of `mqtt`, `kafka`, `plc`"),
        ("gruop = 7", "unknown field `gruop`, expected one of `kind`, `name`, `topics`, `mapping`, `url`"),
    ];
    for (text, expected) in cases {
        let error = prepared(text, Vec::new()).unwrap_err();
        assert!(error.starts_with(expected), "{text}: {error}");
    }
    for (text, name) in [("url = 'mqtt://127.0.0.1'", "mqtt"), ("kind = 'kafka'\ntopics = ['a']\ngroup = 'b'", "kafka")]
    {
        assert_eq!(prepared(text, Vec::new()).unwrap()[0].name(), name);
    }
}
