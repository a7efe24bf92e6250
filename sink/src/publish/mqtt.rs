//! The MQTT sink.
//!
//! A broker may refuse QoS 1, retained messages or large packets. In version 5 it says so when we connect. Otherwise it
//! only hangs up, and the sink finds the cause by sending the same output again with less asked of the broker.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::time::{sleep, timeout};
use wearline_common::Secret;
use wearline_mqtt::{Broker, Connection, ConnectionError, Incoming, Protocol, ReasonCode, Session, topic};
use wearline_schemas::{Channel, SettingError};

use super::common_settings::CommonSettings;
use super::keys::kind_settings;
use super::outgoing::Outgoing;
use super::publisher::Publisher;
use super::status::{DeliveryError, SinkStatus};

const MAX_IN_FLIGHT: usize = 256;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// The fixed header, the topic's length, the packet id and the properties' length.
const FRAMING_BYTES: usize = 10;
/// Limits that were found by trial are tried again after this long, in case the broker's settings have changed.
const LIMITS_LIFETIME: Duration = Duration::from_secs(600);
/// The pause before each connection of a trial.
const TRIAL_PAUSE: Duration = Duration::from_millis(50);
const NOT_AUTHORIZED: ReasonCode = ReasonCode(0x87);

kind_settings! {
    pub(super) struct MqttSettings {
        topic_prefix: Option<String>,
        client_id: Option<String>,
        protocol: Option<Protocol>,
    }
}

/// What a message asks of the broker.
#[derive(Clone, Copy, PartialEq)]
struct Mode {
    qos_1: bool,
    retain: bool,
}

/// What trials have shown about the broker. The arrays are in the order of [`Channel::ALL`].
struct FoundLimits {
    mode: Mode,
    /// The smallest output that it refused in every mode. Alerts are tried all the same.
    refused_bytes: [usize; 3],
    /// The largest output that it accepted. A larger one is sent alone, so that a hang-up can be blamed on it.
    accepted_bytes: [usize; 3],
    since: Instant,
}

impl FoundLimits {
    fn none() -> FoundLimits {
        let mode = Mode { qos_1: true, retain: true };
        FoundLimits { mode, refused_bytes: [usize::MAX; 3], accepted_bytes: [0; 3], since: Instant::now() }
    }
}

/// What became of one output.
enum Outcome {
    Delivered,
    /// With the cause and the cure.
    Refused(String),
    /// The connection ended before the answer.
    Unanswered,
}

pub(super) struct MqttPublisher {
    broker: Broker,
    session: Session,
    prefix: String,
    connection: Option<Connection>,
    limits: FoundLimits,
    accepted_alerts: u64,
}

impl Publisher for MqttPublisher {
    const KIND: &str = "mqtt";
    const DEFAULT_CHANNELS: &[Channel] = &[Channel::Alerts, Channel::Projections];
    type Settings = MqttSettings;

    fn new(common: &CommonSettings, own: MqttSettings, instance_id: &str) -> Result<MqttPublisher, SettingError> {
        let url = common.url.clone().unwrap_or_else(|| Secret::new("mqtt://127.0.0.1"));
        let (username, password) = (common.username.as_deref(), common.password.as_ref());
        let broker = Broker::new(&url, username, password, common.tls.as_ref(), own.protocol.unwrap_or_default())?;
        let prefix = own.topic_prefix.as_deref().unwrap_or("wearline").trim_end_matches('/').to_owned();
        if prefix.len() > 1000 || !topic::is_valid(&prefix) {
            return Err(SettingError::new(
                "topic_prefix",
                "use between 1 and 1,000 printable characters, without + or #",
            ));
        }
        let client_id = Session::client_id(own.client_id.as_deref(), [instance_id, "sink", common.name()])?;
        // The feed remembers what was delivered, so the broker need not keep a session.
        let session = Session { client_id, expiry: Duration::ZERO, payload_bytes: 0 };
        Ok(MqttPublisher { broker, session, prefix, connection: None, limits: FoundLimits::none(), accepted_alerts: 0 })
    }

