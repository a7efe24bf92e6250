//! The temporary file that holds a history's events and rejects, as compressed blocks.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};

/// Kept small, because a merge holds one block of every overlapping run in memory.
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

impl Spool {
    pub(super) fn new() -> io::Result<Spool> {
        Ok(Spool { file: tempfile::tempfile()?, length: AtomicU64::new(0) })
    }

    pub(super) fn write(&self, plain: &[u8]) -> io::Result<Block> {
        let stored = lz4_flex::compress(plain);
        let start = self.length.fetch_add(stored.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(&stored, start)?;
        Ok(Block { start, stored_bytes: stored.len() as u32, plain_bytes: plain.len() as u32 })
    }

    pub(super) fn read(&self, block: &Block, plain: &mut Vec<u8>) -> io::Result<()> {
        let mut stored = vec![0; block.stored_bytes as usize];
        self.file.read_exact_at(&mut stored, block.start)?;
        plain.resize(block.plain_bytes as usize, 0);
        lz4_flex::decompress_into(&stored, plain).map(drop).map_err(io::Error::other)
    }
}

/// Serialises `value` at the end of `bytes`.
pub(super) fn append(bytes: &mut Vec<u8>, value: &impl serde::Serialize) {
    postcard::to_io(value, bytes).expect("writing to memory cannot fail");
}
