//! Sources, decoders and mappings: bytes in, events or rejects out. It knows nothing of the models.
//!
//! - [`decode_own`] reads Wearline's own JSON, which is also what the log holds.
//! - A [`Decoder`] reads one source's messages (JSON, Avro or Sparkplug B) through its [`Mapping`]s.
//! - [`files`] reads history files through their mappings.
//! - [`guess`] drafts the mappings for a file or a payload.
//! - [`source`] runs the live sources, which feed decoders and append to the log.
//!
//! The features `mqtt` and `kafka` each add a kind of source, and `registry` adds the schema registry's client.

mod avro;
mod context;
mod decoder;
mod event;
pub mod files;
mod generations;
pub mod guess;
mod json;
mod mapping;
mod message;
mod notices;
mod own_events;
pub mod registry;
mod reject;
pub mod source;
mod sparkplug;
mod stamps;
mod tags;
mod unmatched;
mod value;

pub use context::DecodeContext;
pub use decoder::{Decoder, DecoderOptions};
pub use event::probe;
pub use mapping::Mapping;
pub use message::{Message, Reply};
pub use own_events::decode_own;
pub use reject::Origin;
pub use unmatched::{Unmatched, UnmatchedEntry};
