//! Where outputs and events go: the publishers, the Parquet archive, and the encodings of outputs.
//!
//! The cargo features `mqtt`, `webhook` and `s3` are on by default. Without them the crate links no network client and
//! no TLS library, and still reads and writes an archive in a folder.

pub mod archive;
mod avro;
pub mod encode;
// A build that leaves out a publisher does not use all that this module offers to publishers.
#[cfg_attr(not(all(feature = "mqtt", feature = "webhook")), allow(dead_code, unused_imports, unused_macros))]
pub mod publish;
