//! The hash by which two versions of an event are known to be the same.

use crate::Event;

impl Event<'_> {
    /// Hash of all that the sender gave, but for the machine's name, which may be an alias. It is stored, so it must
    /// not change for an event that an earlier release could read.
    pub fn content_hash(&self) -> u64 {
        let mut json = Vec::with_capacity(256);
        Event { machine: "", ..*self }.write_json(&mut json);
        twox_hash::XxHash3_64::oneshot(&json)
    }
}
