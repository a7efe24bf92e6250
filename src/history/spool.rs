//! The temporary file that holds a history's sorted runs.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Context as _;
use wearline_schemas::Time;

use super::item::Names;

pub(super) const CURE: &str =
    "cannot write a temporary file; set TMPDIR to a folder with room for a tenth of the input";

/// A merge holds one block of each run that overlaps the others.
pub(super) const BLOCK_BYTES: usize = 32 * 1024;

pub(super) struct Spool {
    file: File,
    length: AtomicU64,
}

#[derive(Clone, Copy)]
pub(super) struct Block {
    start: u64,
    stored_bytes: u32,
    plain_bytes: u32,
}

/// Some of one machine's items, in order.
pub(super) struct Run {
    pub first: Time,
    pub blocks: Vec<Block>,
    /// Set once the input that it came from has ended.
    pub names: Arc<[Names]>,
}

impl Spool {
    pub(super) fn new() -> anyhow::Result<Spool> {
        Ok(Spool { file: tempfile::tempfile().context(CURE)?, length: AtomicU64::new(0) })
    }

    pub(super) fn write(&self, plain: &[u8]) -> io::Result<Block> {
        let stored = lz4_flex::compress(plain);
        let start = self.length.fetch_add(stored.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(&stored, start)?;
        Ok(Block { start, stored_bytes: stored.len() as u32, plain_bytes: plain.len() as u32 })
    }

    pub(super) fn write_run<'a>(&self, first: Time, items: impl Iterator<Item = &'a [u8]>) -> io::Result<Run> {
        let (mut blocks, mut plain) = (Vec::new(), Vec::new());
        for item in items {
            if plain.len() >= BLOCK_BYTES {
                blocks.push(self.write(&plain)?);
                plain.clear();
            }
            plain.extend_from_slice(item);
        }
        blocks.push(self.write(&plain)?);
        Ok(Run { first, blocks, names: Arc::default() })
    }

    pub(super) fn read(&self, block: &Block, plain: &mut Vec<u8>) -> io::Result<()> {
        let mut stored = vec![0; block.stored_bytes as usize];
        self.file.read_exact_at(&mut stored, block.start)?;
        plain.resize(block.plain_bytes as usize, 0);
        lz4_flex::decompress_into(&stored, plain).map(drop).map_err(io::Error::other)
    }
}

pub(super) fn append(bytes: &mut Vec<u8>, value: &impl serde::Serialize) {
    postcard::to_io(value, bytes).expect("writing to memory cannot fail");
}