    fn receiver(common: &CommonSettings, own: &MqttSettings) -> [String; 2] {
        [common.address(), serde_json::json!([common.username, own.topic_prefix]).to_string()]
    }

    async fn deliver(&mut self, queue: &mut VecDeque<Outgoing>, status: &mut SinkStatus) -> Result<(), DeliveryError> {
        if let Err(error) = self.try_to_deliver(queue, status).await {
            let needs_operator = matches!(error, ConnectionError::Refused(_));
            return Err(DeliveryError::new(format!("cannot publish to {}: {error}", self.broker), needs_operator));
        }
        let Some(alert) = queue.front() else { return Ok(()) };
        let problem = format!(
            "{} hangs up on an alert of {:?}; check its access rules and its limit on packets",
            self.broker, alert.key
        );
        Err(DeliveryError { wants_more: true, ..DeliveryError::new(problem, true) })
    }

    async fn close(self) {
        if let Some(connection) = self.connection {
            connection.close().await;
        }
    }
}

impl MqttPublisher {
    /// Leaves in `queue` the alerts that the broker hangs up on, as long as it may be doing that to every alert.
    async fn try_to_deliver(
        &mut self,
        queue: &mut VecDeque<Outgoing>,
        status: &mut SinkStatus,
    ) -> Result<(), ConnectionError> {
        if queue.is_empty() {
            // Pings when that is due, and notices a broker that has gone.
            let mut connection = self.connect().await?;
            timeout(Duration::from_millis(1), connection.wait(true)).await.unwrap_or(Ok(()))?;
            while connection.incoming()?.is_some() {}
            connection.flush().await?;
            self.connection = Some(connection);
        }
        if self.limits.since.elapsed() > LIMITS_LIFETIME {
            self.limits = FoundLimits::none();
        }
        // The outputs before `start` are alerts that the broker hangs up on.
        let mut start = 0;
        while start < queue.len() {
            let accepted_alerts = self.accepted_alerts;
            let is_known = |it: &&Outgoing| it.json.len() <= self.limits.accepted_bytes[it.channel as usize];
            let count = queue.range(start..).take(MAX_IN_FLIGHT).take_while(is_known).count().max(1);
            let outputs: Vec<_> = queue.range(start..start + count).collect();
            let mut outcomes = self.send(&outputs, self.limits.mode, 0, Some(status)).await?;
            if let [Outcome::Unanswered] = outcomes[..] {
                outcomes = vec![self.find_cause(outputs[0], status).await?];
            } else if outcomes.iter().any(|outcome| matches!(outcome, Outcome::Unanswered)) {
                self.limits.accepted_bytes = [0; 3];
                sleep(TRIAL_PAUSE).await;
            }
            if let [Outcome::Unanswered] = outcomes[..] {
                let is_first_refusal = queue[start].refused_after.replace(accepted_alerts).is_none();
                if is_first_refusal {
                    return Ok(());
                }
                // One alert has shown that nothing has changed. Only those that were never tried can tell more.
                let is_in_doubt = |it: &&Outgoing| it.refused_after == Some(accepted_alerts);
                start += queue.range(start..).take_while(is_in_doubt).count();
                continue;
            }
            self.remove_answered(queue, start, outcomes, status);
            if self.accepted_alerts > accepted_alerts {
                start = 0;
            }
        }
        Ok(())
    }

    fn remove_answered(
        &mut self,
        queue: &mut VecDeque<Outgoing>,
        mut index: usize,
        outcomes: Vec<Outcome>,
        status: &mut SinkStatus,
    ) {
        for outcome in outcomes {
            let output = &queue[index];
            match outcome {
                Outcome::Delivered => {
                    let largest = &mut self.limits.accepted_bytes[output.channel as usize];
                    *largest = output.json.len().max(*largest);
                    self.accepted_alerts += u64::from(output.channel == Channel::Alerts);
                    status.delivered();
                }
                Outcome::Refused(why) => status.skipped(output, &format!("{} refuses it: {why}", self.broker)),
                Outcome::Unanswered => {
                    index += 1;
                    continue;
                }
            }
            queue.remove(index);
        }
    }

