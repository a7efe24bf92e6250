//! Decides which version of each event counts, after corrections and withdrawals.
//!
//! - Events with the same type and id are versions of one event. For readings, the series and the time must match too.
//! - A version that equals an earlier one is a duplicate. Of the others, the last to arrive counts.
//! - A withdrawal removes what it matches and arrived before it. If it matches nothing earlier at that time, it has
//!   overtaken its event, and removes that event's first version. A version with a `revision` is never taken for that.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;
use wearline_schemas::{Body, Event, EventType, MachineState, Notice, Time};

use super::withdrawals::WithdrawalSearch;

/// An id that comes with this many separate events names no one event. One fewer is enough if they came in order.
const REUSED_ID_EVENTS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Withdrawn {
    No,
    AfterArrival,
    BeforeArrival,
}

/// An event that has an id, or that a withdrawal matches.
struct Version {
    /// Its place among the machine's events in order of time, and the places of its duplicates.
    place: u64,
    duplicates: Vec<u64>,
    sequence: Option<i64>,
    content: u64,
    /// Equal for events of one time that could be confused: those of one type, or readings of one series.
    kind: u64,
    /// Equal for the versions of one event.
    identity: u64,
    event_type: EventType,
    /// Only kept for notices, so not for readings.
    id: Option<Box<str>>,
    element: u64,
    time: Time,
    end: Option<Time>,
    is_running: bool,
    revision: u32,
    withdrawals: Vec<usize>,
    withdrawn: Withdrawn,
}

/// What became of a machine's events.
#[derive(Default)]
pub(super) struct Resolution {
    /// The places of the events that do not count, in order.
    pub superseded: Vec<u64>,
    pub notices: Vec<Notice>,
}

/// Takes a machine's events in order of time.
pub(super) struct Resolver<'a> {
    search: WithdrawalSearch<'a>,
    /// For each withdrawal, whether it has matched anything.
    has_matched: Vec<bool>,
    count: u64,
    /// Those with the time of the last one. Duplicates and the versions of a reading are always among them.
    of_one_time: Vec<Version>,
    /// Those that a version with another time may correct.
    correctable: Vec<Version>,
    superseded: Vec<u64>,
    /// The first notice of each kind, and how often its cause occurred.
    doubts: Vec<(Notice, u64)>,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(search: WithdrawalSearch<'a>) -> Self {
        let has_matched = vec![false; search.all.len()];
        let (of_one_time, correctable, superseded, doubts) = Default::default();
        Resolver { search, has_matched, count: 0, of_one_time, correctable, superseded, doubts }
    }

    pub(super) fn add(&mut self, event: &Event<'_>, sequence: Option<i64>) {
        let (place, withdrawals) = (self.count, self.search.matching(event));
        self.count += 1;
        if event.id.is_some() || !withdrawals.is_empty() {
            if self.of_one_time.last().is_some_and(|last| last.time != event.time) {
                self.finish_time();
            }
            self.of_one_time.push(Version::new(event, place, sequence, withdrawals));
        }
    }

    pub(super) fn finish(mut self) -> Resolution {
        self.finish_time();
        let mut correctable = std::mem::take(&mut self.correctable);
        self.decide(&mut correctable);
        for at in 0..self.has_matched.len() {
            let withdrawal = self.search.all[at];
            if !self.has_matched[at] {
                self.doubt(Notice::UNMATCHED_WITHDRAWAL, || {
                    format!(
                        "The withdrawal {} matches no event, so it has changed nothing. Compare its fields with the \
                         event's. The time must be exact, unless you give `until`.",
                        withdrawal.to_json()
                    )
                });
            }
        }
        self.superseded.sort_unstable();
        let notices = self.doubts.into_iter().map(|(notice, count)| match count {
            1 => notice,
            _ => Notice { message: format!("{} This is the first of {count} such cases.", notice.message), ..notice },
        });
        Resolution { superseded: self.superseded, notices: notices.collect() }
    }

    fn finish_time(&mut self) {
        let mut versions = std::mem::take(&mut self.of_one_time);
        versions.sort_unstable_by_key(|version| (version.content, version.arrival()));
        versions.dedup_by(|later, first| {
            let is_duplicate = later.content == first.content;
            first.duplicates.extend(is_duplicate.then_some(later.place));
            is_duplicate
        });
        versions.sort_unstable_by_key(Version::arrival);
        let mut met = HashSet::default();
        for version in &mut versions {
            for at in std::mem::take(&mut version.withdrawals) {
                self.has_matched[at] = true;
                let is_first = met.insert((version.kind, at));
                if self.search.all[at].details.sequence >= version.sequence {
                    version.withdrawn = Withdrawn::AfterArrival;
                } else if is_first && version.revision == 0 && version.withdrawn == Withdrawn::No {
                    version.withdrawn = Withdrawn::BeforeArrival;
                }
            }
        }
        self.correctable.extend(versions.extract_if(.., |version| version.id.is_some()));
        self.decide(&mut versions);
        versions.clear();
        self.of_one_time = versions;
    }

    /// `versions` holds every version of each of its events.
    fn decide(&mut self, versions: &mut [Version]) {
        versions.sort_unstable_by_key(|version| (version.identity, version.arrival()));
        for of_one_id in versions.chunk_by_mut(|one, other| one.identity == other.identity) {
            if !is_reused_id(of_one_id) {
                self.choose(of_one_id);
                continue;
            }
            self.doubt(Notice::REUSED_ID, || {
                format!(
                    "Several {} events have the id {:?}. They count as separate events, and not as corrections of \
                         one. Give each event its own `id`, or give a correction a `revision`.",
                    of_one_id[0].event_type,
                    of_one_id[0].id.as_deref().unwrap_or_default()
                )
            });
            of_one_id.sort_by_key(|version| (version.time, version.element));
            for of_one_event in of_one_id.chunk_by(|one, other| (one.time, one.element) == (other.time, other.element))
            {
                self.choose(of_one_event);
            }
        }
    }

    /// `versions` are those of one event, in order of arrival.
    fn choose(&mut self, versions: &[Version]) {
        let mut current = &versions[0];
        for version in &versions[1..] {
            // A stop's opening may arrive after its closing.
            let is_opening = version.end.is_none() && current.end.is_some() && version.time == current.time;
            if is_opening && version.revision <= current.revision {
                continue;
            }
            if version.revision == 0 && current.withdrawn == Withdrawn::No && version.is_separate_from(current) {
                self.doubt(Notice::ASSUMED_CORRECTION, || {
                    format!(
                        "Two {} events, dated {} and {}, have the id {:?}. The one that came later is taken to correct \
                         the other. If both happened, send the other again with an `id` of its own.",
                        version.event_type,
                        current.time,
                        version.time,
                        version.id.as_deref().unwrap_or_default()
                    )
                });
            }
            current = version;
        }
        let was_overtaken = current.withdrawn == Withdrawn::BeforeArrival && versions.len() == 1;
        if was_overtaken {
            self.doubt(Notice::WITHDRAWN_ON_ARRIVAL, || {
                format!(
                    "A {} event dated {} came after a withdrawal that matches it, so it does not count. If it should, \
                     send it again with a `revision` of 1.",
                    current.event_type, current.time
                )
            });
        }
        let is_withdrawn = was_overtaken || current.withdrawn == Withdrawn::AfterArrival;
        for version in versions.iter().filter(|version| is_withdrawn || version.place != current.place) {
            self.superseded.push(version.place);
            self.superseded.extend(&version.duplicates);
        }
    }

    fn doubt(&mut self, kind: &'static str, message: impl FnOnce() -> String) {
        match self.doubts.iter_mut().find(|(notice, _)| notice.kind == kind) {
            Some((_, count)) => *count += 1,
            None => self.doubts.push((Notice::new(kind, message()), 1)),
        }
    }
}

