//! Reading a file of any size through a buffer of bounded size.

use std::io::{self, Read};

/// Small enough to stay in the processor's cache.
const USUAL_BYTES: usize = 256 << 10;
const FIRST_BYTES: usize = 4 << 10;

pub(super) struct ReadBuffer<R> {
    reader: R,
    buffer: Vec<u8>,
    filled: usize,
    /// The end has not been reached.
    pub more: bool,
}

impl<R: Read> ReadBuffer<R> {
    pub(super) fn new(reader: R) -> io::Result<ReadBuffer<R>> {
        let mut buffered = ReadBuffer { reader, buffer: Vec::new(), filled: 0, more: true };
        buffered.advance(0)?;
        Ok(buffered)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.filled]
    }

    /// Drops `used` bytes and reads more. The rest at least doubles, so that a long item is not parsed many times.
    pub(super) fn advance(&mut self, used: usize) -> io::Result<()> {
        self.buffer.copy_within(used..self.filled, 0);
        self.filled -= used;
        let usual = (4 * self.buffer.len()).clamp(FIRST_BYTES, USUAL_BYTES);
        self.buffer.resize(usual.max(2 * self.filled), 0);
        while self.more && self.filled < self.buffer.len() {
            match self.reader.read(&mut self.buffer[self.filled..]) {
                Ok(count) => (self.more, self.filled) = (count > 0, self.filled + count),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// A reader that reports how many bytes each read gave.
pub(super) struct ProgressReader<'a, R> {
    pub inner: R,
    pub progress: &'a dyn Fn(u64),
}

impl<R: Read> Read for ProgressReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|count| (self.progress)(*count as u64))
    }
}
