//! Decoding errors, and the bounded number of rejects that they become.

use std::fmt::Display;

use wearline_schemas::{Collect, Reject, Time};

/// Why a piece of input gave no event.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DecodeError {
    pub reason: String,
    /// The input could be read in two ways. That stops a file, whose other rows might be misread.
    pub ambiguous: bool,
    /// The part of a large message that the reject shows, in place of the whole.
    pub part: Option<String>,
}

impl DecodeError {
    pub(crate) fn ambiguous(reason: String) -> DecodeError {
        DecodeError { reason, ambiguous: true, part: None }
    }
}

impl<T: Into<String>> From<T> for DecodeError {
    fn from(reason: T) -> DecodeError {
        DecodeError { reason: reason.into(), ambiguous: false, part: None }
    }
}

/// Where a payload came from, for its rejects.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    /// The name of the source or the file.
    pub source: &'a str,
    /// The topic, offset or line. Formatted only when there is a reject.
    pub position: &'a dyn Display,
    /// When a live source delivered it. Events far ahead of this are rejects.
    pub received: Option<Time>,
}

impl Origin<'_> {
    pub(crate) fn reject(&self, reason: &str, payload: &[u8]) -> Reject {
        Reject::new(self.source, &self.position.to_string(), reason, payload, self.received)
    }
}

/// The rejects of one payload. Without a bound, a megabyte of noise would become a gigabyte of rejects.
pub(crate) struct PayloadRejects<'a> {
    origin: &'a Origin<'a>,
    count: usize,
}

impl<'a> PayloadRejects<'a> {
    pub(crate) const MOST: usize = 10_000;

    pub(crate) fn new(origin: &'a Origin<'a>) -> PayloadRejects<'a> {
        PayloadRejects { origin, count: 0 }
    }

    /// `within` names the place inside the payload, or is empty.
    pub(crate) fn add(
        &mut self,
        error: &DecodeError,
        within: impl FnOnce() -> String,
        bytes: &[u8],
        out: &mut dyn Collect,
    ) {
        self.count += 1;
        if self.count > Self::MOST {
            return;
        }
        let (outer, within) = (self.origin.position.to_string(), within());
        let comma = if outer.is_empty() || within.is_empty() { "" } else { ", " };
        let position = format_args!("{outer}{comma}{within}");
        let bytes = error.part.as_ref().map_or(bytes, |part| part.as_bytes());
        out.reject(Origin { position: &position, ..*self.origin }.reject(&error.reason, bytes));
    }

    pub(crate) fn finish(self, out: &mut dyn Collect) {
        if self.count > Self::MOST {
            let reason =
                format!("{} more parts of this payload were rejected, and are not listed", self.count - Self::MOST);
            out.reject(self.origin.reject(&reason, b""));
        }
    }
}
