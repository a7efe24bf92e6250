//! A sorted run in the spool.

use std::io;
use std::sync::Arc;

use wearline_schemas::Time;

use super::item::NamePair;
use super::spool::{BLOCK_BYTES, Block, Spool};

/// Some of one machine's items, in order of time.
pub(super) struct Run {
    /// The time of its first item.
    pub first: Time,
    pub blocks: Vec<Block>,
    /// The dictionary of its items. It is set when the input that they came from has ended.
    pub names: Arc<[NamePair]>,
    /// The name that its events came with, if that is an alias.
    pub alias: Option<Arc<str>>,
    /// For rows of a file, the sequence before the first row. Their own sequences count from it.
    pub first_sequence: Option<i64>,
}

impl Run {
    pub(super) fn write<'a>(spool: &Spool, first: Time, items: impl Iterator<Item = &'a [u8]>) -> io::Result<Run> {
        let (mut blocks, mut plain) = (Vec::new(), Vec::new());
        for item in items {
            if plain.len() >= BLOCK_BYTES {
                blocks.push(spool.write(&plain)?);
                plain.clear();
            }
            plain.extend_from_slice(item);
        }
        blocks.push(spool.write(&plain)?);
        Ok(Run { first, blocks, names: Arc::default(), alias: None, first_sequence: None })
    }
}
