//! An output on its way to a publisher.

use std::cell::OnceCell;

use wearline_common::feed::Published;
use wearline_schemas::{Channel, Output};

use crate::encode::{self, DecodeError};

/// One output, both as JSON and as an [`Output`].
pub(super) struct Outgoing {
    pub channel: Channel,
    /// The machine, or a reject's source.
    pub key: String,
    /// The bytes that were committed, so the same at every redelivery.
    pub json: Vec<u8>,
    /// For a publisher's own use: how many alerts the receiver had accepted when it first refused this one.
    pub refused_after: Option<u64>,
    decoded: OnceCell<Result<Output, DecodeError>>,
}

impl Outgoing {
    /// The payload must be JSON.
    pub(super) fn new(Published { channel, key, payload }: Published) -> Outgoing {
        Outgoing { channel, key, json: payload, refused_after: None, decoded: OnceCell::new() }
    }

    /// Decodes on the first call only. It fails on a word that only a later release knows, such as a new rule.
    pub(super) fn output(&self) -> Result<&Output, &DecodeError> {
        self.decoded.get_or_init(|| encode::decode(self.channel, &self.json)).as_ref()
    }
}
