//! Confluent's schema registry, which holds the schemas of Avro messages. The client needs the feature `registry`.

#[cfg(feature = "registry")]
mod client;

#[cfg(feature = "registry")]
pub use client::{Registry, RegistrySettings};

/// A schema as the registry holds it.
pub(crate) struct RegisteredSchema {
    /// `AVRO`, `JSON` or `PROTOBUF`.
    pub kind: String,
    /// The schemas that it refers to, and then the schema itself.
    pub texts: Vec<String>,
}

/// This build has no client, so no value of this type exists and every `Option<Registry>` is `None`.
#[cfg(not(feature = "registry"))]
#[derive(Clone)]
pub enum Registry {}

#[cfg(not(feature = "registry"))]
impl Registry {
    pub(crate) fn schema_by_id(&self, _: u32) -> Result<Option<RegisteredSchema>, wearline_common::Unavailable> {
        match *self {}
    }
}
