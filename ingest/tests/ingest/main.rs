//! Tests of the ingest crate through its exports.

mod avro;
mod binary_files;
mod calibration;
mod custom_source;
mod damaged_files;
mod folders;
mod hand_kept;
mod limits;
mod mappings;
mod own_events;
mod previews;
mod public_data;
mod sheets;
mod shorthand;
mod signals;
mod slips;
mod source;
mod sparkplug;
mod spellings;
mod support;
mod tasks;
mod text_files;
