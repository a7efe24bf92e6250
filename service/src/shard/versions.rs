//! What a live machine remembers of ids and withdrawals. It only has to notice that a rebuild is needed, since the
//! rebuild decides from the whole history which version counts.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use wearline_processor::Machine;
use wearline_schemas::{Body, Event, EventType, Span, Time, content_id};

use super::pending::Urgency;

/// For each type. A correction of an older event is noticed by its time, unless it moves the event to the present.
const MAX_IDS: usize = 64;
const MAX_WITHDRAWALS: usize = 32;
const MAX_SUPERSEDED: usize = 256;
/// An id that has come this often is something like an alarm's code.
const REUSED_ID_EVENTS: u8 = 5;
/// Up to this, an event is late as a matter of routine, like a stop that is reported when it ends.
const ROUTINE_DELAY: Span = Span::from_days(1);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct VersionMemory {
    /// Of events other than readings, oldest first.
    ids: Vec<(EventType, VecDeque<SeenId>)>,
    /// Oldest first.
    withdrawals: VecDeque<KeptWithdrawal>,
    /// Covers the periods of the withdrawals that no longer fit.
    forgotten: Option<(Time, Time)>,
    /// Content hashes of archived events that do not count, the newest last.
    superseded: VecDeque<(u64, Time)>,
}

/// The hash of an id, how often it has come, and whether it last came with a stop that had no end.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct SeenId(u32, u8, bool);

#[derive(Clone, Serialize, Deserialize)]
struct KeptWithdrawal {
    content: u64,
    id: Option<String>,
    of: Option<EventType>,
    time: Time,
    until: Option<Time>,
    element: Option<String>,
    parameter: Option<String>,
}

/// How to treat an event that may be a correction, or be late or withdrawn.
#[derive(Clone, Copy, Default)]
pub(super) struct Review {
    /// It is in the archive already, and must not be applied again.
    pub is_known: bool,
    /// It is only archived. The rebuild decides whether it counts.
    pub is_held_back: bool,
    /// Its order of arrival matters.
    pub needs_sequence: bool,
    pub rebuild: Option<Urgency>,
}

impl VersionMemory {
    /// Call it before `machine` applies the event. `unseen_until` is the slot's.
    pub(super) fn review(&self, event: &Event, machine: &Machine, unseen_until: Option<Time>) -> Review {
        let corrects = Some(Urgency::Correction);
        if event.event_type() == EventType::Withdrawal {
            let content = event.content_hash();
            let is_known = self.withdrawals.iter().any(|kept| kept.content == content);
            return Review { is_known, is_held_back: true, needs_sequence: true, rebuild: corrects };
        }
        if self.is_superseded(event) {
            return Review { is_known: true, ..Review::default() };
        }
        let is_far = machine.newest() - event.time > ROUTINE_DELAY;
        let is_work = event.event_type() == EventType::Maintenance;
        let late =
            machine.is_late(event).then_some(if is_far || is_work { Urgency::Correction } else { Urgency::Routine });
        let mut review = Review { rebuild: late, ..Review::default() };
        match (event.id, event.body) {
            (None, _) => {}
            (Some(_), Body::Reading { element, parameter, .. }) => {
                if Some(event.time) <= unseen_until || machine.may_have_reading(element, parameter, event.time) {
                    (review.needs_sequence, review.rebuild) = (true, corrects);
                }
            }
            (Some(id), body) => {
                let urgency = self.seen(event.event_type(), id).and_then(|SeenId(_, count, was_open)| match body {
                    _ if count >= REUSED_ID_EVENTS => (event.time <= machine.newest()).then_some(Urgency::Routine),
                    // The processor closes a stop by itself.
                    Body::Stop { end: Some(_), .. } if was_open => Some(Urgency::Routine),
                    _ => corrects,
                });
                (review.needs_sequence, review.rebuild) = (true, review.rebuild.max(urgency));
            }
        }
        let is_revised = event.details.revision > 0;
        let withdrawal = self.withdrawals.iter().rfind(|kept| kept.as_event().withdraws(event));
        let may_be_withdrawn = self.forgotten.is_some_and(|(from, to)| (from..=to).contains(&event.time));
        if is_revised || may_be_withdrawn || withdrawal.is_some() {
            // A sensor may be withdrawn for weeks ahead. Its readings must then raise no alert, and cost little.
            review.is_held_back = !is_revised && withdrawal.is_some_and(|kept| kept.id.is_none());
            let is_routine = review.is_held_back && event.time > machine.newest();
            review.rebuild = if is_routine { Some(Urgency::Routine) } else { corrects };
            review.needs_sequence = true;
        }
        review
    }

