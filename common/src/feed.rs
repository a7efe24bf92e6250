//! Committed outputs as a sink sees them.

use std::time::Duration;

use wearline_schemas::Channel;

use crate::Unavailable;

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
    /// The next outputs, in order for each machine. Empty if none came within `wait`.
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable>;

    /// Marks all that `next` returned as delivered. Whatever is not confirmed comes again after a restart.
    fn confirm(&mut self) -> Result<(), Unavailable>;
}
