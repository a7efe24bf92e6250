//! Times of arrival, for events that have no time of their own.
//!
//! They increase strictly, so that equal values are not taken for duplicates and states keep their order. A message
//! that is delivered again gets the same time again, so that it is a duplicate.

mod journal;
mod partition;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use foldhash::HashSet;
use twox_hash::XxHash3_64;
use wearline_schemas::{Span, Time};

use self::journal::{Journal, JournalFile, JournalRecord};
pub(super) use self::partition::PartitionClock;
use super::{MqttPacket, RawMessage};
use crate::generations::Generations;
use crate::notices::SourceNotices;

/// One generation of the journal. It is twice the messages that a broker may send us without an acknowledgement.
const GENERATION_RECORDS: usize = 1 << 16;
/// Connections read the clock independently, so small steps back are normal.
const NOTICEABLE_STEP: Span = Span::from_seconds(5);
/// How many rising packet ids show that a sender which once reused one has gone back to counting.
const TRUSTED_RUN: u32 = 1_000;

/// How one MQTT session chooses its packet ids.
#[derive(Clone, Copy)]
struct Sender {
    /// Messages stamped before this belong to an earlier session under the same client id.
    since: Time,
    last_id: u16,
    /// How many ids in a row were above the one before.
    rising: u32,
    has_reused: bool,
}

impl Sender {
    fn observe(&mut self, packet: &MqttPacket) {
        if packet.id.wrapping_sub(self.last_id).cast_signed() > 0 {
            (self.last_id, self.rising) = (packet.id, self.rising.saturating_add(1));
        } else if !packet.is_duplicate {
            (self.last_id, self.rising, self.has_reused) = (packet.id, 0, true);
        }
    }

    /// Whether the sender counts its ids up, and is still far from coming round to this one again.
    fn cannot_have_reused(&self, id: u16) -> bool {
        let counts_up = self.rising >= if self.has_reused { TRUSTED_RUN } else { 1 };
        counts_up && self.last_id.wrapping_sub(id) < u16::MAX / 2
    }
}

/// The times of arrival of one source, except for Kafka records: see [`PartitionClock`].
pub(super) struct ArrivalClock {
    /// The earliest time that has not been given. `None` while the source has never needed one.
    next: Option<Time>,
    is_next_saved: bool,
    /// In microseconds. A message stamped before this may have been acknowledged.
    stored_before: Arc<AtomicI64>,
    /// The hash and the time of the latest message, by session and packet id.
    packets: Generations<(u64, u16), (u64, Time)>,
    senders: Generations<u64, Sender>,
    unsaved_senders: HashSet<u64>,
    journal: Journal,
    max_ahead: Span,
    notices: Arc<SourceNotices>,
}

/// The time for one message.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub time: Time,
    is_redelivery: bool,
}

impl ArrivalClock {
    pub(super) fn set_max_ahead(&mut self, max_ahead: Span) {
        self.max_ahead = max_ahead;
    }

    /// `max_ahead` is how far ahead of the wall clock an event may be.
    pub(super) fn open(folder: &Path, max_ahead: Span, notices: Arc<SourceNotices>) -> ArrivalClock {
        let (journal, generations) = Journal::open(folder, notices.clone());
        let mut clock = ArrivalClock {
            next: None,
            is_next_saved: true,
            stored_before: Arc::default(),
            packets: Generations::default(),
            senders: Generations::default(),
            unsaved_senders: HashSet::default(),
            journal,
            max_ahead,
            notices,
        };
        for records in generations {
            clock.packets.rotate();
            clock.senders.rotate();
            for record in records {
                match record {
                    JournalRecord::Packet { session, id, hash, time } => {
                        clock.packets.insert((session, id), (hash, time));
                    }
                    JournalRecord::Sender { session, sender } => clock.senders.insert(session, sender),
                    JournalRecord::Next(time) => clock.next = Some(time),
                    JournalRecord::StoredBefore(time) => {
                        clock.stored_before.fetch_max(time.micros(), Ordering::Relaxed);
                    }
                }
            }
        }
        clock
    }

