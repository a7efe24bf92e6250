//! Live sources. Each kind implements [`Source`] in a module of its own, and is listed in `built_in_kinds`.
//!
//! A source submits what arrives to its [`Pipeline`], which decodes it and appends it to the log. The source
//! acknowledges it only after that, so delivery is at least once. The processor deduplicates events by their content.

mod arrival;
mod context;
mod deserialize;
#[cfg(feature = "kafka")]
mod kafka;
mod kind;
#[cfg(feature = "mqtt")]
mod mqtt;
mod pipeline;
mod queue;
mod reload;
mod settings;
mod status;

use serde::de::MapAccess;
use wearline_common::Unavailable;

pub use self::context::{KafkaCluster, RunningSources, STOP_TIMEOUT, SourceContext};
use self::deserialize::KeyReader;
pub use self::kind::{CloneSource, InputFormat, Source, StartError};
pub use self::pipeline::Pipeline;
pub use self::queue::{InFlight, MqttPacket, RawMessage, RecordMetadata};
pub use self::reload::SourceDecoders;
pub use self::settings::{SourceSettings, prepare};
pub use self::status::{Component, SourceStatus};
pub use crate::tags::{TagSample, TagValue};

/// The kind of a `[[source]]` that names none.
const DEFAULT_KIND: &str = "mqtt";

/// One source of each kind in this build, with no keys set. A new kind is one more line here.
fn built_in_kinds<'de, M: MapAccess<'de>>() -> Vec<Box<dyn KeyReader<'de, M>>> {
    vec![
        #[cfg(feature = "mqtt")]
        Box::new(mqtt::MqttSource::default()),
        #[cfg(feature = "kafka")]
        Box::new(kafka::KafkaSource::default()),
    ]
}

/// Starts sources that have been through [`prepare`]. It must be called inside a tokio runtime.
///
/// An unreachable broker is not an error: its source keeps trying, and says so in [`SourceContext::health`].
pub fn start(sources: &[SourceSettings], context: SourceContext) -> Result<RunningSources, Unavailable> {
    let mut running = RunningSources::default();
    for settings in sources {
        Pipeline::start(settings, &context, &mut running.decoders)
            .and_then(|pipeline| settings.source.start(pipeline, &context, &mut running))
            .map_err(|error| Unavailable(format!("source {}: {error}", settings.name())))?;
    }
    Ok(running)
}
