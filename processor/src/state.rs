//! A machine's saved form: a signature, a version, the fields in postcard's encoding, and a checksum of all that.

use serde::Serialize;

use crate::seen::mark;
use crate::{Machine, Plant};

const SIGNATURE: &[u8; 4] = b"WLst";
/// Any change to a saved field needs a new version, and a way to read the older ones.
const VERSION: u16 = 1;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StateError {
    #[error("the saved state has version {0} and this release reads up to version {VERSION}; run the newer release")]
    Newer(u16),
    #[error("the saved state is damaged ({0}); restore it from a backup")]
    Damaged(&'static str),
}

impl Machine {
    /// Appends the machine's saved form.
    pub fn save(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(SIGNATURE);
        out.extend_from_slice(&VERSION.to_le_bytes());
        *out = to_bytes(self, std::mem::take(out));
        out.extend_from_slice(&mark(&[&out[start..]]).to_le_bytes());
    }

    /// The settings may differ from those under which it was saved. History and open alerts are kept.
    pub fn load(bytes: &[u8], plant: &Plant) -> Result<Machine, StateError> {
        const CUT_SHORT: StateError = StateError::Damaged("it is cut short");
        let (checked, checksum) = bytes.split_last_chunk().ok_or(CUT_SHORT)?;
        let versioned = checked.strip_prefix(SIGNATURE).ok_or(StateError::Damaged("it is not a machine's state"))?;
        let (version, fields) = versioned.split_first_chunk().ok_or(CUT_SHORT)?;
        let version = u16::from_le_bytes(*version);
        if version > VERSION {
            return Err(StateError::Newer(version));
        }
        if mark(&[checked]) != u64::from_le_bytes(*checksum) {
            return Err(StateError::Damaged("its checksum is wrong"));
        }
        let Ok((mut machine, [])) = postcard::take_from_bytes::<Machine>(fields) else {
            return Err(StateError::Damaged("its fields cannot be read"));
        };
        machine.bind(plant);
        Ok(machine)
    }
}

pub(crate) fn to_bytes(value: &impl Serialize, out: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, out).expect("every list has a known length, and a vector never fills")
}