    /// The time for a message, if it turns out to need one. Follow it with [`ArrivalClock::record`].
    pub(super) fn arrival(&mut self, message: &RawMessage, received: Time) -> Arrival {
        match self.earlier_delivery(message) {
            Some(time) => Arrival { time, is_redelivery: true },
            None => Arrival { time: self.after_all_others(received), is_redelivery: false },
        }
    }

    fn after_all_others(&mut self, received: Time) -> Time {
        let Some(next) = self.next.filter(|next| *next > received) else { return received };
        let step = next - received;
        let is_too_far = step > self.max_ahead;
        if step > NOTICEABLE_STEP {
            let effect = match is_too_far {
                true => "start again from the clock, so they are out of order with earlier ones",
                false => "keep their order, but not their spacing, until the clock has caught up",
            };
            self.notices.raise("clock_stepped_back", || {
                format!(
                    "this computer's clock went back from {next} to {received}. Values with no time of their own \
                     {effect}; keep the clock synchronised, or send a time with each value"
                )
            });
        }
        if is_too_far {
            // Going on from `next` would get every event rejected as being in the future.
            self.next = Some(received);
        }
        if is_too_far { received } else { next }
    }

    /// Once a packet id is acknowledged, the sender may use it for a new message with the same payload. So in doubt
    /// a message counts as new: it may then count twice, but is not lost.
    fn earlier_delivery(&self, message: &RawMessage) -> Option<Time> {
        let packet = message.packet.filter(|packet| packet.is_duplicate && !packet.starts_session)?;
        let (hash, time) = *self.packets.get(&(packet.session, packet.id))?;
        let sender = self.senders.get(&packet.session)?;
        let is_unacknowledged = time.micros() >= self.stored_before.load(Ordering::Relaxed);
        let is_same = hash == content_hash(message) && time >= sender.since;
        (is_same && (is_unacknowledged || sender.cannot_have_reused(packet.id))).then_some(time)
    }

    /// Notes that the message's events took up `used` from `arrival` on. Zero means that they had their own times.
    pub(super) fn record(&mut self, message: &RawMessage, arrival: Arrival, used: Span) {
        if used > Span::ZERO && !arrival.is_redelivery {
            (self.next, self.is_next_saved) = (Some(arrival.time + used), false);
            if let Some(MqttPacket { session, id, .. }) = message.packet {
                let (hash, time) = (content_hash(message), arrival.time);
                self.packets.insert((session, id), (hash, time));
                self.journal.push(JournalRecord::Packet { session, id, hash, time });
            }
            if message.packet.is_some_and(|packet| packet.was_queued || packet.is_duplicate) {
                report_backlog(&self.notices, "while Wearline was not connected");
            }
        }
        let Some(packet) = message.packet.filter(|_| self.next.is_some() && !arrival.is_redelivery) else { return };
        let fresh = Sender { since: arrival.time, last_id: packet.id, rising: 0, has_reused: false };
        let mut sender = fresh;
        if let Some(known) = self.senders.get(&packet.session).filter(|_| !packet.starts_session) {
            sender = *known;
            sender.observe(&packet);
        }
        self.senders.insert(packet.session, sender);
        self.unsaved_senders.insert(packet.session);
    }

    /// Writes the journal. Call it before the batch is appended to the log. `None` if the batch took no new time.
    pub(super) fn flush(&mut self) -> Option<StoredMarker> {
        let next = self.next?;
        for session in self.unsaved_senders.drain() {
            if let Some(&sender) = self.senders.get(&session) {
                self.journal.push(JournalRecord::Sender { session, sender });
            }
        }
        let has_stamps = !std::mem::replace(&mut self.is_next_saved, true);
        if has_stamps {
            self.journal.push(JournalRecord::Next(next));
        }
        self.journal.write();
        if self.journal.len() >= GENERATION_RECORDS {
            self.packets.rotate();
            self.senders.rotate();
            self.journal.rotate();
            self.journal.push(JournalRecord::Next(next));
            self.journal.write();
        }
        let stored_before = self.stored_before.clone();
        has_stamps.then(|| StoredMarker { file: self.journal.file(), stored_before, next })
    }
}