impl Version {
    fn new(event: &Event<'_>, place: u64, sequence: Option<i64>, withdrawals: Vec<usize>) -> Version {
        let (hasher, event_type, content) = (FixedState::default(), event.event_type(), event.content_hash());
        let is_reading = event_type == EventType::Reading;
        let kind = hasher.hash_one((event_type, is_reading.then(|| (event.element(), event.parameter()))));
        // One message, with one id, may report several fault words.
        let signal = event.state_signal().map(|signal| signal.name);
        Version {
            place,
            duplicates: Vec::new(),
            sequence,
            content,
            kind,
            identity: event.id.map_or(content, |id| hasher.hash_one((kind, signal, id))),
            event_type,
            id: event.id.filter(|_| !is_reading).map(Box::from),
            element: hasher.hash_one(event.element()),
            time: event.time,
            end: if let Body::Stop { end, .. } = event.body { end } else { None },
            is_running: matches!(event.body, Body::State { state: MachineState::Running, .. }),
            revision: event.details.revision,
            withdrawals,
            withdrawn: Withdrawn::No,
        }
    }

    fn arrival(&self) -> (Option<i64>, u64) {
        (self.sequence, self.place)
    }

    /// Whether the two could both be true. Naming the cause of a stop is the commonest correction, so only work can
    /// differ by its element alone.
    fn is_separate_from(&self, other: &Version) -> bool {
        let precedes =
            |first: &Version, next: &Version| first.time < next.time && first.end.unwrap_or(first.time) <= next.time;
        precedes(self, other)
            || precedes(other, self)
            || self.event_type == EventType::Maintenance && self.element != other.element
    }
}

/// Whether the events with one id, in order of arrival, share something like an alarm's code or a work order's number.
fn is_reused_id(versions: &[Version]) -> bool {
    if versions.len() < 2 || versions.iter().any(|version| version.revision > 0) {
        return false;
    }
    let mut separate: Vec<&Version> = Vec::new();
    for version in versions {
        if separate.len() < REUSED_ID_EVENTS && separate.iter().all(|other| version.is_separate_from(other)) {
            separate.push(version);
        }
    }
    let is_in_order = separate.iter().is_sorted_by_key(|version| version.time)
        || separate.iter().rev().is_sorted_by_key(|version| version.time);
    // A PLC may give the start of a fault and its end one id.
    let has_start_and_end = separate.iter().any(|version| version.is_running != separate[0].is_running);
    has_start_and_end || separate.len() + usize::from(is_in_order) >= REUSED_ID_EVENTS
}
