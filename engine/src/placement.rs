//! Which partition of the log a machine lives in.

/// One partition of the log, among those that hold machines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    /// Its number, from 0.
    pub partition: i32,
    /// Machines are spread over this many partitions. Any that were added later only forward events.
    pub partition_count: i32,
}

impl Placement {
    /// The one partition of the embedded backend.
    pub const SOLE: Placement = Placement { partition: 0, partition_count: 1 };

    /// Whether the machine named `key` belongs in this partition.
    pub fn holds(self, key: &str) -> bool {
        Placement::of(key, self.partition_count) == self.partition
    }

    /// Where Kafka's Java producer would put this key.
    pub fn of(key: &str, partition_count: i32) -> i32 {
        (murmur2(key.as_bytes()) & 0x7fff_ffff) as i32 % partition_count
    }
}

fn murmur2(bytes: &[u8]) -> u32 {
    const MIX: u32 = 0x5bd1_e995;
    let (words, tail) = bytes.as_chunks::<4>();
    let mut hash = words.iter().fold(0x9747_b28c ^ bytes.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(MIX);
        hash.wrapping_mul(MIX) ^ (word ^ (word >> 24)).wrapping_mul(MIX)
    });
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rev().fold(0, |word, byte| word << 8 | u32::from(*byte))).wrapping_mul(MIX);
    }
    hash = (hash ^ (hash >> 13)).wrapping_mul(MIX);
    hash ^ (hash >> 15)
}
