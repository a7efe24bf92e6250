//! Lets each kind of sink declare its own keys of `[[sink]]`.
//!
//! `kind` may come last in the table, or be left out. Serde's tagged enums and `flatten` solve that by buffering the
//! table, which loses the line of a mistake. Here each value is parsed in place, as the type that its key was declared
//! with, and is kept until the kind is known. So kinds that share a key must give it the same type.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::de::{
    Deserialize, DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, VariantAccess, Visitor,
};
use wearline_schemas::SettingError;

/// The keys of one kind of sink. `kind_settings!` implements it.
pub(super) trait KindSettings: Sized {
    const KEYS: &[&str];

    /// Parses the next value of `table` into `values`, if `key` is one of [`Self::KEYS`].
    fn read_value<'de, M: MapAccess<'de>>(key: &str, table: &mut M, values: &mut KeyValues) -> Result<(), M::Error>;

    fn from_values(values: &KeyValues) -> Result<Self, SettingError>;
}

/// Declares a struct whose fields are keys of `[[sink]]`. A key that is left out has its type's default.
macro_rules! kind_settings {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident { $($(#[$key_meta:meta])* $key:ident: $type:ty,)+ }) => {
        $(#[$meta])*
        $visibility struct $name {
            $($(#[$key_meta])* $key: $type,)+
        }

        impl $crate::publish::keys::KindSettings for $name {
            const KEYS: &[&str] = &[$(stringify!($key)),+];

            fn read_value<'de, M: serde::de::MapAccess<'de>>(
                key: &str,
                table: &mut M,
                values: &mut $crate::publish::keys::KeyValues,
            ) -> Result<(), M::Error> {
                match key {
                    $(stringify!($key) => values.read::<$type, M>(stringify!($key), table),)+
                    _ => Ok(()),
                }
            }

            fn from_values(values: &$crate::publish::keys::KeyValues) -> Result<Self, wearline_schemas::SettingError> {
                Ok($name { $($key: values.get(stringify!($key))?,)+ })
            }
        }
    };
}
pub(super) use kind_settings;

/// The parsed values of the keys that are set. An empty table or list, like any default, counts as not set.
#[derive(Clone, Debug, Default)]
pub(super) struct KeyValues(BTreeMap<&'static str, Arc<dyn Any + Send + Sync>>);

impl KeyValues {
    pub(super) fn read<'de, T, M>(&mut self, key: &'static str, table: &mut M) -> Result<(), M::Error>
    where
        T: DeserializeOwned + Default + PartialEq + Send + Sync + 'static,
        M: MapAccess<'de>,
    {
        let value: T = table.next_value()?;
        if value != T::default() {
            self.0.insert(key, Arc::new(value));
        }
        Ok(())
    }

    pub(super) fn is_set(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    pub(super) fn get<T: Clone + Default + 'static>(&self, key: &str) -> Result<T, SettingError> {
        let Some(value) = self.0.get(key) else { return Ok(T::default()) };
        let conflict =
            || SettingError::new(key, "has different types in two kinds of sink, which is a bug in Wearline");
        value.downcast_ref().cloned().ok_or_else(conflict)
    }
}

/// Parses one of the given names, and gives its index. Its errors are worded as those of a derived `Deserialize`,
/// which the settings file's reader turns into "did you mean".
#[derive(Clone, Copy)]
pub(super) struct NameSeed<'a> {
    /// `field` or `variant`.
    pub what: &'static str,
    pub names: &'a [&'static str],
}

impl<'de> DeserializeSeed<'de> for NameSeed<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<usize, D::Error> {
        let name = String::deserialize(deserializer)?;
        self.names.iter().position(|known| *known == name).ok_or_else(|| {
            Error::custom(format_args!("unknown {} `{name}`, expected one of `{}`", self.what, self.names.join("`, `")))
        })
    }
}

/// Parses an enum whose variants are the given names, and gives the index of the variant.
pub(super) struct VariantSeed<'a>(pub &'a [&'static str]);

impl<'de> DeserializeSeed<'de> for VariantSeed<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<usize, D::Error> {
        deserializer.deserialize_enum("kind", &[], self)
    }
}

impl<'de> Visitor<'de> for VariantSeed<'_> {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a kind of sink")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<usize, A::Error> {
        let (index, variant) = access.variant_seed(NameSeed { what: "variant", names: self.0 })?;
        variant.unit_variant().map(|()| index)
    }
}