    /// Sends an output that the broker hung up on in each mode, the best first.
    async fn find_cause(&mut self, output: &Outgoing, status: &SinkStatus) -> Result<Outcome, ConnectionError> {
        let usual = Mode { retain: self.limits.mode.retain && is_retained(output), ..self.limits.mode };
        let modes = [(true, true), (true, false), (false, true), (false, false)];
        let modes = modes.into_iter().map(|(qos_1, retain)| Mode { qos_1, retain });
        for mode in modes.filter(|mode| (usual.qos_1 || !mode.qos_1) && (usual.retain || !mode.retain)) {
            let outcome = self.try_mode(output, mode, usual).await?;
            if matches!(outcome, Outcome::Unanswered) {
                continue;
            }
            // A connection that only happens to work again must not be taken for a limit of the broker.
            if mode != usual && matches!(self.try_mode(output, usual, usual).await?, Outcome::Unanswered) {
                let retain = if is_retained(output) { mode.retain } else { self.limits.mode.retain };
                self.limits.mode = Mode { retain, ..mode };
                self.report_downgrades(mode, is_retained(output), status);
            }
            return Ok(outcome);
        }
        // A broker that has gone is no reason to give anything up.
        self.connection = Some(self.connect().await?);
        let (bytes, channel) = (output.json.len(), output.channel as usize);
        if output.channel != Channel::Alerts {
            if bytes > self.limits.accepted_bytes[channel] {
                self.limits.refused_bytes[channel] = bytes;
            }
        } else if output.refused_after.is_none_or(|accepted| accepted == self.accepted_alerts) {
            // An alert is given up only if the broker has taken another one between two refusals.
            return Ok(Outcome::Unanswered);
        }
        Ok(Outcome::Refused(hang_up_cause(bytes)))
    }

    async fn try_mode(&mut self, output: &Outgoing, mode: Mode, usual: Mode) -> Result<Outcome, ConnectionError> {
        sleep(TRIAL_PAUSE).await;
        // QoS 0 saves the two bytes of the packet id, which must not be what lets the packet pass.
        let padding = if usual.qos_1 && !mode.qos_1 { 2 } else { 0 };
        Ok(self.send(&[output], mode, padding, None).await?.pop().unwrap_or(Outcome::Unanswered))
    }

    /// Takes the connection, so that an error drops it and the retry starts with no message in flight.
    async fn connect(&mut self) -> Result<Connection, ConnectionError> {
        match self.connection.take() {
            Some(connection) => Ok(connection),
            None => Connection::open(&self.broker, &self.session).await,
        }
    }

