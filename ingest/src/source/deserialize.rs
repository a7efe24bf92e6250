//! Reads a `[[source]]` table, and hands each key to the kind that owns it.
//!
//! serde's tagged enums and `flatten` copy the table into a buffer first, so their errors lose the key and the line.
//! Here each value goes straight from the document to its kind. Only a key that several kinds own is buffered, and only
//! while `kind` has not been read.

use std::fmt;

use serde::de::{self, DeserializeSeed, EnumAccess, MapAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use wearline_schemas::SettingError;

use super::{DEFAULT_KIND, Source, SourceSettings, built_in_kinds};

const COMMON_KEYS: [&str; 4] = ["kind", "name", "topics", "mapping"];

impl<'de> Deserialize<'de> for SourceSettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<SourceSettings, D::Error> {
        deserializer.deserialize_map(TableVisitor(()))
    }
}

impl SourceSettings {
    /// Reads a table whose `kind` may also be that of `extra`, a source defined outside this crate with no keys set.
    pub fn deserialize_with_kind<'de, D: Deserializer<'de>>(
        deserializer: D,
        extra: impl Source + 'static,
    ) -> Result<SourceSettings, D::Error> {
        deserializer.deserialize_map(TableVisitor(extra))
    }
}

/// [`Source::read_key`] in a form that can be called on a trait object.
pub(super) trait KeyReader<'de, M: MapAccess<'de>>: Source {
    fn read_next(&mut self, key: &str, table: &mut M) -> Result<(), M::Error>;
    fn read_buffered(&mut self, key: &str, value: &Value) -> Result<(), serde_json::Error>;
}

impl<'de, M: MapAccess<'de>, S: Source> KeyReader<'de, M> for S {
    fn read_next(&mut self, key: &str, table: &mut M) -> Result<(), M::Error> {
        table.next_value_seed(ValueSeed { source: self, key })
    }

    fn read_buffered(&mut self, key: &str, value: &Value) -> Result<(), serde_json::Error> {
        self.read_key(key, value)
    }
}

/// A kind that the table may turn out to be, with the keys that it has read.
struct Candidate<'de, M> {
    source: Box<dyn KeyReader<'de, M>>,
    /// The first buffered value that it could not read. It matters only if this kind is selected.
    error: Option<String>,
}

impl<'de, M: MapAccess<'de>> Candidate<'de, M> {
    fn owns(&self, key: &str) -> bool {
        self.source.keys().contains(&key)
    }
}

/// A kind to offer besides the built-in ones, or `()` for none.
trait ExtraKind {
    fn into_reader<'de, M: MapAccess<'de>>(self) -> Option<Box<dyn KeyReader<'de, M>>>;
}

impl ExtraKind for () {
    fn into_reader<'de, M: MapAccess<'de>>(self) -> Option<Box<dyn KeyReader<'de, M>>> {
        None
    }
}

impl<S: Source + 'static> ExtraKind for S {
    fn into_reader<'de, M: MapAccess<'de>>(self) -> Option<Box<dyn KeyReader<'de, M>>> {
        Some(Box::new(self))
    }
}

struct TableVisitor<E>(E);

impl<'de, E: ExtraKind> Visitor<'de> for TableVisitor<E> {
    type Value = SourceSettings;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("struct SourceSettings")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut table: M) -> Result<SourceSettings, M::Error> {
        let sources = built_in_kinds::<M>().into_iter().chain(self.0.into_reader());
        let mut candidates: Vec<_> = sources.map(|source| Candidate { source, error: None }).collect();
        let kinds: Vec<_> = candidates.iter().map(|candidate| candidate.source.kind()).collect();
        let mut keys = COMMON_KEYS.to_vec();
        for key in candidates.iter().flat_map(|candidate| candidate.source.keys()) {
            if !keys.contains(key) {
                keys.push(key);
            }
        }

        let (mut kind, mut name, mut topics, mut mapping, mut given) = (None, None, None, Vec::new(), Vec::new());
        while let Some(key) = table.next_key_seed(NameSeed { what: "field", names: &keys })? {
            match key {
                "kind" => kind = Some(table.next_value_seed(KindSeed(&kinds))?),
                "name" => name = table.next_value()?,
                "topics" => topics = Some(table.next_value()?),
                "mapping" => mapping = table.next_value()?,
                _ => {
                    read_value(key, kind, &mut candidates, &mut table)?;
                    given.push(key);
                }
            }
        }

        let kind = kind.unwrap_or(DEFAULT_KIND);
        let selected = kinds.iter().position(|known| *known == kind).ok_or_else(|| de::Error::missing_field("kind"))?;
        let misplaced_key = misplaced_key(&given, &candidates, selected);
        let Candidate { mut source, error } = candidates.swap_remove(selected);
        if let Some(error) = error {
            return Err(de::Error::custom(error));
        }
        let refused_topics = topics.and_then(|topics| source.set_topics(topics).err());
        let misplaced_key = misplaced_key.or(refused_topics.map(|problem| SettingError::new("topics", problem)));
        Ok(SourceSettings { name, mapping, source, misplaced_key })
    }
}

