//! Writers that send simulated events to standard output, MQTT or Kafka.

mod kafka;
mod mqtt;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::thread;
use std::time::{Duration, Instant};

pub use kafka::KafkaWriter;
pub use mqtt::MqttWriter;

/// A buffered, blocking destination for simulated events.
pub trait EventWriter {
    /// Queues one record: `events` lines of JSON, all from one machine. It blocks while the queue is full.
    fn send(&mut self, machine: &str, lines: &[u8], events: usize) -> anyhow::Result<()>;

    /// Waits for `duration`. Queued records are still delivered meanwhile.
    fn pause(&mut self, duration: Duration) -> anyhow::Result<()>;

    /// Blocks until every record sent so far has been delivered.
    fn flush(&mut self) -> anyhow::Result<()>;
}

/// Prints events as JSON Lines.
pub struct StdoutWriter(BufWriter<StdoutLock<'static>>);

impl StdoutWriter {
    /// Locks standard output until the writer is dropped.
    pub fn new() -> StdoutWriter {
        StdoutWriter(BufWriter::with_capacity(64 * 1024, io::stdout().lock()))
    }
}

impl Default for StdoutWriter {
    fn default() -> StdoutWriter {
        StdoutWriter::new()
    }
}

impl EventWriter for StdoutWriter {
    fn send(&mut self, _machine: &str, lines: &[u8], _events: usize) -> anyhow::Result<()> {
        self.0.write_all(lines)?;
        Ok(self.0.write_all(b"\n")?)
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.flush().map(|()| thread::sleep(duration))
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        Ok(self.0.flush()?)
    }
}

/// Wraps another writer, counts its events, and optionally limits their rate.
pub struct RateLimitedWriter {
    writer: Box<dyn EventWriter>,
    events_per_second: Option<u32>,
    started: Instant,
    /// The number of events sent so far.
    pub events: u64,
}

impl RateLimitedWriter {
    /// Shorter sleeps would cost more than the events between them.
    const MIN_PAUSE: Duration = Duration::from_millis(2);

    /// The rate is an average since this call, and must not be 0. `None` means no limit.
    pub fn new(writer: Box<dyn EventWriter>, events_per_second: Option<u32>) -> RateLimitedWriter {
        RateLimitedWriter { writer, events_per_second, started: Instant::now(), events: 0 }
    }
}

impl EventWriter for RateLimitedWriter {
    fn send(&mut self, machine: &str, lines: &[u8], events: usize) -> anyhow::Result<()> {
        if let Some(rate) = self.events_per_second {
            let early = (Duration::from_secs(self.events) / rate).saturating_sub(self.started.elapsed());
            if early >= Self::MIN_PAUSE {
                self.writer.pause(early)?;
            }
        }
        self.events += events as u64;
        self.writer.send(machine, lines, events)
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.writer.pause(duration)
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        self.writer.flush()
    }
}