    /// Publishes as many of `outputs` as the broker allows at once, each with `padding` spaces, and waits for the answers.
    /// A trial has no `status`, since its mode says nothing about the broker yet.
    async fn send(
        &mut self,
        outputs: &[&Outgoing],
        mode: Mode,
        padding: usize,
        status: Option<&SinkStatus>,
    ) -> Result<Vec<Outcome>, ConnectionError> {
        let mut connection = self.connect().await?;
        let broker = connection.capabilities();
        let mode = Mode { qos_1: mode.qos_1 && broker.qos_1_available, retain: mode.retain && broker.retain_available };
        let (mut outcomes, mut ids) = (Vec::new(), BTreeMap::new());
        for (index, output) in outputs.iter().take(broker.in_flight).enumerate() {
            let topic = format!("{}/{}/{}", self.prefix, output.channel, topic::level(&output.key));
            if FRAMING_BYTES + topic.len() + output.json.len() > broker.packet_bytes {
                let why = format!("it takes packets of at most {} bytes; raise that limit", broker.packet_bytes);
                outcomes.push(Outcome::Refused(why));
                continue;
            }
            if output.json.len() >= self.limits.refused_bytes[output.channel as usize] {
                outcomes.push(Outcome::Refused(hang_up_cause(self.limits.refused_bytes[output.channel as usize])));
                continue;
            }
            outcomes.push(Outcome::Unanswered);
            let payload = Bytes::from([&output.json[..], &b"  "[..padding]].concat());
            match (mode.qos_1, mode.retain && is_retained(output)) {
                (true, retain) => drop(ids.insert(connection.publish(&topic, payload, retain), index)),
                (false, true) => connection.retain_unacknowledged(&topic, payload),
                (false, false) => connection.publish_unacknowledged(&topic, payload),
            }
        }
        if !mode.qos_1 {
            connection.ping();
        }
        let answers = timeout(ANSWER_TIMEOUT, read_answers(&mut connection, outputs, ids, mode, &mut outcomes)).await;
        match answers.map_err(|_| ConnectionError::Unavailable("it does not acknowledge our messages".into()))? {
            Ok(()) => self.connection = Some(connection),
            Err(ConnectionError::Unavailable(_)) => {}
            Err(refused) => return Err(refused),
        }
        let delivered = outputs.iter().zip(&outcomes).filter(|(_, outcome)| matches!(outcome, Outcome::Delivered));
        if let Some(any_retained) = delivered.map(|(output, _)| is_retained(output)).max()
            && let Some(status) = status
        {
            self.report_downgrades(mode, any_retained, status);
        }
        Ok(outcomes)
    }

    fn report_downgrades(&self, mode: Mode, wanted_retain: bool, status: &SinkStatus) {
        let broker = &self.broker;
        if !mode.qos_1 {
            let effect = "outputs are sent at QoS 0 and can be lost on their way to a subscriber";
            status.notice("qos_downgraded", &format!("{broker} refuses QoS 1, so {effect}. Allow QoS 1 on the broker"));
        }
        if wanted_retain && !mode.retain {
            let effect = "a new subscriber sees a machine only at its next projection";
            let message = format!("{broker} refuses retained messages, so {effect}. Allow them on the broker");
            status.notice("retain_unavailable", &message);
        }
    }
}

fn is_retained(output: &Outgoing) -> bool {
    output.channel == Channel::Projections
}

fn hang_up_cause(bytes: usize) -> String {
    format!("it hangs up on an output of {bytes} bytes; check its limit on packets, and its access rules")
}

/// `ids` gives each packet's index in `outputs` and `outcomes`. At QoS 0, the answer to a ping stands for them all.
async fn read_answers(
    connection: &mut Connection,
    outputs: &[&Outgoing],
    mut ids: BTreeMap<u16, usize>,
    mode: Mode,
    outcomes: &mut [Outcome],
) -> Result<(), ConnectionError> {
    while !ids.is_empty() || (!mode.qos_1 && connection.awaits_ping()) {
        connection.flush().await?;
        connection.wait(true).await?;
        while let Some(incoming) = connection.incoming()? {
            let Incoming::Acknowledged { id, reason } = incoming else { continue };
            let Some(index) = ids.remove(&id) else { continue };
            // Alerts wait until the access rules are fixed. Other outputs must not hold them up meanwhile.
            let is_forbidden = reason == NOT_AUTHORIZED && outputs[index].channel != Channel::Alerts;
            outcomes[index] = match reason {
                _ if reason.is_message_error() || is_forbidden => Outcome::Refused(reason.to_string()),
                _ if reason.is_failure() => return Err(ConnectionError::Refused(reason.to_string())),
                _ => Outcome::Delivered,
            };
        }
    }
    for outcome in outcomes.iter_mut().filter(|outcome| matches!(outcome, Outcome::Unanswered)) {
        *outcome = Outcome::Delivered;
    }
    Ok(())
}
