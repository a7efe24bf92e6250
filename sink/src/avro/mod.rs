//! The small part of Avro that Wearline's own schemas use. The outputs and the archive share it.

mod datum;
mod types;

pub(crate) use datum::{AvroPut, DatumReader, Malformed, put_list, unzigzag, zigzag};
pub(crate) use types::{FieldType, RecordType, ValueType, parse_schema};
