//! Keeps the order of the events in one message that have no time of their own.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use wearline_schemas::{Body, Collect, Event, Notice, Reject, Span, Time};

/// What the current message has made of its time of arrival.
#[derive(Default)]
pub(crate) struct Stamps {
    /// How many events each signal has had, by the signal's hash.
    counts: RefCell<HashMap<u64, i64>>,
    most: Cell<i64>,
    /// A value was passed over, because it is retained and has no time.
    pub skipped_retained: Cell<bool>,
}

impl Stamps {
    /// Starts the next message.
    pub(crate) fn reset(&mut self) {
        if self.most.take() > 0 {
            let counts = self.counts.get_mut();
            counts.clear();
            counts.shrink_to(64);
        }
    }

    /// How much time the message's events took up, from its arrival on. Zero if all had times of their own.
    pub(crate) fn used(&self) -> Span {
        Span::from_micros(self.most.get())
    }
}

/// Puts each further value of one signal a microsecond after the one before. Different signals share a time.
pub(crate) struct Stamper<'a> {
    pub stamps: &'a Stamps,
    pub arrival: Time,
    pub out: &'a mut dyn Collect,
}

impl Collect for Stamper<'_> {
    fn event(&mut self, mut event: Event<'_>) {
        let series = match event.body {
            Body::Reading { element, parameter, .. } => Some((element, parameter)),
            Body::State { signal: Some(signal), .. } => Some(("", signal.name)),
            _ => None,
        };
        let signal = FixedState::default().hash_one((event.machine, std::mem::discriminant(&event.body), series));
        let mut counts = self.stamps.counts.borrow_mut();
        let count = counts.entry(signal).or_default();
        let time = self.arrival + Span::from_micros(*count);
        if event.time == self.arrival {
            event.time = time;
        }
        if let Body::Stop { end: Some(end), .. } = &mut event.body {
            *end = if *end == self.arrival { time } else { *end }.max(event.time);
        }
        *count += 1;
        self.stamps.most.set(self.stamps.most.get().max(*count));
        self.out.event(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.out.reject(reject);
    }

    fn notice(&mut self, notice: Notice) {
        self.out.notice(notice);
    }
}
