//! Sources, decoders and mappings: bytes in, events or rejects out. It knows nothing of the models.
//!
//! - [`decode_own`] reads Wearline's own JSON, which is also what the log holds.
//! - A [`Decoder`] reads one source's messages (JSON, Avro or Sparkplug B) through its [`Mapping`]s.
//! - [`files`] reads history files through theirs.
//! - [`source`] runs the live sources, which feed decoders and append to the log.

mod avro;
mod decoder;
mod event;
pub mod files;
mod guard;
mod json;
mod mapping;
mod own;
mod problem;
pub mod registry;
#[cfg(feature = "sources")]
pub mod source;
mod sparkplug;
mod unmatched;
mod value;

pub use decoder::{Decoder, DecoderOptions, Message, Reply};
pub use guard::panic_is_caught;
pub use mapping::Mapping;
pub use own::{DecodeContext, decode_own};
pub use problem::Origin;
pub use unmatched::{Unmatched, UnmatchedEntry};
