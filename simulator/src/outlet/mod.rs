//! Where simulated events go.

mod kafka;
mod mqtt;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::thread;
use std::time::{Duration, Instant};

pub use kafka::Kafka;
pub use mqtt::Mqtt;

pub trait Outlet {
    /// Takes one record: `events` lines of JSON, all of one machine. It waits while its queue is full.
    fn send(&mut self, machine: &str, lines: &[u8], events: usize) -> anyhow::Result<()>;

    /// Hands on what it holds back, and lets the time pass.
    fn pause(&mut self, duration: Duration) -> anyhow::Result<()>;

    /// Waits until everything sent so far has arrived.
    fn settle(&mut self) -> anyhow::Result<()>;
}

pub struct StandardOutput(BufWriter<StdoutLock<'static>>);

impl StandardOutput {
    pub fn new() -> StandardOutput {
        StandardOutput(BufWriter::with_capacity(64 * 1024, io::stdout().lock()))
    }
}

impl Outlet for StandardOutput {
    fn send(&mut self, _machine: &str, lines: &[u8], _events: usize) -> anyhow::Result<()> {
        self.0.write_all(lines)?;
        Ok(self.0.write_all(b"\n")?)
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.settle().map(|()| thread::sleep(duration))
    }

    fn settle(&mut self) -> anyhow::Result<()> {
        Ok(self.0.flush()?)
    }
}

/// Counts events, and holds them to a rate if it has one.
pub struct Paced {
    outlet: Box<dyn Outlet>,
    events_per_second: Option<u32>,
    started: Instant,
    pub events: u64,
}

impl Paced {
    /// Shorter sleeps would cost more than the events between them.
    const SHORTEST_PAUSE: Duration = Duration::from_millis(2);

    pub fn new(outlet: Box<dyn Outlet>, events_per_second: Option<u32>) -> Paced {
        Paced { outlet, events_per_second, started: Instant::now(), events: 0 }
    }
}

impl Outlet for Paced {
    fn send(&mut self, machine: &str, lines: &[u8], events: usize) -> anyhow::Result<()> {
        if let Some(rate) = self.events_per_second {
            let early = (Duration::from_secs(self.events) / rate).saturating_sub(self.started.elapsed());
            if early >= Self::SHORTEST_PAUSE {
                self.outlet.pause(early)?;
            }
        }
        self.events += events as u64;
        self.outlet.send(machine, lines, events)
    }

    fn pause(&mut self, duration: Duration) -> anyhow::Result<()> {
        self.outlet.pause(duration)
    }

    fn settle(&mut self) -> anyhow::Result<()> {
        self.outlet.settle()
    }
}
