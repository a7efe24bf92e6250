//! Sends simulated events to an MQTT broker.

use std::process;
use std::time::{Duration, SystemTime};

use anyhow::anyhow;
use bytes::Bytes;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use wearline_mqtt::{Broker, Connection, ConnectionError, Incoming, Session};
use wearline_schemas::Time;

use super::EventWriter;

/// The most unacknowledged messages, unless the broker allows fewer.
const MAX_IN_FLIGHT: usize = 1000;

/// Publishes messages at QoS 1 on `<topic>/<machine>`.
pub struct MqttWriter {
    runtime: Runtime,
    tracked: TrackedConnection,
    broker: Broker,
    topic: String,
}

/// A connection with its count of unacknowledged messages.
struct TrackedConnection {
    connection: Connection,
    in_flight: usize,
}

impl MqttWriter {
    /// Opens a new session, which ends with the connection. `topic` is the prefix before the machine's name.
    pub fn connect(broker: Broker, topic: &str) -> anyhow::Result<MqttWriter> {
        // Containers all have the same process id, and a broker drops the older of two clients with one id.
        let client_id = format!("wearline-simulate-{}-{}", process::id(), Time::from(SystemTime::now()).micros());
        let session = Session { client_id, expiry: Duration::ZERO, payload_bytes: 1024 };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connection =
            runtime.block_on(Connection::open(&broker, &session)).map_err(|error| publish_error(&broker, &error))?;
        Ok(MqttWriter {
            runtime,
            tracked: TrackedConnection { connection, in_flight: 0 },
            broker,
            topic: topic.to_owned(),
        })
    }

    fn drain_to(&mut self, in_flight: usize) -> anyhow::Result<()> {
        let drained = self.runtime.block_on(self.tracked.serve_while(|tracked| tracked.in_flight > in_flight));
        drained.map_err(|error| publish_error(&self.broker, &error))
    }
}

fn publish_error(broker: &Broker, error: &ConnectionError) -> anyhow::Error {
    anyhow!("cannot publish to {broker}: {error}")
}

impl TrackedConnection {
    /// Writes queued messages, reads acknowledgements and keeps the connection alive, while `condition` holds.
    async fn serve_while(&mut self, condition: impl Fn(&TrackedConnection) -> bool) -> Result<(), ConnectionError> {
        while condition(self) {
            self.connection.flush().await?;
            self.receive_acknowledgements().await?;
        }
        Ok(())
    }

    /// Cancel-safe: a timeout loses no acknowledgement.
    async fn receive_acknowledgements(&mut self) -> Result<(), ConnectionError> {
        self.connection.wait(true).await?;
        while let Some(incoming) = self.connection.incoming()? {
            match incoming {
                Incoming::Acknowledged { reason, .. } if reason.is_failure() => {
                    return Err(ConnectionError::Refused(format!("the broker refused a message: {reason}")));
                }
                Incoming::Acknowledged { .. } => self.in_flight = self.in_flight.saturating_sub(1),
                Incoming::Message(_) | Incoming::Subscribed { .. } => {}
            }
        }
        Ok(())
    }

    async fn serve_for(&mut self, duration: Duration) -> Result<(), ConnectionError> {
        let started = tokio::time::Instant::now();
        while let Some(rest) = duration.checked_sub(started.elapsed()) {
            self.connection.flush().await?;
            timeout(rest, self.receive_acknowledgements()).await.unwrap_or(Ok(()))?;
        }
        Ok(())
    }
}

impl EventWriter for MqttWriter {
    fn send(&mut self, machine: &str, lines: &[u8], _events: usize) -> anyhow::Result<()> {
        let window = self.tracked.connection.capabilities().in_flight.clamp(1, MAX_IN_FLIGHT);
        if self.tracked.in_flight >= window {
            self.drain_to(window / 2)?;
        }
        self.tracked.connection.publish(&format!("{}/{machine}", self.topic), Bytes::copy_from_slice(lines), false);
        self.tracked.in_flight += 1;
        Ok(())
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.runtime.block_on(self.tracked.serve_for(duration)).map_err(|error| publish_error(&self.broker, &error))
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        self.drain_to(0)
    }
}
