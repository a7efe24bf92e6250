//! One source's messages: tells their format, and hands their records to the mappings.

use std::fmt::Display;
use std::path::PathBuf;

use wearline_common::Unavailable;
use wearline_schemas::{Collect, SettingError, Time};

use crate::avro::{Avro, Framed};
use crate::json::{Items, Progress};
use crate::mapping::{Envelope, Matches, Preset, Rule, Use};
use crate::own::{decode_items, emit_own, looks_own};
use crate::problem::{Problem, Rejects};
use crate::registry::Registry;
use crate::sparkplug::{self, Sparkplug};
use crate::value::Value;
use crate::{DecodeContext, Mapping, Origin, Unmatched, decode_own, guard};

#[derive(Clone, Default)]
pub struct DecoderOptions {
    pub registry: Option<Registry>,
    /// Where Sparkplug aliases are kept over a restart.
    pub state_dir: Option<PathBuf>,
    pub unmatched: Unmatched,
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub topic: &'a str,
    pub key: Option<&'a [u8]>,
    pub payload: &'a [u8],
    pub position: &'a dyn Display,
    /// Our own clock, which the sender's is checked against.
    pub received: Option<Time>,
    /// A time that the broker keeps with the message. As the time of arrival it is the same at every delivery.
    pub stamped: Option<Time>,
    pub retained: bool,
}

/// A message for the source to publish.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub topic: String,
    pub payload: Vec<u8>,
}

pub struct Decoder {
    mapper: Mapper,
    avro: Avro,
    sparkplug: Sparkplug,
}

struct Mapper {
    source: String,
    context: DecodeContext,
    rules: Vec<Rule>,
    sparkplug_rules: Vec<Rule>,
    unmatched: Unmatched,
}

impl Decoder {
    pub fn new(
        source: &str,
        mappings: &[Mapping],
        context: &DecodeContext,
        options: DecoderOptions,
    ) -> Result<Decoder, SettingError> {
        let (mut rules, mut schemas) = (Vec::new(), Vec::new());
        for (index, mapping) in mappings.iter().enumerate() {
            let within = |error: SettingError| error.within(&format!("mapping[{index}]"));
            rules.push(Rule::new(mapping, Use::Source).map_err(within)?);
            schemas.extend(crate::avro::parse_schemas(&mapping.avro_schemas).map_err(within)?);
        }
        let (mut sparkplug_rules, rules): (Vec<_>, _) = rules.into_iter().partition(|rule| rule.is_sparkplug);
        if sparkplug_rules.is_empty() {
            sparkplug_rules
                .push(Rule::new(&Mapping { preset: Some(Preset::Sparkplug), ..Mapping::default() }, Use::Source)?);
        }
        Unmatched::register_metric();
        let rebirth = mappings.iter().any(|mapping| mapping.rebirth);
        let DecoderOptions { registry, state_dir, unmatched } = options;
        Ok(Decoder {
            mapper: Mapper { source: source.to_owned(), context: context.clone(), rules, sparkplug_rules, unmatched },
            avro: Avro::new(schemas, registry),
            sparkplug: Sparkplug::new(source, state_dir.as_deref(), rebirth, context.limits),
        })
    }

    /// May block on the schema registry. After an error nothing was collected, and the message is to be tried again.
    pub fn decode(&mut self, message: &Message, out: &mut impl Collect) -> Result<(), Unavailable> {
        let Decoder { mapper, avro, sparkplug } = self;
        let origin = Origin { source: &mapper.source, position: message.position, received: message.received };
        let payload = message.payload;
        if let Err(reason) = mapper.context.check_size(payload) {
            out.reject(origin.reject(&reason, payload));
            return Ok(());
        }
        // An empty payload deletes a retained message or a Kafka key.
        if payload.is_empty() {
            return Ok(());
        }
        let mut problems = Vec::new();
        if message.topic.starts_with(sparkplug::NAMESPACE) {
            if let Some(record) = sparkplug.read(message, &mut problems)? {
                let matches = Matches::new(&mapper.sparkplug_rules, message.topic);
                mapper.record(&record, &matches, message, out, &mut problems);
            }
        } else {
            let matches = Matches::new(&mapper.rules, message.topic);
            let mut each = |record: &Value| mapper.record(record, &matches, message, out, &mut problems);
            let framed = guard::catch(|| avro.read(payload, &mapper.context.limits, &mut each));
            match framed.transpose()?.unwrap_or_else(|| Framed::Read(Err("the Avro data is damaged".into()))) {
                Framed::Read(outcome) => problems.extend(outcome.err().map(Problem::from)),
                Framed::Json(json) => mapper.json(json, &matches, message, &origin, out),
            }
        }
        let mut rejects = Rejects::new(&origin);
        problems.iter().for_each(|problem| rejects.add(problem, String::new, payload, out));
        rejects.finish(out);
        Ok(())
    }

