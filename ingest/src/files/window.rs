//! Reading a file of any size through a buffer of bounded size.

use std::io::{self, Read};

/// Small enough to stay in the processor's cache.
const USUAL_BYTES: usize = 256 << 10;
const FIRST_BYTES: usize = 4 << 10;

pub(super) struct Window<R> {
    reader: R,
    buffer: Vec<u8>,
    filled: usize,
    /// The end has not been reached.
    pub more: bool,
}

impl<R: Read> Window<R> {
    pub(super) fn new(reader: R) -> io::Result<Window<R>> {
        let mut window = Window { reader, buffer: Vec::new(), filled: 0, more: true };
        window.advance(0)?;
        Ok(window)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.filled]
    }

    /// Drops what was used, and at least doubles what is left, so that a long item is not parsed many times over.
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

/// Reports the bytes that pass through it.
pub(super) struct Counted<'a, R> {
    pub inner: R,
    pub progress: &'a dyn Fn(u64),
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|count| (self.progress)(*count as u64))
    }
}
