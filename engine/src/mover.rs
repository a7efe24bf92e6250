//! What the engine needs of the job, to move machines to Kafka or to other partitions.

use crate::EngineError;
use crate::embedded::Embedded;
use crate::kafka::Kafka;

/// Its calls block, and come from the commit loop's thread before that loop starts.
pub trait Mover: Send {
    /// If not, the partitions stay as they are until a later start.
    fn may_add_partitions(&self) -> bool;

    /// Processes, saves and archives all that the database holds.
    fn drain_embedded(&mut self, embedded: Embedded) -> Result<(), EngineError>;

    /// The same for the partitions that this instance is given.
    fn drain_kafka(&mut self, kafka: Kafka) -> Result<(), EngineError>;

    /// The machine that a key of a shard's saved state belongs to, if any.
    fn machine_of<'a>(&self, key: &'a str) -> Option<&'a str>;

    /// For a key that belongs to no machine: the new value in a partition that gains machines from another one.
    /// `None` changes nothing.
    fn inherit(&self, key: &str, own: Option<&[u8]>, other: &[u8]) -> Option<Vec<u8>>;

    /// Turns a projection in JSON into the format of the topics. `None` if it cannot be read.
    fn encode_projection(&mut self, json: &[u8]) -> Result<Option<Vec<u8>>, EngineError>;
}
