//! Decodes one source's messages: detects the format of each, and hands its records to the mappings.

use std::cell::Cell;
use std::path::PathBuf;

use serde::de::IgnoredAny;
use wearline_common::Notices;
use wearline_common::{Unavailable, catch_panic};
use wearline_schemas::{Collect, SettingError, Span};

use crate::avro::{AvroDecoder, Framing};
use crate::event::number::{DecimalMark, number};
use crate::json::{JsonItems, ScanState};
use crate::mapping::{Envelope, MappingUse, MatchingRules, Rule};
use crate::message::{Message, Reply};
use crate::notices::SourceNotices;
use crate::own_events::{decode_items, emit_own, looks_own};
use crate::registry::Registry;
use crate::reject::{DecodeError, PayloadRejects};
use crate::sparkplug::{self, SparkplugDecoder};
use crate::stamps::Stamps;
use crate::tags::{self, TagSample};
use crate::value::Value;
use crate::{DecodeContext, Mapping, Origin, Unmatched, decode_own};

/// What a [`Decoder`] can do without. The default has no registry and stores nothing.
#[derive(Clone, Default)]
pub struct DecoderOptions {
    /// Without one, Avro in Confluent's framing is rejected.
    pub registry: Option<Registry>,
    /// Where Sparkplug aliases are saved, so that they survive a restart.
    pub state_dir: Option<PathBuf>,
    /// Collects the topics and tags that no mapping takes.
    pub unmatched: Unmatched,
    /// Told what the decoder doubts or assumes.
    pub notices: Notices,
}

/// Turns the messages of one source into events and rejects. It caches Avro schemas and Sparkplug aliases.
pub struct Decoder {
    mapper: Mapper,
    avro: AvroDecoder,
    sparkplug: SparkplugDecoder,
}

/// Applies a source's mappings to decoded records.
struct Mapper {
    source: String,
    context: DecodeContext,
    rules: Vec<Rule>,
    /// For Sparkplug metrics and other typed values. `rules` are for all other messages.
    tag_rules: Vec<Rule>,
    unmatched: Unmatched,
    /// Whether anything has been listed as unmatched since this was last cleared.
    has_unmatched: Cell<bool>,
    stamps: Stamps,
    notices: SourceNotices,
}

impl Decoder {
    /// Compiles the mappings. `source` is the name that rejects and metrics will carry.
    pub fn new(
        source: &str,
        mappings: &[Mapping],
        context: &DecodeContext,
        options: DecoderOptions,
    ) -> Result<Decoder, SettingError> {
        Decoder::for_use(MappingUse::Messages, source, mappings, context, options)
    }

    pub(crate) fn for_use(
        used_for: MappingUse,
        source: &str,
        mappings: &[Mapping],
        context: &DecodeContext,
        options: DecoderOptions,
    ) -> Result<Decoder, SettingError> {
        let (mut rules, mut schemas) = (Vec::new(), Vec::new());
        for (index, mapping) in mappings.iter().enumerate() {
            let within = |error: SettingError| error.within(&format!("mapping[{index}]"));
            rules.push(Rule::new(mapping, used_for).map_err(within)?);
            schemas.extend(crate::avro::parse_schemas(&mapping.avro_schemas).map_err(within)?);
        }
        let (mut tag_rules, rules): (Vec<_>, _) = rules.into_iter().partition(|rule| rule.reads_typed_tags);
        if used_for == MappingUse::Tags {
            tag_rules.push(Rule::new(&Mapping::default_for_tags(), used_for)?);
        } else if tag_rules.is_empty() {
            tag_rules.push(Rule::new(&Mapping::default_for_sparkplug(), used_for)?);
        }
        Unmatched::register_metric();
        let rebirth = mappings.iter().any(|mapping| mapping.rebirth);
        let DecoderOptions { registry, state_dir, unmatched, notices } = options;
        Ok(Decoder {
            mapper: Mapper {
                source: source.to_owned(),
                context: context.clone(),
                rules,
                tag_rules,
                unmatched,
                has_unmatched: Cell::new(false),
                stamps: Stamps::default(),
                notices: SourceNotices::new(source, notices.clone()),
            },
            avro: AvroDecoder::new(schemas, registry),
            sparkplug: SparkplugDecoder::new(source, state_dir.as_deref(), rebirth, context.limits, notices),
        })
    }

