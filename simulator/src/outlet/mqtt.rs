//! Messages at QoS 1, on `<topic>/<machine>`.

use std::process;
use std::time::{Duration, SystemTime};

use anyhow::anyhow;
use bytes::Bytes;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use wearline_mqtt::{Broker, Connection, Error, Incoming, Session};
use wearline_schemas::Time;

use super::Outlet;

/// Messages that may wait for their acknowledgement, unless the broker asks for fewer.
const MOST_IN_FLIGHT: usize = 1000;

pub struct Mqtt {
    runtime: Runtime,
    link: Link,
    broker: Broker,
    topic: String,
}

struct Link {
    connection: Connection,
    in_flight: usize,
}

impl Mqtt {
    pub fn connect(broker: Broker, topic: &str) -> anyhow::Result<Mqtt> {
        // Containers all have the same process id, and a broker drops the older of two clients with one id.
        let client_id = format!("wearline-simulate-{}-{}", process::id(), Time::from(SystemTime::now()).micros());
        let session = Session { client_id, expiry: Duration::ZERO, payload_bytes: 1024 };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connection =
            runtime.block_on(Connection::open(&broker, &session)).map_err(|error| blame(&broker, &error))?;
        Ok(Mqtt { runtime, link: Link { connection, in_flight: 0 }, broker, topic: topic.to_owned() })
    }

    fn drain_to(&mut self, in_flight: usize) -> anyhow::Result<()> {
        let drained = self.runtime.block_on(self.link.serve_while(|link| link.in_flight > in_flight));
        drained.map_err(|error| blame(&self.broker, &error))
    }
}

fn blame(broker: &Broker, error: &Error) -> anyhow::Error {
    anyhow!("cannot publish to {broker}: {error}")
}

impl Link {
    /// Writes what is queued, takes acknowledgements and keeps the connection alive.
    async fn serve_while(&mut self, condition: impl Fn(&Link) -> bool) -> Result<(), Error> {
        while condition(self) {
            self.connection.flush().await?;
            self.take_answers().await?;
        }
        Ok(())
    }

    /// Cancelling it loses nothing.
    async fn take_answers(&mut self) -> Result<(), Error> {
        self.connection.wait(true).await?;
        while let Some(incoming) = self.connection.incoming()? {
            match incoming {
                Incoming::Acknowledged { reason, .. } if reason.is_failure() => {
                    return Err(Error::Refused(format!("the broker refused a message: {reason}")));
                }
                Incoming::Acknowledged { .. } => self.in_flight = self.in_flight.saturating_sub(1),
                Incoming::Message(_) | Incoming::Subscribed { .. } => {}
            }
        }
        Ok(())
    }

    async fn serve_for(&mut self, duration: Duration) -> Result<(), Error> {
        let started = tokio::time::Instant::now();
        while let Some(rest) = duration.checked_sub(started.elapsed()) {
            self.connection.flush().await?;
            timeout(rest, self.take_answers()).await.unwrap_or(Ok(()))?;
        }
        Ok(())
    }
}

impl Outlet for Mqtt {
    fn send(&mut self, machine: &str, lines: &[u8], _events: usize) -> anyhow::Result<()> {
        let window = self.link.connection.abilities().in_flight.clamp(1, MOST_IN_FLIGHT);
        if self.link.in_flight >= window {
            self.drain_to(window / 2)?;
        }
        self.link.connection.publish(&format!("{}/{machine}", self.topic), Bytes::copy_from_slice(lines), false);
        self.link.in_flight += 1;
        Ok(())
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.runtime.block_on(self.link.serve_for(duration)).map_err(|error| blame(&self.broker, &error))
    }

    fn settle(&mut self) -> anyhow::Result<()> {
        self.drain_to(0)
    }
}
