//! Hashes that are stored or published, and so must be the same in every release.
//!
//! They cover a value's [`StableBytes`], which do not follow the layout of its type: a new field changes nothing
//! while it has its default. For the fields of release 1, the bytes are those of postcard.

mod history;
mod schema_types;

pub(crate) use history::HistoryHashes;

use twox_hash::XxHash3_64;

/// A hash that depends on the parts alone.
pub(crate) fn hash_parts(parts: &[&[u8]]) -> u64 {
    parts.iter().fold(0, |seed, part| XxHash3_64::oneshot_with_seed(seed, part))
}

pub(crate) fn stable_hash(value: &impl StableBytes) -> u64 {
    hash_parts(&[&stable_bytes(value, 256)])
}

pub(crate) fn stable_bytes(value: &impl StableBytes, capacity: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(capacity);
    value.write(&mut bytes);
    bytes
}

/// An encoding for hashing. It is never decoded.
pub(crate) trait StableBytes {
    fn write(&self, out: &mut Vec<u8>);
}

/// Implements [`StableBytes`] for a struct. It does not compile until every field is listed.
///
/// The first list is frozen. A new field goes after a semicolon, with its default:
/// `stable_fields!(Shift: days, start, end; paid = true, note = None)`.
macro_rules! stable_fields {
    ($type:ident: $($field:ident),+ $(; $($added:ident = $default:expr),+)? $(,)?) => {
        impl $crate::hash::StableBytes for $type {
            fn write(&self, out: &mut Vec<u8>) {
                let $type { $($field,)+ $($($added,)+)? } = self;
                $($field.write(out);)+
                $($(
                    // The array gives the default the field's type.
                    let [value, default] = [$added, &$default];
                    if value != default {
                        (stringify!($added), value).write(out);
                    }
                )+)?
            }
        }
    };
}
pub(crate) use stable_fields;

/// LEB128.
impl StableBytes for u64 {
    fn write(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }
}

/// Zigzag, then LEB128.
impl StableBytes for i64 {
    fn write(&self, out: &mut Vec<u8>) {
        (((self << 1) ^ (self >> 63)) as u64).write(out);
    }
}

impl StableBytes for u32 {
    fn write(&self, out: &mut Vec<u8>) {
        u64::from(*self).write(out);
    }
}

impl StableBytes for usize {
    fn write(&self, out: &mut Vec<u8>) {
        (*self as u64).write(out);
    }
}

impl StableBytes for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl StableBytes for f64 {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.to_le_bytes());
    }
}

impl StableBytes for str {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        out.extend_from_slice(self.as_bytes());
    }
}

impl StableBytes for String {
    fn write(&self, out: &mut Vec<u8>) {
        self.as_str().write(out);
    }
}

impl<T: StableBytes + ?Sized> StableBytes for &T {
    fn write(&self, out: &mut Vec<u8>) {
        T::write(self, out);
    }
}

impl<T: StableBytes> StableBytes for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        self.iter().for_each(|value| value.write(out));
    }
}

impl<T: StableBytes> StableBytes for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        self.iter().for_each(|item| item.write(out));
    }
}

impl<T: StableBytes, const N: usize> StableBytes for [T; N] {
    fn write(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.write(out));
    }
}

impl<A: StableBytes, B: StableBytes> StableBytes for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Before {
        name: String,
        limit: Option<f64>,
    }
    stable_fields!(Before: name, limit);

    struct After {
        notes: Vec<String>,
        name: String,
        low: Option<u32>,
        high: Option<u32>,
        limit: Option<f64>,
        enabled: bool,
    }
    stable_fields!(After: name, limit; notes = Vec::new(), low = None, high = None, enabled = true);

    #[test]
    fn an_added_field_changes_the_hash_only_when_it_leaves_its_default() {
        let (name, limit) = (|| "play".to_owned(), Some(10.0));
        let after = || After { notes: Vec::new(), name: name(), low: None, high: None, limit, enabled: true };
        assert_eq!(stable_hash(&after()), stable_hash(&Before { name: name(), limit }));
        let variants = [
            after(),
            After { notes: vec![name()], ..after() },
            After { low: Some(1), ..after() },
            After { high: Some(1), ..after() },
            After { enabled: false, ..after() },
        ];
        let hashes: std::collections::BTreeSet<u64> = variants.iter().map(stable_hash).collect();
        assert_eq!(hashes.len(), variants.len());
    }
}