    /// Whether [`VersionMemory::note`] has anything to remember of this event.
    pub(super) fn concerns(event: &Event) -> bool {
        event.event_type() == EventType::Withdrawal || event.id.is_some() && event.event_type() != EventType::Reading
    }

    /// Call it for an event that is no duplicate.
    pub(super) fn note(&mut self, event: &Event) {
        match (event.body, event.id) {
            (Body::Withdrawal { of, until, element, parameter }, id) => {
                let [id, element, parameter] = [id, element, parameter].map(|text| text.map(str::to_owned));
                let (content, time) = (event.content_hash(), event.time);
                self.withdrawals.push_back(KeptWithdrawal { content, id, of, time, until, element, parameter });
                if self.withdrawals.len() > MAX_WITHDRAWALS
                    && let Some(oldest) = self.withdrawals.pop_front().filter(|oldest| oldest.of.is_some())
                {
                    let (from, to) = (oldest.time, oldest.until.unwrap_or(oldest.time));
                    self.forgotten = Some(self.forgotten.map_or((from, to), |old| (old.0.min(from), old.1.max(to))));
                }
            }
            (Body::Reading { .. }, _) | (_, None) => {}
            (body, Some(id)) => {
                let at = self.ids.iter().position(|(of, _)| *of == event.event_type()).unwrap_or(self.ids.len());
                if at == self.ids.len() {
                    self.ids.push((event.event_type(), VecDeque::new()));
                }
                let (ids, hash) = (&mut self.ids[at].1, hash_id(id));
                let earlier = ids.iter().position(|seen| seen.0 == hash).and_then(|at| ids.remove(at));
                if ids.len() == MAX_IDS {
                    ids.pop_front();
                }
                let count = earlier.map_or(1, |seen| seen.1.saturating_add(1));
                ids.push_back(SeenId(hash, count, matches!(body, Body::Stop { end: None, .. })));
            }
        }
    }

    /// Call it in order of time. Returns the time of the event that it forgets in exchange, if any.
    pub(super) fn note_superseded(&mut self, event: &Event) -> Option<Time> {
        self.superseded.push_back((event.content_hash(), event.time));
        (self.superseded.len() > MAX_SUPERSEDED).then(|| self.superseded.pop_front())?.map(|(_, time)| time)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.ids.is_empty() && self.withdrawals.is_empty() && self.superseded.is_empty()
    }

    fn is_superseded(&self, event: &Event) -> bool {
        let from = self.superseded.partition_point(|(_, time)| *time < event.time);
        let mut of_its_time = self.superseded.range(from..).take_while(|(_, time)| *time == event.time).peekable();
        of_its_time.peek().is_some() && {
            let content = event.content_hash();
            of_its_time.any(|(hash, _)| *hash == content)
        }
    }

    fn seen(&self, event_type: EventType, id: &str) -> Option<SeenId> {
        let (ids, hash) = (&self.ids.iter().find(|(of, _)| *of == event_type)?.1, hash_id(id));
        ids.iter().copied().find(|seen| seen.0 == hash)
    }
}

impl KeptWithdrawal {
    fn as_event(&self) -> Event<'_> {
        let (element, parameter) = (self.element.as_deref(), self.parameter.as_deref());
        let body = Body::Withdrawal { of: self.of, until: self.until, element, parameter };
        Event { id: self.id.as_deref(), ..Event::new("", self.time, body) }
    }
}

fn hash_id(id: &str) -> u32 {
    u32::from_str_radix(&content_id(&[id.as_bytes()])[..8], 16).unwrap_or_default()
}