    /// Takes the mappings and the limits of `newer`, and keeps what it has learned of Sparkplug nodes and Avro schemas.
    pub(crate) fn adopt(&mut self, newer: Decoder) {
        self.mapper = newer.mapper;
        self.avro.adopt(newer.avro);
        self.sparkplug.adopt(newer.sparkplug);
    }

    /// Gives `out` the events and rejects of one message. It may block on the schema registry.
    ///
    /// After an error `out` has been given nothing, and the caller should try the message again.
    pub fn decode(&mut self, message: &Message, out: &mut impl Collect) -> Result<(), Unavailable> {
        let Decoder { mapper, avro, sparkplug } = self;
        mapper.stamps.reset();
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
        let mut errors = Vec::new();
        if message.topic.starts_with(sparkplug::NAMESPACE) {
            if let Some(record) = sparkplug.read(message, &mut errors)? {
                mapper.typed_tags(&record, message, &mut sparkplug.groups.watch(message.topic, out), &mut errors);
            }
        } else {
            let matches = MatchingRules::new(&mapper.rules, message.topic);
            let mut each = |record: &Value| mapper.record(record, &matches, message, out, &mut errors);
            let framing = catch_panic(|| avro.read(payload, &mapper.context.limits, &mut each)).ok();
            match framing.transpose()?.unwrap_or_else(|| Framing::Avro(Err("the Avro data is damaged".into()))) {
                Framing::Avro(outcome) => errors.extend(outcome.err().map(DecodeError::from)),
                Framing::Json(json) => mapper.json(json, &matches, message, &origin, out),
            }
        }
        reject_all(&errors, &origin, payload, out);
        if mapper.stamps.skipped_retained.take() {
            mapper.notices.raise("retained_without_time", || {
                format!(
                    "retained messages with no time of their own, such as on {:?}, were passed over, since they may be \
                     old or already counted. New messages on those topics count; send a time with each value to count both",
                    message.topic
                )
            });
        }
        Ok(())
    }

    /// How much time, from its arrival on, the last message gave to events that have no time of their own.
    pub(crate) fn arrival_time_used(&self) -> Span {
        self.mapper.stamps.used()
    }

    /// Says that messages may have been missed, so that Sparkplug aliases are in doubt until their next birth.
    pub fn report_reconnection(&mut self) {
        self.sparkplug.doubt_all_aliases();
    }

    /// Maps typed values. `message` gives their topic and time of arrival, and its payload is not read.
    pub(crate) fn decode_tags(&mut self, samples: &[TagSample], message: &Message, out: &mut impl Collect) {
        self.mapper.stamps.reset();
        let origin = Origin { source: &self.mapper.source, position: message.position, received: message.received };
        let mut errors = Vec::new();
        self.mapper.typed_tags(&tags::record(samples), message, out, &mut errors);
        reject_all(&errors, &origin, message.payload, out);
    }

    /// Saves new Sparkplug aliases to disk. Call it before acknowledging their messages.
    pub fn flush(&mut self) -> Result<(), Unavailable> {
        self.sparkplug.flush()
    }

    /// Removes the pending Sparkplug rebirth requests. There are none unless a mapping sets `rebirth`.
    pub fn take_replies(&mut self) -> Vec<Reply> {
        self.sparkplug.take_replies()
    }
}

impl Mapper {
    /// Maps a record of [`tags`].
    fn typed_tags(&self, record: &Value, message: &Message, out: &mut dyn Collect, errors: &mut Vec<DecodeError>) {
        let matches = MatchingRules::new(&self.tag_rules, message.topic);
        if !self.apply(record, &matches, message, false, out, errors) {
            self.add_unmatched(message, None, &|| record.excerpt());
        }
    }

    fn json(&self, json: &[u8], matches: &MatchingRules, message: &Message, origin: &Origin, out: &mut impl Collect) {
        let items = JsonItems::new(json, false, ScanState::default(), &self.context.limits);
        let is_single_value = memchr::memchr2(b'{', b'[', json).is_none();
        if is_single_value && matches.maps_fields() {
            return self.single_value(json, matches, message, origin, out);
        }
        if is_single_value {
            self.add_unmatched(message, None, &|| sample(json));
            if self.expects_only_own_events() {
                decode_own(json, origin, &self.context, out);
            }
            return;
        }
        let items = if matches.0.is_empty() { items.with_own_readings(message.received) } else { items };
        decode_items(items, json, origin, out, &mut |record, out, errors| {
            self.record(record, matches, message, out, errors)
        });
    }

