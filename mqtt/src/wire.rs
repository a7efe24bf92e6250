//! Framing: splits a byte stream into MQTT packets, in bounded memory.

use std::io;
use std::time::Duration;

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

const READ_BYTES: usize = 32 * 1024;
/// Room in a packet, beside its payload, for the longest topic and as much again of properties.
const HEAD_BYTES: usize = 128 * 1024;
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// One packet, from its fixed header on.
pub struct Frame {
    /// The packet as sent. If it was truncated, its length field is rewritten to match.
    pub bytes: BytesMut,
    /// How much of an oversized packet's end was thrown away. The rest still parses, so it can be acknowledged.
    pub truncated_bytes: usize,
}

impl Frame {
    /// The control packet type, as the standard numbers them.
    pub fn kind(&self) -> u8 {
        self.bytes[0] >> 4
    }

    /// What follows the fixed header.
    pub fn body(&self) -> &[u8] {
        let length_bytes = 1 + self.bytes[1..].iter().take_while(|byte| **byte >= 0x80).count();
        &self.bytes[1 + length_bytes..]
    }
}

/// A buffered socket that reads whole packets and batches its writes.
pub struct FramedSocket {
    socket: Box<dyn Socket>,
    /// Holds one packet within the limit, and one read.
    input: BytesMut,
    output: BytesMut,
    bytes_to_skip: usize,
    max_bytes: usize,
}

impl FramedSocket {
    /// Wraps a connected TCP or TLS stream.
    pub fn new(socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> FramedSocket {
        let (input, output) = (BytesMut::new(), BytesMut::new());
        FramedSocket { socket: Box::new(socket), input, output, bytes_to_skip: 0, max_bytes: HEAD_BYTES }
    }

    /// Raises the size above which packets are truncated. At first it is only enough for a handshake.
    pub fn allow_payloads(&mut self, payload_bytes: usize) {
        self.max_bytes = payload_bytes + HEAD_BYTES;
    }

    /// Waits for more bytes. Cancelling it loses none.
    pub async fn fill(&mut self) -> io::Result<()> {
        if self.input.capacity() - self.input.len() < READ_BYTES / 8 {
            self.input.reserve(READ_BYTES);
        }
        match self.socket.read_buf(&mut (&mut self.input).limit(READ_BYTES)).await? {
            0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed the connection")),
            _ => Ok(()),
        }
    }

    /// The next packet among the bytes that have been read.
    pub fn frame(&mut self) -> io::Result<Option<Frame>> {
        let skipped = self.bytes_to_skip.min(self.input.len());
        self.input.advance(skipped);
        self.bytes_to_skip -= skipped;
        let Some((header_bytes, body_bytes)) = fixed_header(&self.input)? else { return Ok(None) };
        let kept_bytes = if body_bytes <= self.max_bytes { body_bytes } else { HEAD_BYTES };
        if self.input.len() < header_bytes + kept_bytes {
            return Ok(None);
        }
        let mut bytes = self.input.split_to(header_bytes + kept_bytes);
        self.bytes_to_skip = body_bytes - kept_bytes;
        if self.bytes_to_skip > 0 {
            let length = [kept_bytes as u8 | 0x80, (kept_bytes >> 7) as u8 | 0x80, (kept_bytes >> 14) as u8];
            bytes = BytesMut::from(&[&bytes[..1], &length, &bytes[header_bytes..]].concat()[..]);
        }
        if kept_bytes > HEAD_BYTES {
            // Otherwise the buffer would stay as large as the largest packet it ever held.
            self.input = BytesMut::from(&self.input[..]);
        }
        Ok(Some(Frame { bytes, truncated_bytes: self.bytes_to_skip }))
    }

    /// Waits for a whole packet. Cancelling it loses nothing.
    pub async fn next_frame(&mut self) -> io::Result<Frame> {
        loop {
            if let Some(frame) = self.frame()? {
                return Ok(frame);
            }
            self.fill().await?;
        }
    }

    /// Packets written here leave together at the next [`FramedSocket::flush`].
    pub fn output(&mut self) -> &mut BytesMut {
        &mut self.output
    }

    /// Writes the output buffer. It fails if that takes more than a minute.
    pub async fn flush(&mut self) -> io::Result<()> {
        if self.output.is_empty() {
            return Ok(());
        }
        let write = async {
            self.socket.write_all_buf(&mut self.output).await?;
            self.socket.flush().await
        };
        timeout(WRITE_TIMEOUT, write).await.map_err(|_| io::Error::other("the other end has stopped reading"))?
    }

    /// Flushes, and waits up to a second for the other end to close. Closing with input unread would reset the
    /// connection, which can lose our last packets.
    pub async fn close(mut self) {
        let finish = async {
            self.flush().await?;
            self.socket.shutdown().await?;
            tokio::io::copy(&mut self.socket, &mut tokio::io::sink()).await
        };
        let _ = timeout(Duration::from_secs(1), finish).await;
    }
}

/// The sizes of the fixed header and of the body, or `None` until the whole header has arrived.
fn fixed_header(bytes: &[u8]) -> io::Result<Option<(usize, usize)>> {
    let mut body_bytes = 0;
    for (index, byte) in bytes.iter().skip(1).take(4).enumerate() {
        body_bytes |= usize::from(byte & 0x7F) << (7 * index);
        if *byte < 0x80 {
            return Ok(Some((index + 2, body_bytes)));
        }
    }
    if bytes.len() < 5 { Ok(None) } else { Err(io::Error::other("what came is not MQTT")) }
}

#[cfg(test)]
mod tests {
    use rumqttc::{Packet, Publish, QoS};

    use super::*;

    #[tokio::test]
    async fn an_oversized_packet_is_cut_and_the_next_one_is_whole() {
        let sizes = [10, 300_000, 3_000_000, 20];
        let mut bytes = BytesMut::new();
        for size in sizes {
            Publish::new("a/b", QoS::AtMostOnce, vec![7; size]).write(&mut bytes).unwrap();
        }
        let (ours, mut theirs) = tokio::io::duplex(999);
        tokio::spawn(async move { theirs.write_all(&bytes).await });
        let mut wire = FramedSocket::new(ours);
        wire.allow_payloads(300_000);
        for size in sizes {
            let mut frame = wire.next_frame().await.unwrap();
            let Ok(Packet::Publish(publish)) = Packet::read(&mut frame.bytes, usize::MAX) else { panic!() };
            assert_eq!((publish.topic.as_str(), publish.payload.len() + frame.truncated_bytes), ("a/b", size));
            assert_eq!(frame.truncated_bytes > 0, size > 300_000);
        }
        assert!(wire.next_frame().await.is_err());
    }
}
