//! Gives running sources other mappings, without touching their connections.

use std::collections::BTreeMap;

use tokio::sync::watch;

use crate::{DecodeContext, Mapping};

/// What a source's decoder is made from.
#[derive(Clone)]
pub(super) struct DecoderSettings {
    pub mappings: Vec<Mapping>,
    pub context: DecodeContext,
}

/// Reaches the decoder of each running source. It keeps none of them alive.
#[derive(Clone, Default)]
pub struct SourceDecoders(BTreeMap<String, watch::Sender<DecoderSettings>>);

impl SourceDecoders {
    pub(super) fn add(&mut self, source: &str, settings: DecoderSettings) -> watch::Receiver<DecoderSettings> {
        let (sender, receiver) = watch::channel(settings);
        self.0.insert(source.to_owned(), sender);
        receiver
    }

    /// Applies to every message that the source has not yet decoded. With no `mappings`, it keeps those that it has.
    ///
    /// The mappings must have been through [`prepare`](super::prepare), in a source of the same kind.
    /// `limits.payload_bytes` must be as at the start, since the connections have sized their buffers by it.
    pub fn reload(&self, source: &str, mappings: Option<&[Mapping]>, context: &DecodeContext) {
        let Some(sender) = self.0.get(source) else { return };
        sender.send_if_modified(|present| {
            let mappings = mappings.unwrap_or(&present.mappings);
            let is_changed = mappings != present.mappings
                || context.timezone != present.context.timezone
                || context.limits != present.context.limits;
            *present = DecoderSettings { mappings: mappings.to_vec(), context: context.clone() };
            is_changed
        });
    }
}