/// Hands the table's next value to `kind` if that is known and owns `key`, and otherwise to every kind that owns it.
fn read_value<'de, M: MapAccess<'de>>(
    key: &str,
    kind: Option<&str>,
    candidates: &mut [Candidate<'de, M>],
    table: &mut M,
) -> Result<(), M::Error> {
    let mut owners: Vec<_> = candidates.iter_mut().filter(|candidate| candidate.owns(key)).collect();
    let selected = owners.iter().position(|owner| Some(owner.source.kind()) == kind);
    match selected.or((owners.len() == 1).then_some(0)) {
        Some(index) => owners[index].source.read_next(key, table),
        None => table.next_value_seed(SharedValueSeed { owners, key }),
    }
}

fn misplaced_key<'de, M: MapAccess<'de>>(
    given: &[&str],
    candidates: &[Candidate<'de, M>],
    selected: usize,
) -> Option<SettingError> {
    let is_foreign = |key: &str| !candidates[selected].owns(key);
    let of_several_other_kinds = given.iter().filter(|key| is_foreign(key)).find_map(|key| {
        let owners = candidates.iter().filter(|candidate| candidate.owns(key));
        let kinds: Vec<_> = owners.map(|owner| format!("{:?}", owner.source.kind())).collect();
        (kinds.len() > 1)
            .then(|| SettingError::new(*key, format!("belongs only to a source of kind {}", kinds.join(" or "))))
    });
    of_several_other_kinds.or_else(|| {
        candidates.iter().enumerate().find_map(|(index, candidate)| {
            let is_selected = index == selected;
            let keys = candidate.source.keys().iter().copied();
            let keys: Vec<_> = keys.filter(|key| given.contains(key) && (is_selected || is_foreign(key))).collect();
            candidate.source.misplaced_key(&keys, is_selected)
        })
    })
}

/// Reads a value into one source.
struct ValueSeed<'a, S> {
    source: &'a mut S,
    key: &'a str,
}

impl<'de, S: Source> DeserializeSeed<'de> for ValueSeed<'_, S> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<(), D::Error> {
        self.source.read_key(self.key, value)
    }
}

/// Buffers a value, and reads it into each of several sources. It fails at once if none of them can read it.
struct SharedValueSeed<'a, 'de, M> {
    owners: Vec<&'a mut Candidate<'de, M>>,
    key: &'a str,
}

impl<'de, M: MapAccess<'de>> DeserializeSeed<'de> for SharedValueSeed<'_, 'de, M> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(mut self, value: D) -> Result<(), D::Error> {
        let (value, mut errors) = (Value::deserialize(value)?, Vec::new());
        for owner in &mut self.owners {
            if let Err(error) = owner.source.read_buffered(self.key, &value) {
                owner.error.get_or_insert_with(|| format!("`{}`: {error}", self.key));
                errors.push(error);
            }
        }
        match errors.first() {
            Some(error) if errors.len() == self.owners.len() => Err(de::Error::custom(error)),
            _ => Ok(()),
        }
    }
}

/// Reads one of `names`. Its error is worded like serde's own, from which the settings suggest the nearest name.
struct NameSeed<'a> {
    /// `field` or `variant`.
    what: &'static str,
    names: &'a [&'static str],
}

impl<'de> DeserializeSeed<'de> for NameSeed<'_> {
    type Value = &'static str;

    fn deserialize<D: Deserializer<'de>>(self, name: D) -> Result<&'static str, D::Error> {
        name.deserialize_identifier(self)
    }
}

impl Visitor<'_> for NameSeed<'_> {
    type Value = &'static str;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} identifier", self.what)
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<&'static str, E> {
        self.names.iter().copied().find(|known| *known == name).ok_or_else(|| {
            let expected = match self.names {
                [] => "none in this build".to_owned(),
                [_] | [_, _] => format!("`{}`", self.names.join("` or `")),
                _ => format!("one of `{}`", self.names.join("`, `")),
            };
            E::custom(format!("unknown {} `{name}`, expected {expected}", self.what))
        })
    }
}

/// Reads `kind` as an enum whose variants are these names.
struct KindSeed<'a>(&'a [&'static str]);

impl<'de> DeserializeSeed<'de> for KindSeed<'_> {
    type Value = &'static str;

    fn deserialize<D: Deserializer<'de>>(self, kind: D) -> Result<&'static str, D::Error> {
        kind.deserialize_enum("Kind", &[], self)
    }
}

impl<'de> Visitor<'de> for KindSeed<'_> {
    type Value = &'static str;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a kind of source")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, kind: A) -> Result<&'static str, A::Error> {
        let (name, variant) = kind.variant_seed(NameSeed { what: "variant", names: self.0 })?;
        variant.unit_variant().map(|()| name)
    }
}
