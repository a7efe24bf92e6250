//! The MQTT sink.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::timeout;
use wearline_common::Secret;
use wearline_mqtt::{Broker, Connection, ConnectionError, Incoming, Protocol, Session, topic};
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

kind_settings! {
    pub(super) struct MqttSettings {
        topic_prefix: Option<String>,
        client_id: Option<String>,
        protocol: Option<Protocol>,
    }
}

pub(super) struct MqttPublisher {
    broker: Broker,
    session: Session,
    prefix: String,
    connection: Option<Connection>,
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
        Ok(MqttPublisher { broker, session, prefix, connection: None })
    }

    async fn deliver(&mut self, queue: &mut VecDeque<Outgoing>, status: &mut SinkStatus) -> Result<(), DeliveryError> {
        self.try_to_deliver(queue, status).await.map_err(|error| {
            DeliveryError::new(
                format!("cannot publish to {}: {error}", self.broker),
                matches!(error, ConnectionError::Refused(_)),
            )
        })
    }

    async fn close(self) {
        if let Some(connection) = self.connection {
            connection.close().await;
        }
    }
}

impl MqttPublisher {
    /// An error drops the connection, so that the retry starts with no message in flight.
    async fn try_to_deliver(
        &mut self,
        queue: &mut VecDeque<Outgoing>,
        status: &mut SinkStatus,
    ) -> Result<(), ConnectionError> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.broker, &self.session).await?,
        };
        if queue.is_empty() {
            // Pings when that is due, and notices a broker that has gone.
            timeout(Duration::from_millis(1), connection.wait(true)).await.unwrap_or(Ok(()))?;
            while connection.incoming()?.is_some() {}
            connection.flush().await?;
        }
        while !queue.is_empty() {
            let count = queue.len().min(connection.capabilities().in_flight).min(MAX_IN_FLIGHT);
            let timed_out = |_| ConnectionError::Unavailable("it does not acknowledge our messages".into());
            let round = self.publish(&mut connection, queue.iter().take(count));
            let refusals = timeout(ANSWER_TIMEOUT, round).await.map_err(timed_out)??;
            for (index, output) in queue.drain(..count).enumerate() {
                match refusals.get(&index) {
                    Some(why) => status.skipped(&output, &format!("{} refuses it: {why}", self.broker)),
                    None => status.delivered(),
                }
            }
        }
        self.connection = Some(connection);
        Ok(())
    }

    /// Publishes and waits for every answer. Returns, by their index, why some outputs can never be delivered.
    async fn publish(
        &self,
        connection: &mut Connection,
        outputs: impl Iterator<Item = &Outgoing>,
    ) -> Result<BTreeMap<usize, String>, ConnectionError> {
        let (mut unanswered, mut refusals) = (BTreeMap::new(), BTreeMap::new());
        for (index, output) in outputs.enumerate() {
            let topic = format!("{}/{}/{}", self.prefix, output.channel, topic::level(&output.key));
            let max_bytes = connection.capabilities().packet_bytes;
            if FRAMING_BYTES + topic.len() + output.json.len() > max_bytes {
                refusals.insert(index, format!("it takes packets of at most {max_bytes} bytes; raise that limit"));
                continue;
            }
            let retain = output.channel == Channel::Projections;
            unanswered.insert(connection.publish(&topic, Bytes::copy_from_slice(&output.json), retain), index);
        }
        while !unanswered.is_empty() {
            connection.flush().await?;
            connection.wait(true).await?;
            while let Some(incoming) = connection.incoming()? {
                let Incoming::Acknowledged { id, reason } = incoming else { continue };
                match unanswered.remove(&id) {
                    Some(index) if reason.is_message_error() => drop(refusals.insert(index, reason.to_string())),
                    Some(_) if reason.is_failure() => return Err(ConnectionError::Refused(reason.to_string())),
                    _ => {}
                }
            }
        }
        Ok(refusals)
    }
}
