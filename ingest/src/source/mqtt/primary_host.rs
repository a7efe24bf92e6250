//! The STATE messages of a Sparkplug 3.0 primary host. Edge nodes buffer their data while it is offline.

use std::time::SystemTime;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use wearline_mqtt::{Connection, ConnectionError, ReceivedMessage, Will};
use wearline_schemas::Time;

#[derive(Serialize, Deserialize)]
struct State {
    online: bool,
    /// In milliseconds since 1970. A node ignores a STATE that is older than the last one that it saw.
    timestamp: i64,
}

pub(super) struct PrimaryHost {
    pub topic: String,
    /// That of the current connection's will.
    timestamp: i64,
    is_online: bool,
}

impl PrimaryHost {
    pub(super) fn new(host_id: &str) -> PrimaryHost {
        PrimaryHost { topic: format!("spBv1.0/STATE/{host_id}"), timestamp: now_millis(), is_online: false }
    }

    /// The will for a new connection, whose other STATE messages will bear the same timestamp.
    pub(super) fn next_will(&mut self) -> Will {
        (self.timestamp, self.is_online) = (now_millis().max(self.timestamp + 1), false);
        Will { topic: self.topic.clone(), payload: self.payload(false) }
    }

    pub(super) fn payload(&self, online: bool) -> Bytes {
        serde_json::to_vec(&State { online, timestamp: self.timestamp }).expect("a flag and a number").into()
    }

    pub(super) fn announce(&mut self, connection: &mut Connection, online: bool) {
        self.is_online = online;
        connection.publish(&self.topic, self.payload(online), true);
    }

    /// Corrects a message that says that we are offline, such as the late will of an earlier connection.
    pub(super) fn observe(
        &mut self,
        message: &ReceivedMessage,
        connection: &mut Connection,
    ) -> Result<(), ConnectionError> {
        if !self.is_online || message.retained || message.topic != self.topic {
            return Ok(());
        }
        match serde_json::from_slice(&message.payload) {
            // Nodes would ignore our older timestamp, and only a new connection can have a new one.
            Ok(State { online: false, timestamp }) if timestamp > self.timestamp => Err(ConnectionError::Unavailable(
                format!("another client declared {} offline; give each host its own `sparkplug_host_id`", self.topic),
            )),
            Ok(State { online: false, .. }) => {
                self.announce(connection, true);
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

fn now_millis() -> i64 {
    Time::from(SystemTime::now()).micros() / 1_000
}
