//! Which topics a source wants, and what its persistent session was subscribed to in the previous run.

use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use wearline_mqtt::topic;

/// A source on `#` must not read the outputs of a sink on the same broker as events.
const OWN_OUTPUTS: [&str; 3] = ["wearline/alerts/", "wearline/projections/", "wearline/rejects/"];

pub(super) fn wanted(filters: &[String], name: &[u8]) -> bool {
    filters.iter().any(|filter| topic::matches(filter, name))
        && !OWN_OUTPUTS.iter().any(|prefix| name.starts_with(prefix.as_bytes()))
}

#[derive(Serialize, Deserialize)]
struct SavedSubscriptions {
    version: u32,
    filters: Vec<String>,
}

/// MQTT has no way to ask a broker what a session is subscribed to, or whether there should have been a session.
///
/// Without this file nothing is lost: the broker goes on sending old topics, and they are dropped on arrival.
pub(super) struct SubscriptionsFile(pub PathBuf);

impl SubscriptionsFile {
    const VERSION: u32 = 1;

    pub(super) fn read(&self) -> Option<Vec<String>> {
        let saved: SavedSubscriptions = serde_json::from_slice(&std::fs::read(&self.0).ok()?).ok()?;
        let usable = saved.filters.iter().all(|filter| topic::check_filter(filter).is_ok());
        (saved.version == Self::VERSION && usable).then_some(saved.filters)
    }

    pub(super) fn write(&self, filters: &[String]) -> io::Result<()> {
        self.0.parent().map(std::fs::create_dir_all).transpose()?;
        let unfinished = self.0.with_extension("tmp");
        std::fs::write(
            &unfinished,
            serde_json::to_vec(&SavedSubscriptions { version: Self::VERSION, filters: filters.to_vec() })?,
        )?;
        std::fs::rename(unfinished, &self.0)
    }
}
