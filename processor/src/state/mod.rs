//! A machine's saved form: a signature, a version, the fields, and a checksum of all that.
//!
//! Version 2 stores the live structs as CBOR with numbered fields. Names are not stored, so they are free to change.
//!
//! - To add a field, give it an unused number: `#[cbor(n(14), default)]`, or `#[n(14)]` for an `Option`. In older
//!   states it takes its default, and older releases skip it.
//! - To remove a field, delete it and never use its number again. To change its type or meaning, replace it.
//! - Structs are `#[cbor(map)]`, except small and numerous ones, which are `#[cbor(array)]` to save space. An older
//!   release cannot read an array from which any field but the last was removed.
//! - Raise [`VERSION`] only if an older release must refuse the state, for example because of a new enum variant.

mod version_1;

use crate::cbor;
use wearline_schemas::{Alert, Time};

use crate::hash::hash_parts;
use crate::machine::Machine;
use crate::plant::Plant;

const SIGNATURE: &[u8; 4] = b"WLst";
const VERSION: u16 = 2;

/// Why [`Machine::load`] refused a saved state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StateError {
    /// A later release wrote it, in this version of the format.
    #[error("the saved state has version {0} and this release reads up to version {VERSION}; run the newer release")]
    Newer(u16),
    /// The bytes are not what any release wrote. The text says which check failed.
    #[error("the saved state is damaged ({0}); restore it from a backup")]
    Damaged(&'static str),
}

impl Machine {
    /// Appends the machine's saved form, in the newest version.
    pub fn save(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(SIGNATURE);
        out.extend_from_slice(&VERSION.to_le_bytes());
        cbor::append(self, out);
        out.extend_from_slice(&hash_parts(&[&out[start..]]).to_le_bytes());
    }

    /// Reads what this or any earlier release saved. History and open alerts are kept even if the settings changed.
    pub fn load(bytes: &[u8], plant: &Plant) -> Result<Machine, StateError> {
        let mut machine = Machine::read(bytes)?;
        machine.bind(plant);
        Ok(machine)
    }

    /// The time of the newest event, and the open alerts. It runs no model, so it works where [`Machine::load`] panics.
    pub fn summary_of_saved(bytes: &[u8]) -> Result<(Option<Time>, Vec<Alert>), StateError> {
        Ok(Machine::read(bytes)?.summary())
    }

    pub(crate) fn read(bytes: &[u8]) -> Result<Machine, StateError> {
        const CUT_SHORT: StateError = StateError::Damaged("it is cut short");
        let (checked, checksum) = bytes.split_last_chunk().ok_or(CUT_SHORT)?;
        let versioned = checked.strip_prefix(SIGNATURE).ok_or(StateError::Damaged("it is not a machine's state"))?;
        let (version, fields) = versioned.split_first_chunk().ok_or(CUT_SHORT)?;
        let version = u16::from_le_bytes(*version);
        if version > VERSION {
            return Err(StateError::Newer(version));
        }
        if hash_parts(&[checked]) != u64::from_le_bytes(*checksum) {
            return Err(StateError::Damaged("its checksum is wrong"));
        }
        let machine = match version {
            0 => None,
            1 => version_1::convert(fields).and_then(|fields| decode(&fields)),
            _ => decode(fields),
        };
        machine.ok_or(StateError::Damaged("its fields cannot be read"))
    }
}

/// `None` if the bytes are not exactly one machine.
fn decode(fields: &[u8]) -> Option<Machine> {
    let mut decoder = minicbor::Decoder::new(fields);
    decoder.decode().ok().filter(|_| decoder.position() == fields.len())
}
