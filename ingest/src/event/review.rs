//! Looks over the stops of one file for what no single row shows.

use std::collections::BTreeMap;

use foldhash::HashMap;
use jiff::tz::TimeZone;
use wearline_schemas::{Body, Collect, Event, MachineState, Notice, Reject, StopKind, Time, is_placeholder};

use super::stated_length::DISAGREES;

const MAX_TRACKED: usize = 100_000;
const MAX_NAMED: usize = 3;

/// Passes events on, and gives its notices in [`StopReview::finish`].
pub(crate) struct StopReview<'a, C: ?Sized> {
    out: &'a mut C,
    /// Whether people write such files. A program's log holds true duplicates, and no empty cells.
    is_table: bool,
    /// The stops that have no end so far, by machine and start.
    open: BTreeMap<(String, Time), OpenStop>,
    /// A `running` state can end a stop too.
    has_running_states: bool,
    /// How often each date-only stop has come, by its machine and the hash of its content.
    counts: HashMap<(String, u64), u32>,
    repeats: u64,
    placeholders: Vec<String>,
    /// The first notice of a duration that disagrees with its end, and the number of the others.
    disagreements: Option<(Notice, u64)>,
}

struct OpenStop {
    /// A failure with a date alone, which counts with no length.
    is_date_only: bool,
}

impl<'a, C: Collect + ?Sized> StopReview<'a, C> {
    pub(crate) fn new(out: &'a mut C, is_table: bool) -> Self {
        let (open, counts, placeholders) = Default::default();
        StopReview {
            out,
            is_table,
            open,
            has_running_states: false,
            counts,
            repeats: 0,
            placeholders,
            disagreements: None,
        }
    }

    fn stop(&mut self, mut event: Event<'_>) {
        let Body::Stop { end, kind, element, .. } = &mut event.body else { return };
        if let Some(name) = element.take_if(|name| self.is_table && is_placeholder(name))
            && self.placeholders.len() < MAX_NAMED
            && !self.placeholders.iter().any(|known| known == name)
        {
            self.placeholders.push(name.to_owned());
        }
        let is_date_only = event.details.date_only && *kind == StopKind::Failure;
        if end.is_none() && self.open.len() < MAX_TRACKED {
            self.open.insert((event.machine.to_owned(), event.time), OpenStop { is_date_only });
        } else if !self.open.is_empty() && !is_date_only {
            self.open.remove(&(event.machine.to_owned(), event.time));
        }
        if !self.is_table || !event.details.date_only || event.id.is_some() {
            return self.out.event(event);
        }
        // Two jams of 20 minutes on one date are equal in every field. The id keeps the second from being taken for a
        // duplicate, and is the same whenever the file is read again.
        let hash = event.content_hash();
        let count = self.counts.entry((event.machine.to_owned(), hash)).or_default();
        *count += 1;
        let id = (*count > 1).then(|| format!("{hash:016x}-{count}"));
        self.repeats += u64::from(id.is_some());
        self.out.event(Event { id: id.as_deref(), ..event });
    }

    pub(crate) fn finish(self, zone: &TimeZone) {
        let mut notice = |kind, message| self.out.notice(Notice::new(kind, message));
        let named = |is_date_only: bool| {
            let stops = self.open.iter().filter(|(_, stop)| stop.is_date_only == is_date_only).map(|(key, _)| key);
            let format = if is_date_only { "on %F" } else { "from %F %R" };
            let name = |(machine, start): &(String, Time)| {
                format!("{machine} {}", zone.to_datetime((*start).into()).strftime(format))
            };
            let (count, names) =
                (stops.clone().count(), stops.take(MAX_NAMED).map(name).collect::<Vec<_>>().join(", "));
            match count {
                0 => None,
                1 => Some(format!("A stop has no end and no duration: {names}.")),
                2..=MAX_NAMED => Some(format!("{count} stops have no end and no duration: {names}.")),
                _ => Some(format!("{count} stops have no end and no duration: {names}, and more.")),
            }
        };
        let cure = "fill it in, or name its column with `end` or `duration` in a [[file]].";
        if let Some(stops) = named(false).filter(|_| !self.has_running_states) {
            let effect = "Such a stop lasts until the machine is known to run again, which delays its due dates.";
            notice("stop_without_end", format!("{stops} {effect} If its end is known, {cure}"));
        }
        if let Some(stops) = named(true) {
            let effect = "With only a date, such a failure is counted, but adds no downtime.";
            notice("stop_without_end", format!("{stops} {effect} If its length is known, {cure}"));
        }
        match self.disagreements {
            Some((first, 0)) => notice(DISAGREES, first.message),
            Some((first, more)) => notice(DISAGREES, format!("{} {} stops differ like this.", first.message, more + 1)),
            None => {}
        }
        if self.repeats > 0 {
            let message = format!(
                "Rows that repeat another's machine, date, length and reason are counted as further stops, since they \
                 have no time of day ({} in all). If they are copies, remove them, or name a column that identifies \
                 each stop with `id` in a [[file]].",
                self.repeats
            );
            notice("equal_stops", message);
        }
        if !self.placeholders.is_empty() {
            let message = format!(
                "Stops with an element such as {:?} are counted as stops with no element. If that is a real name, give \
                 the element another.",
                self.placeholders
            );
            notice("placeholder_name", message);
        }
    }
}

impl<C: Collect + ?Sized> Collect for StopReview<'_, C> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        match event.body {
            Body::Stop { .. } => return self.stop(event),
            Body::State { state: MachineState::Running, .. } => self.has_running_states = true,
            _ => {}
        }
        self.out.event(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.out.reject(reject);
    }

    fn notice(&mut self, notice: Notice) {
        match &mut self.disagreements {
            _ if notice.kind != DISAGREES => self.out.notice(notice),
            Some((_, more)) => *more += 1,
            None => self.disagreements = Some((notice, 0)),
        }
    }
}
