//! What a machine doubts about its input. A notice lasts for as long as its cause.

use minicbor::{Decode, Encode};
use wearline_schemas::{Notice, Time};

use crate::name::Name;

/// One fault of a gateway affects all of a machine's parameters, and a few of them show it well enough.
const MAX_NOTICES: usize = 16;

/// The same id came with this many readings of one parameter in a row.
const REUSED_ID_READINGS: i32 = 10;
/// Ids that do change are those of messages, each of which may hold this many readings of one parameter.
const READINGS_PER_MESSAGE: i32 = 10_000;
/// This many different readings in a row with one time are a frozen clock.
const FROZEN_READINGS: u32 = 30;
/// A clock that ticks again is only coarse, so it may then repeat its time twice as often, up to this.
const MAX_COARSE_READINGS: u32 = 1000;

pub(crate) const REUSED_ID: &str = "reused_id";
pub(crate) const FROZEN_CLOCK: &str = "frozen_clock";
pub(crate) const LATE_FAILURES: &str = "late_failures";
pub(crate) const REPEATED_WORK: &str = "repeated_work";

#[derive(Clone, Debug, PartialEq, Encode, Decode)]
#[cbor(map)]
struct SavedNotice {
    #[n(0)]
    kind: String,
    /// The element and the parameter. `None` if it concerns the machine's stops.
    #[n(1)]
    series: Option<(Name, String)>,
    /// For a notice about particular values or names. The others have a fixed text.
    #[n(2)]
    message: Option<String>,
    /// In event time, for a notice about something that happened once.
    #[n(3)]
    expires: Option<Time>,
    /// For a notice about an element, and none of its parameters.
    #[n(4)]
    element: Option<String>,
}

impl SavedNotice {
    /// `None` for a kind that only a later release knows.
    fn describe(&self) -> Option<Notice> {
        let message = match (self.kind.as_str(), &self.series) {
            _ if let Some(message) = &self.message => message.clone(),
            (REUSED_ID, Some((element, parameter))) => format!(
                "Many readings of {parameter} on {element} have the same `id`. All are kept. An `id` should name one \
                 event and not its sensor, so give each event its own, or send none."
            ),
            (REUSED_ID, None) => "Several stops at different times have the same `id`. They are counted as separate \
                 stops, and not as corrections of one. Give each stop its own `id`, or send none."
                .to_owned(),
            (FROZEN_CLOCK, Some((element, parameter))) => format!(
                "Many different readings of {parameter} on {element} have the same time. They are archived and checked \
                 against the levels, but they cannot show how fast it wears. Check the sender's clock, and the \
                 mapping's `time`."
            ),
            (REPEATED_WORK, None) => "The same maintenance came twice with one `id`, at different times. Both are \
                 archived, but only the first counts. If the second was another job, send it with an `id` of its own."
                .to_owned(),
            (LATE_FAILURES, None) => {
                "Failures have arrived long after hundreds of later stops. All are archived, but the \
                 failure rate leaves them out, and the counts may miss some. Send a backlog oldest first. `wearline \
                 replay` of the archive gives the exact figures."
                    .to_owned()
            }
            _ => return None,
        };
        let (element, parameter) = self.series.as_ref().map(|(one, other)| (one.to_string(), other.clone())).unzip();
        Some(Notice { kind: self.kind.clone(), element: element.or(self.element.clone()), parameter, message })
    }
}

/// A machine's present notices, oldest first.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct Notices(#[n(0)] Vec<SavedNotice>);

impl Notices {
    /// Raises or removes a notice that has a fixed text. One that is newly raised is also added to `raised`.
    pub(crate) fn set(&mut self, kind: &str, series: Option<(&Name, &str)>, applies: bool, raised: &mut Vec<Notice>) {
        match (self.position(kind, series), applies) {
            (Some(at), false) => drop(self.0.remove(at)),
            (None, true) => self.add(kind, series, None, None, raised),
            _ => {}
        }
    }

    /// Raises a notice that lasts until [`Notices::set`] removes it, or else until the event time `expires`. If it is
    /// there already, it takes the new text.
    pub(crate) fn report(
        &mut self,
        kind: &str,
        series: Option<(&Name, &str)>,
        message: String,
        expires: Option<Time>,
        raised: &mut Vec<Notice>,
    ) {
        match self.position(kind, series) {
            Some(at) => (self.0[at].message, self.0[at].expires) = (Some(message), expires),
            None => self.add(kind, series, Some(message), expires, raised),
        }
    }