    /// Makes what the decoder must remember durable. Call it before acknowledging.
    pub fn flush(&mut self) -> Result<(), Unavailable> {
        self.sparkplug.flush()
    }

    /// Sparkplug rebirth requests, where a mapping allows them.
    pub fn take_replies(&mut self) -> Vec<Reply> {
        self.sparkplug.take_replies()
    }
}

impl Mapper {
    fn json(&self, json: &[u8], matches: &Matches, message: &Message, origin: &Origin, out: &mut impl Collect) {
        let items = Items::new(json, false, Progress::default(), &self.context.limits);
        let is_lone = memchr::memchr2(b'{', b'[', json).is_none();
        if is_lone && matches.expects_other_shapes() {
            return self.lone_value(json, matches, message, origin, out);
        }
        if is_lone {
            self.note(message, None, &|| sample(json));
            if self.expects_only_own_events() {
                decode_own(json, origin, &self.context, out);
            }
            return;
        }
        let items = if matches.0.is_empty() { items.with_own_readings(message.received) } else { items };
        decode_items(items, json, origin, out, &mut |record, out, problems| {
            self.record(record, matches, message, out, problems)
        });
    }

    /// `23.4`, `"23.4"` or `RUNNING`, which a mapping sees as the field `value`.
    fn lone_value(
        &self,
        payload: &[u8],
        matches: &Matches,
        message: &Message,
        origin: &Origin,
        out: &mut impl Collect,
    ) {
        let value = str::from_utf8(payload).map_or(Value::NOT_UTF8, |text| Value::text(text.trim().trim_matches('"')));
        let mut problems = Vec::new();
        if !self.apply(&Value::Record(vec![("value".into(), value)]), matches, message, true, out, &mut problems) {
            self.note(message, None, &|| sample(payload));
        }
        problems.iter().for_each(|problem| out.reject(origin.reject(&problem.reason, payload)));
    }

    /// A record that no mapping fits may be one of Wearline's own. If not, it is a reject only where none is expected.
    fn record(
        &self,
        record: &Value,
        matches: &Matches,
        message: &Message,
        out: &mut dyn Collect,
        problems: &mut Vec<Problem>,
    ) {
        if self.apply(record, matches, message, false, out, problems) {
            return;
        }
        let is_own = looks_own(record);
        if !is_own {
            self.note(message, None, &|| record.excerpt());
        }
        if is_own || (self.expects_only_own_events() && !message.topic.starts_with(sparkplug::NAMESPACE)) {
            emit_own(record, &self.context.conventions(message.received), out, problems);
        }
    }

    fn apply(
        &self,
        record: &Value,
        matches: &Matches,
        message: &Message,
        is_bare: bool,
        out: &mut dyn Collect,
        problems: &mut Vec<Problem>,
    ) -> bool {
        let envelope = Envelope {
            topic: Some(message.topic),
            key: message.key.and_then(|key| str::from_utf8(key).ok()),
            arrival: message.stamped.or(message.received),
            retained: message.retained,
            is_bare,
        };
        let mut missed = |tag: &str, sample: &str| self.note(message, Some(tag), &|| sample.to_owned());
        matches.apply(
            record,
            (&envelope, &self.context.conventions(message.received)),
            Some(&mut missed),
            out,
            problems,
        )
    }

    fn expects_only_own_events(&self) -> bool {
        self.rules.iter().all(|rule| rule.is_notation_only)
    }

    fn note(&self, message: &Message, tag: Option<&str>, sample: &dyn Fn() -> String) {
        self.unmatched.note(&self.source, message.topic, tag, message.received, sample);
    }
}

fn sample(payload: &[u8]) -> String {
    String::from_utf8_lossy(&payload[..payload.len().min(Unmatched::TEXT_BYTES)]).into_owned()
}
