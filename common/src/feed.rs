//! Committed outputs as a sink sees them.

use std::time::Duration;

use wearline_schemas::Channel;

use crate::Unavailable;

/// A feed returns no more outputs of one channel at a time, except for the latest projections of a backlog.
pub const MAX_READ_OUTPUTS: usize = 200;
/// A feed stops adding outputs of one channel to a read once they take this much.
pub const MAX_READ_BYTES: usize = 1 << 20;

/// A sink as a backend sees it: what it wants, and how to recognise it after the settings have changed.
#[derive(Clone, Debug, Default)]
pub struct Subscription {
    /// The sink's name in logs and metrics.
    pub name: String,
    /// Whether the settings give the name. A default name changes when other sinks come and go.
    pub is_named: bool,
    /// The `kind` of the settings.
    pub kind: &'static str,
    /// Hashes of its settings, each of fewer than the one before. The last is of the address alone. They are stored.
    pub fingerprints: Vec<String>,
    /// A hash of its filters alone. It is stored.
    pub filters: String,
    /// The outputs that it gets.
    pub channels: Vec<Channel>,
}

/// One encoded [`Output`](wearline_schemas::Output), as JSON or Avro.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Published {
    /// The kind of output.
    pub channel: Channel,
    /// The machine, or a reject's source.
    pub key: String,
    /// The encoded output.
    pub payload: Vec<u8>,
}

/// One sink's position in the committed outputs. Its calls block, so it belongs on a plain thread.
pub trait Feed: Send {
    /// The next outputs, in order for each machine and channel. Empty if none came within `wait`.
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable>;

    /// Marks all that `next` returned as delivered. Whatever is not confirmed comes again after a restart.
    fn confirm(&mut self) -> Result<(), Unavailable>;

    /// Says that the receiver is down. Of the projections that wait for it, only each machine's latest is then needed.
    fn report_outage(&mut self) {}
}
