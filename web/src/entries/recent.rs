//! What this instance has accepted lately. The archive has it only after the next checkpoint.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use wearline_schemas::{Details, Event, Span, Time};

use super::OwnedEvent;

const EVENTS_KEPT_FOR: Span = Span::from_days(1);
/// Within this time, the same form with the same values is one entry.
const FORMS_KEPT_FOR: Span = Span::from_minutes(10);

/// Where an event came from. Each has its own room, so that a busy program pushes out no person's entry.
#[derive(Clone, Copy)]
pub(crate) enum Sender {
    Form,
    Api,
}

#[derive(Default)]
pub(crate) struct Recent(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    /// For each sender, oldest first, with the time of arrival as their `sequence`.
    events: [VecDeque<OwnedEvent>; 2],
    last_sequence: i64,
    /// The fingerprint of each submitted form, and when it first came.
    forms: VecDeque<(String, Time)>,
}

impl Recent {
    /// The most events that are kept of one sender, and the most forms.
    const CAPACITY: usize = 1_000;

    /// Adds to a queue, and drops its oldest item if it is full.
    pub(crate) fn push<T>(queue: &mut VecDeque<T>, item: T) {
        if queue.len() == Recent::CAPACITY {
            queue.pop_front();
        }
        queue.push_back(item);
    }

    pub(crate) fn add<'a>(&self, sender: Sender, events: impl IntoIterator<Item = &'a OwnedEvent>) {
        let now = Time::from(SystemTime::now());
        for event in events {
            let (event, mut contents) = (event.get(), self.lock());
            contents.last_sequence = now.micros().max(contents.last_sequence + 1);
            let details = Details { sequence: Some(contents.last_sequence), ..event.details };
            Recent::push(&mut contents.events[sender as usize], OwnedEvent::new(&Event { details, ..event }));
        }
    }

    pub(crate) fn of(&self, machines: &BTreeSet<String>) -> Vec<OwnedEvent> {
        let oldest = Some((Time::from(SystemTime::now()) - EVENTS_KEPT_FOR).micros());
        let is_wanted = |event: Event<'_>| machines.contains(event.machine) && event.details.sequence > oldest;
        self.lock().events.iter().flatten().filter(|event| is_wanted(event.get())).cloned().collect()
    }

    /// Whether a form has stored an event with this id.
    pub(crate) fn has_id(&self, id: &str) -> bool {
        self.lock().events[Sender::Form as usize].iter().any(|event| event.get().id == Some(id))
    }

    /// What "now" means in a form: the time at which it was first submitted.
    pub(crate) fn first_submitted(&self, fingerprint: String, now: Time) -> Time {
        let forms = &mut self.lock().forms;
        let earlier = forms.iter().find(|(other, time)| *other == fingerprint && now - *time < FORMS_KEPT_FOR);
        earlier.map(|(_, time)| *time).unwrap_or_else(|| {
            Recent::push(forms, (fingerprint, now));
            now
        })
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
