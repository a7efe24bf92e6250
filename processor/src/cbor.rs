//! Helpers for minicbor, which encodes the saved state.

use std::convert::Infallible;

use minicbor::Encode;
use minicbor::encode::Write;

/// Appends a value's CBOR.
pub(crate) fn append(value: &impl Encode<()>, out: &mut Vec<u8>) {
    minicbor::encode(value, InlineWriter(out)).expect("writing to a vector cannot fail");
}

/// minicbor's own writer for `Vec` is not inlined, and most writes are one byte. This one is three times as fast.
struct InlineWriter<'a>(&'a mut Vec<u8>);

impl Write for InlineWriter<'_> {
    type Error = Infallible;

    #[inline(always)]
    fn write_all(&mut self, bytes: &[u8]) -> Result<(), Infallible> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }
}

/// Stores an `Arc` as its content.
pub(crate) mod shared {
    use std::sync::Arc;

    use minicbor::{Decode, Decoder, Encode, Encoder};

    pub(crate) fn encode<C, T: Encode<C>, W: minicbor::encode::Write>(
        value: &Arc<T>,
        encoder: &mut Encoder<W>,
        context: &mut C,
    ) -> Result<(), minicbor::encode::Error<W::Error>> {
        T::encode(value, encoder, context)
    }

    pub(crate) fn decode<'b, C, T: Decode<'b, C>>(
        decoder: &mut Decoder<'b>,
        context: &mut C,
    ) -> Result<Arc<T>, minicbor::decode::Error> {
        T::decode(decoder, context).map(Arc::new)
    }
}
