//! Tests of the sink crate through its exports.

mod publish;
