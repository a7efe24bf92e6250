//! Sparkplug B: tracks each node's births, deaths and sequence numbers, and resolves metric aliases to names.

mod aliases;
mod compression;
mod groups;
mod metrics;
mod plausibility;

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use srad_types::payload::{DataType, Message as _, Metric, Payload, metric};
use wearline_common::Unavailable;
use wearline_common::{Notices, Subject};
use wearline_schemas::{Limits, Notice, Span, Time};

use self::aliases::{Aliases, has_only_alias};
use self::groups::MachineGroups;
use self::metrics::Flattener;
use crate::message::{Message, Reply};
use crate::notices::SourceNotices;
use crate::reject::DecodeError;
use crate::tags;
use crate::value::Value;

pub(crate) const NAMESPACE: &str = "spBv1.0/";
const REBIRTH_INTERVAL: Span = Span::from_seconds(30);
const REBIRTH_ADVICE: &str = "restart the node, or set `rebirth = true` in the mapping to ask for a new birth";
const RENEW_NOTICE_AFTER: Duration = Duration::from_secs(3600);
const UNCONFIRMED_ALIASES: &str = "unconfirmed_aliases";

static GAPS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Breaks in a Sparkplug node's sequence, each one or more lost messages";
    register_int_counter_vec!("wearline_sparkplug_gaps_total", help, &["source"]).expect("a unique name")
});
static DEATHS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Times that contact with a Sparkplug node or device was lost";
    register_int_counter_vec!("wearline_sparkplug_deaths_total", help, &["source"]).expect("a unique name")
});

struct SparkplugTopic<'a> {
    group: &'a str,
    kind: &'a str,
    node: &'a str,
    device: Option<&'a str>,
}

impl<'a> SparkplugTopic<'a> {
    fn parse(topic: &'a str) -> Option<SparkplugTopic<'a>> {
        let mut levels = topic.strip_prefix(NAMESPACE)?.split('/');
        let topic =
            SparkplugTopic { group: levels.next()?, kind: levels.next()?, node: levels.next()?, device: levels.next() };
        let is_known = match topic.kind {
            "NBIRTH" | "NDATA" | "NDEATH" | "NCMD" => topic.device.is_none(),
            "DBIRTH" | "DDATA" | "DDEATH" | "DCMD" => topic.device.is_some(),
            _ => false,
        };
        (is_known && levels.next().is_none()).then_some(topic)
    }
}

pub(crate) struct SparkplugDecoder {
    source: String,
    limits: Limits,
    aliases: Aliases,
    pub groups: MachineGroups,
    notices: Notices,
    source_notices: SourceNotices,
    /// `None` unless rebirth requests are allowed. Each node gets at most one in `REBIRTH_INTERVAL`.
    replies: Option<Vec<Reply>>,
    /// The counters of gaps and deaths. Created at the first message, so that other sources do not export them.
    counters: Option<(IntCounter, IntCounter)>,
}

impl SparkplugDecoder {
    pub(crate) fn new(
        source: &str,
        state_dir: Option<&Path>,
        rebirth: bool,
        limits: Limits,
        notices: Notices,
    ) -> SparkplugDecoder {
        let (aliases, replies) = (Aliases::new(state_dir, source), rebirth.then(Vec::new));
        SparkplugDecoder {
            source: source.to_owned(),
            limits,
            aliases,
            groups: MachineGroups::new(notices.clone()),
            source_notices: SourceNotices::new(source, notices.clone()),
            notices,
            replies,
            counters: None,
        }
    }

    /// Takes the settings of `newer`, and keeps the aliases and the sequence numbers.
    pub(crate) fn adopt(&mut self, newer: SparkplugDecoder) {
        (self.limits, self.groups, self.replies) = (newer.limits, newer.groups, newer.replies);
    }

    pub(crate) fn flush(&mut self) -> Result<(), Unavailable> {
        self.aliases.save()
    }

    pub(crate) fn doubt_all_aliases(&mut self) {
        self.aliases.doubt_all();
    }

