//! Any number of rejects, kept in the spool.

use std::io;

use wearline_schemas::Reject;

use super::spool::{self, BLOCK_BYTES, Block, Spool};

#[derive(Default)]
pub(crate) struct SpooledRejects {
    blocks: Vec<Block>,
    unwritten: Vec<u8>,
    pub count: u64,
}

impl SpooledRejects {
    pub(super) fn push(&mut self, reject: &Reject, spool: &Spool) -> io::Result<()> {
        self.count += 1;
        spool::append(&mut self.unwritten, reject);
        if self.unwritten.len() >= BLOCK_BYTES { self.spill(spool) } else { Ok(()) }
    }

    pub(super) fn append(&mut self, mut later: SpooledRejects, spool: &Spool) -> io::Result<()> {
        self.spill(spool)?;
        self.blocks.append(&mut later.blocks);
        (self.unwritten, self.count) = (later.unwritten, self.count + later.count);
        Ok(())
    }

    pub(super) fn for_each(&self, spool: &Spool, mut each: impl FnMut(Reject) -> io::Result<()>) -> io::Result<()> {
        let mut decode_block = |mut rest: &[u8]| {
            while !rest.is_empty() {
                let (reject, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                each(reject)?;
                rest = after;
            }
            io::Result::Ok(())
        };
        let mut bytes = Vec::new();
        for block in &self.blocks {
            spool.read(block, &mut bytes)?;
            decode_block(&bytes)?;
        }
        decode_block(&self.unwritten)
    }

    fn spill(&mut self, spool: &Spool) -> io::Result<()> {
        if !self.unwritten.is_empty() {
            self.blocks.push(spool.write(&std::mem::take(&mut self.unwritten))?);
        }
        Ok(())
    }
}