/// Records that a batch is stored, which must happen before it is acknowledged.
pub(super) struct StoredMarker {
    file: Option<JournalFile>,
    stored_before: Arc<AtomicI64>,
    next: Time,
}

impl StoredMarker {
    pub(super) fn write(self) {
        self.stored_before.fetch_max(self.next.micros(), Ordering::Relaxed);
        if let Some(file) = self.file {
            // A disk that fails here fails the journal's next write too, which raises the notice.
            let _ = file.append(&JournalRecord::StoredBefore(self.next).encode());
        }
    }
}

/// `when` says why the messages had to wait.
pub(super) fn report_backlog(notices: &SourceNotices, when: &str) {
    notices.raise("backlog_without_times", || {
        format!(
            "messages with no time of their own were queued {when}. They are kept in order, but their true times are \
             lost: they bear the time of their arrival, so stops among them look too short. Send a time with each value"
        )
    });
}

/// It is stored, so it must never change.
fn content_hash(message: &RawMessage) -> u64 {
    XxHash3_64::oneshot_with_seed(XxHash3_64::oneshot(&message.topic), &message.payload)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: i64 = 1_767_592_800_000_000;

    fn open(folder: &Path) -> ArrivalClock {
        ArrivalClock::open(folder, Span::from_minutes(120), SourceNotices::new("a", Default::default()).into())
    }

    /// Microseconds after `NOW`, as is `received`.
    fn stamp(clock: &mut ArrivalClock, id: u16, is_duplicate: bool, received: i64) -> i64 {
        let packet = MqttPacket { session: 1, id, is_duplicate, starts_session: false, was_queued: false };
        let message = RawMessage { payload: "1".into(), packet: Some(packet), ..RawMessage::default() };
        let arrival = clock.arrival(&message, Time::clamped(NOW + received));
        clock.record(&message, arrival, Span::from_micros(1));
        arrival.time.micros() - NOW
    }

    #[test]
    fn times_rise_over_a_restart_and_a_clock_that_steps_back_and_a_redelivery_keeps_its_time() {
        let folder = tempfile::tempdir().unwrap();
        let mut clock = open(folder.path());
        assert_eq!([1, 2, 3].map(|id| stamp(&mut clock, id, false, 0)), [0, 1, 2]);
        clock.flush().unwrap().write();
        let mut clock = open(folder.path());
        assert_eq!([2, 3, 4].map(|id| stamp(&mut clock, id, true, -60_000_000)), [1, 2, 3]);
        assert_eq!(stamp(&mut clock, 4, false, 0), 4, "without the DUP flag it is a new message");
        let a_day_earlier = -86_400_000_000;
        assert_eq!(stamp(&mut clock, 5, false, a_day_earlier), a_day_earlier);
    }

    #[test]
    fn a_reused_packet_id_matches_only_while_it_cannot_have_been_acknowledged() {
        for (is_stored, expected) in [(false, 1), (true, 50)] {
            let folder = tempfile::tempdir().unwrap();
            let mut clock = open(folder.path());
            assert_eq!([1, 1].map(|id| stamp(&mut clock, id, false, 0)), [0, 1]);
            clock.flush().filter(|_| is_stored).into_iter().for_each(StoredMarker::write);
            assert_eq!(stamp(&mut open(folder.path()), 1, true, 50), expected);
        }
    }

    #[test]
    fn the_journal_is_bounded_and_an_id_of_the_last_round_is_new() {
        let folder = tempfile::tempdir().unwrap();
        let mut clock = open(folder.path());
        for id in (1..=u16::MAX).cycle().take(3 * usize::from(u16::MAX)) {
            stamp(&mut clock, id, false, 0);
            if id % 5_000 == 0 || id == u16::MAX {
                clock.flush().unwrap().write();
            }
        }
        let files = std::fs::read_dir(folder.path()).unwrap();
        assert!(files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>() < 5 << 20);
        let (mut clock, next) = (open(folder.path()), 3 * i64::from(u16::MAX));
        assert_eq!([u16::MAX, 1].map(|id| stamp(&mut clock, id, true, 0)), [next - 1, next]);
    }
}