    /// Makes these the only notices of their kind. Each is an element, if it concerns one, and a message.
    pub(crate) fn replace_all(
        &mut self,
        kind: &str,
        notices: impl Iterator<Item = (Option<String>, String)>,
        raised: &mut Vec<Notice>,
    ) {
        let saved = |(element, message)| SavedNotice {
            kind: kind.to_owned(),
            series: None,
            message: Some(message),
            expires: None,
            element,
        };
        let notices: Vec<SavedNotice> = notices.take(MAX_NOTICES).map(saved).collect();
        self.0.retain(|each| each.kind != kind || notices.contains(each));
        for notice in notices {
            if !self.0.contains(&notice) {
                raised.extend(self.0.push_mut(notice).describe());
            }
        }
    }

    pub(crate) fn remove_all(&mut self, kind: &str) {
        self.0.retain(|notice| notice.kind != kind);
    }

    pub(crate) fn expire(&mut self, now: Time) {
        self.0.retain(|notice| notice.expires.is_none_or(|expires| now < expires));
    }

    fn position(&self, kind: &str, series: Option<(&Name, &str)>) -> Option<usize> {
        self.0.iter().position(|each| {
            each.kind == kind && each.series.as_ref().map(|(element, name)| (element, name.as_str())) == series
        })
    }

    /// Each kind has its own share of the room, so that a flood of one hides no other.
    fn add(
        &mut self,
        kind: &str,
        series: Option<(&Name, &str)>,
        message: Option<String>,
        expires: Option<Time>,
        raised: &mut Vec<Notice>,
    ) {
        if self.0.iter().filter(|each| each.kind == kind).count() < MAX_NOTICES {
            let series = series.map(|(element, parameter)| (element.clone(), parameter.to_owned()));
            raised.extend(
                self.0
                    .push_mut(SavedNotice { kind: kind.to_owned(), series, message, expires, element: None })
                    .describe(),
            );
        }
    }

    pub(crate) fn all(&self) -> Vec<Notice> {
        self.0.iter().filter_map(SavedNotice::describe).collect()
    }
}

/// Counts the readings of one parameter that repeat the id or the time of the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Repetitions {
    #[n(0)]
    id_hash: Option<u64>,
    #[cbor(n(1), default)]
    same_ids: i32,
    #[cbor(n(2), default)]
    same_times: u32,
    #[cbor(n(3), default)]
    tolerated_same_times: u32,
}

impl Repetitions {
    pub(crate) fn note_id(&mut self, id_hash: Option<u64>) {
        self.same_ids = match (std::mem::replace(&mut self.id_hash, id_hash), id_hash) {
            (Some(last), Some(id)) if last == id => self.same_ids.saturating_add(1),
            (Some(_), Some(_)) => -READINGS_PER_MESSAGE,
            (_, id) => i32::from(id.is_some()),
        };
    }

    /// `is_same` if the reading has the parameter's newest time, and is not the first to have it.
    pub(crate) fn note_time(&mut self, is_same: bool) {
        if !is_same && self.has_frozen_clock() {
            self.tolerated_same_times = self.same_times.saturating_mul(2).min(MAX_COARSE_READINGS);
        }
        self.same_times = if is_same { self.same_times.saturating_add(1) } else { 0 };
    }

    pub(crate) fn has_reused_id(&self) -> bool {
        self.same_ids >= REUSED_ID_READINGS
    }

    pub(crate) fn has_frozen_clock(&self) -> bool {
        self.same_times >= FROZEN_READINGS.max(self.tolerated_same_times)
    }

    /// Whether so many readings share the time that the next ones cannot all be told from redeliveries.
    pub(crate) fn may_be_freezing(&self) -> bool {
        self.same_times >= FROZEN_READINGS / 3 && !self.has_frozen_clock()
    }

    /// A frozen clock closes no window, so a number of readings stands in for one.
    pub(crate) fn completes_frozen_window(&self) -> bool {
        self.same_times > 0 && self.same_times.is_multiple_of(FROZEN_READINGS)
    }
}
