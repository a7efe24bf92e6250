//! Tests of the ingest crate through its exports.

mod avro;
mod binary_files;
mod calibration;
mod custom_source;
mod limits;
mod mappings;
mod own_events;
mod public_data;
mod signals;
mod source;
mod sparkplug;
mod support;
mod tasks;
mod text_files;