    /// Maps a payload such as `23.4`, `"23.4"` or `RUNNING`, which a mapping sees as the field `value`.
    fn single_value(
        &self,
        payload: &[u8],
        matches: &MatchingRules,
        message: &Message,
        origin: &Origin,
        out: &mut impl Collect,
    ) {
        let value = str::from_utf8(payload).map_or(Value::NOT_UTF8, |text| Value::text(text.trim().trim_matches('"')));
        let (record, mut errors) = (Value::Record(vec![("value".into(), value.clone())]), Vec::new());
        self.has_unmatched.set(false);
        if !self.apply(&record, matches, message, true, out, &mut errors) {
            self.add_unmatched(message, None, &|| sample(payload));
        }
        // A value that no mapping wants is only listed. Bytes that are no value at all are kept, in a reject.
        let is_value =
            || serde_json::from_slice::<IgnoredAny>(payload).is_ok() || number(&value, DecimalMark::Unknown).is_ok();
        if self.has_unmatched.get() && errors.is_empty() && !is_value() {
            let reason = "a mapping takes this topic, but the payload is not JSON, Avro or a value that the mapping \
                          reads; check the sender, or narrow the mapping's `topic`";
            errors.push(reason.into());
        }
        errors.iter().for_each(|error| out.reject(origin.reject(&error.reason, payload)));
    }

    /// Maps one record. If no mapping fits, it is read as one of Wearline's own events when it looks like one or the
    /// source expects nothing else. Otherwise it is only listed as unmatched.
    fn record(
        &self,
        record: &Value,
        matches: &MatchingRules,
        message: &Message,
        out: &mut dyn Collect,
        errors: &mut Vec<DecodeError>,
    ) {
        if self.apply(record, matches, message, false, out, errors) {
            return;
        }
        let is_own = looks_own(record);
        if !is_own {
            self.add_unmatched(message, None, &|| record.excerpt());
        }
        if is_own || self.expects_only_own_events() {
            emit_own(record, &self.context.conventions(message.received), out, errors);
        }
    }

    fn apply(
        &self,
        record: &Value,
        matches: &MatchingRules,
        message: &Message,
        is_single_value: bool,
        out: &mut dyn Collect,
        errors: &mut Vec<DecodeError>,
    ) -> bool {
        let envelope = Envelope {
            topic: Some(message.topic),
            key: message.key.and_then(|key| str::from_utf8(key).ok()),
            arrival: message.broker_time.or(message.received),
            stamps: Some(&self.stamps),
            retained: message.retained,
            is_single_value,
        };
        let mut on_unmatched = |tag: &str, sample: &str| self.add_unmatched(message, Some(tag), &|| sample.to_owned());
        matches.apply(
            record,
            (&envelope, &self.context.conventions(message.received)),
            Some(&mut on_unmatched),
            out,
            errors,
        )
    }

    fn expects_only_own_events(&self) -> bool {
        self.rules.iter().all(|rule| rule.is_notation_only)
    }

    fn add_unmatched(&self, message: &Message, tag: Option<&str>, sample: &dyn Fn() -> String) {
        self.has_unmatched.set(true);
        if self.unmatched.add(&self.source, message.topic, tag, message.received, sample) {
            self.notices.raise("too_many_unmatched", || {
                format!(
                    "more than {} topics and tags match no mapping, so only recent ones are listed; narrow `topics`, or \
                     add mappings",
                    Unmatched::MAX_ENTRIES
                )
            });
        }
    }
}

fn reject_all(errors: &[DecodeError], origin: &Origin, payload: &[u8], out: &mut dyn Collect) {
    let mut rejects = PayloadRejects::new(origin);
    errors.iter().for_each(|error| rejects.add(error, String::new, payload, out));
    rejects.finish(out);
}

fn sample(payload: &[u8]) -> String {
    String::from_utf8_lossy(&payload[..payload.len().min(Unmatched::TEXT_BYTES)]).into_owned()
}