    pub(crate) fn take_replies(&mut self) -> Vec<Reply> {
        self.replies.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The record that mappings see, if the message carries values.
    pub(crate) fn read<'a>(
        &mut self,
        message: &Message<'a>,
        errors: &mut Vec<DecodeError>,
    ) -> Result<Option<Value<'a>>, Unavailable> {
        if message.topic.starts_with("spBv1.0/STATE/") {
            return Ok(None);
        }
        self.aliases.load()?;
        Ok(self.record(message, errors).unwrap_or_else(|error| {
            errors.push(error);
            None
        }))
    }

    fn record<'a>(
        &mut self,
        message: &Message<'a>,
        errors: &mut Vec<DecodeError>,
    ) -> Result<Option<Value<'a>>, DecodeError> {
        let topic = SparkplugTopic::parse(message.topic).ok_or("the topic is not spBv1.0/GROUP/TYPE/NODE[/DEVICE]")?;
        if topic.kind.ends_with("CMD") {
            return Ok(None);
        }
        if [topic.group, topic.node, topic.device.unwrap_or_default()]
            .iter()
            .any(|name| name.len() > self.limits.name_bytes)
        {
            return Err("a name in the topic is longer than `limits.name_bytes` allows".into());
        }
        let payload = metrics::decode(message.payload, &self.limits)?;
        let node = format!("{}/{}", topic.group, topic.node);
        let mut needs_birth = self.track_sequence(&topic, &node, &payload, message.retained);
        let mut implausible = Vec::new();
        if topic.kind.ends_with("BIRTH") {
            errors.extend(self.aliases.learn(&node, topic.device, &payload, &self.limits).err());
            self.notices.clear(&self.subject(&node, topic.device), UNCONFIRMED_ALIASES);
        } else if topic.kind.ends_with("DATA") {
            implausible = self.aliases.observe(&node, topic.device, &payload.metrics);
            needs_birth |= self.report_unconfirmed(&node, topic.device, &payload);
        }
        if self.aliases.evict(&node) {
            self.source_notices.raise("too_many_sparkplug_nodes", || {
                format!(
                    "there are more Sparkplug nodes than one source remembers, so new ones that have sent little data \
                     were forgotten. The latest is {node:?}; stop the sender that makes up names, or narrow `topics`"
                )
            });
        }
        if topic.kind.ends_with("DEATH") {
            return Ok(None);
        }
        let arrival = message.broker_time.or(message.received).filter(|_| !message.retained);
        let time = payload.timestamp.map(Value::unsigned).or(arrival.map(Value::Instant));
        let mut flattener = Flattener::new(self.aliases.of(&node, topic.device), time, &self.limits, errors);
        for (index, metric) in payload.metrics.iter().enumerate() {
            match implausible.binary_search(&index) {
                Ok(_) => flattener.reject_implausible(metric),
                Err(_) => flattener.add(metric),
            }
        }
        let (metrics, met_unknown_alias) = flattener.finish();
        if met_unknown_alias || needs_birth {
            self.request_rebirth(&topic, &node, message.received.unwrap_or_default());
        }
        let sender =
            topic.device.map_or(Value::text(topic.node), |device| Value::text(format!("{}/{device}", topic.node)));
        Ok(Some(Value::Record(vec![
            ("group".into(), Value::text(topic.group)),
            ("node".into(), Value::text(topic.node)),
            ("device".into(), Value::text(topic.device.unwrap_or(topic.node))),
            ("sender".into(), sender),
            (tags::LIST_FIELD.into(), Value::List(metrics)),
        ])))
    }

    fn subject(&self, node: &str, device: Option<&str>) -> Subject {
        let device = device.map(|device| format!("/{device}")).unwrap_or_default();
        Subject::part(&format!("source {}, Sparkplug sender {node}{device}", self.source))
    }

    /// Returns whether the sender's birth is unconfirmed. That raises a notice if the payload relies on its aliases.
    fn report_unconfirmed(&mut self, node: &str, device: Option<&str>, payload: &Payload) -> bool {
        let birth = self.aliases.node(node).devices.get_mut(device.unwrap_or_default());
        let Some(birth) = birth.filter(|birth| !birth.is_confirmed) else { return false };
        if birth.noticed.is_none_or(|noticed| noticed.elapsed() > RENEW_NOTICE_AFTER)
            && payload.metrics.iter().any(has_only_alias)
        {
            birth.noticed = Some(Instant::now());
            let cure = if self.replies.is_some() { "a new birth has been asked for" } else { REBIRTH_ADVICE };
            let message = format!(
                "messages of {node} may have been missed, so its aliases are unconfirmed: a newer birth may have \
                 changed them. Values that fit the metrics of the last known birth are used, and others are rejects \
                 that raise no alert; {cure}"
            );
            self.notices.raise(self.subject(node, device), Notice::new(UNCONFIRMED_ALIASES, message));
        }
        true
    }

    /// Counts gaps and deaths, and returns whether there was a gap. After either, a birth may have been missed.
    ///
    /// Neither is an event: lost contact says nothing of the machine.
    fn track_sequence(&mut self, topic: &SparkplugTopic, node: &str, payload: &Payload, retained: bool) -> bool {
        let source = self.source.as_str();
        let counters = || (GAPS.with_label_values(&[source]), DEATHS.with_label_values(&[source]));
        let (gaps, deaths) = self.counters.get_or_insert_with(counters);
        let session = self.aliases.node(node);
        let is_stale = match (topic.kind, birth_sequence(payload), session.birth_sequence) {
            ("NDEATH", Some(of_death), Some(of_birth)) => of_death != of_birth,
            _ => retained,
        };
        if is_stale {
            return false;
        }
        if topic.kind.ends_with("DEATH") {
            deaths.inc();
            match topic.device {
                Some(device) => {
                    session.devices.get_mut(device).into_iter().for_each(|birth| birth.is_confirmed = false)
                }
                None => session.doubt_aliases(),
            }
            tracing::warn!(source, node = ?node, device = ?topic.device, "lost contact with a Sparkplug sender");
        }
        let sequence = payload.seq.map(|sequence| sequence as u8).filter(|_| topic.kind != "NDEATH");
        let steps = session.last_sequence.zip(sequence).map(|(last, sequence)| sequence.wrapping_sub(last));
        let has_gap = topic.kind != "NBIRTH" && steps.is_some_and(|steps| steps > 1);
        if has_gap {
            gaps.inc();
            session.doubt_aliases();
        }
        session.last_sequence = sequence;
        has_gap
    }

    fn request_rebirth(&mut self, topic: &SparkplugTopic, node: &str, now: Time) {
        let Some(replies) = &mut self.replies else { return };
        let session = self.aliases.node(node);
        if session.last_rebirth_request.is_some_and(|last| (last..last + REBIRTH_INTERVAL).contains(&now)) {
            return;
        }
        session.last_rebirth_request = Some(now);
        let timestamp = u64::try_from(now.micros() / 1_000).ok();
        let request = Metric {
            name: Some("Node Control/Rebirth".into()),
            timestamp,
            datatype: Some(DataType::Boolean as u32),
            value: Some(metric::Value::BooleanValue(true)),
            ..Default::default()
        };
        let payload = Payload { timestamp, metrics: vec![request], ..Default::default() }.encode_to_vec();
        replies.push(Reply { topic: format!("{NAMESPACE}{}/NCMD/{}", topic.group, topic.node), payload });
    }
}

/// `bdSeq`, which pairs a node's death with its birth.
fn birth_sequence(payload: &Payload) -> Option<u64> {
    match payload.metrics.iter().find(|metric| metric.name.as_deref() == Some("bdSeq"))?.value {
        Some(metric::Value::LongValue(sequence)) => Some(sequence),
        Some(metric::Value::IntValue(sequence)) => Some(sequence.into()),
        _ => None,
    }
}
