//! A map that is bounded by dropping its older generation.

use std::hash::Hash;

use foldhash::HashMap;

/// An entry lasts until the second [`Generations::rotate`] after it was last inserted.
pub(crate) struct Generations<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
}

impl<K, V> Default for Generations<K, V> {
    fn default() -> Generations<K, V> {
        Generations { newer: HashMap::default(), older: HashMap::default() }
    }
}

impl<K: Hash + Eq, V> Generations<K, V> {
    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.newer.insert(key, value);
    }

    /// Finds or makes an entry, and moves it to the newer generation.
    pub(crate) fn renew(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
        self.newer.entry(key).or_insert_with_key(|key| self.older.remove(key).unwrap_or_else(make))
    }

    pub(crate) fn newer_len(&self) -> usize {
        self.newer.len()
    }

    pub(crate) fn rotate(&mut self) {
        self.older = std::mem::take(&mut self.newer);
    }
}
