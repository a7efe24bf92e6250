//! The state from which a replay of one machine starts, where retention has deleted its earlier events.

use std::collections::BTreeSet;

use anyhow::{anyhow, ensure};
use rayon::prelude::*;
use wearline_analysis::HistoryBuilder;
use wearline_engine::EngineHandle;
use wearline_processor::{Machine, Plant};
use wearline_schemas::{Collect, Event, EventType, Notice, Reject, Span, Time};
use wearline_sink::archive::{Archive, BaseKind, BaseState, Selection};

use crate::job::PlantJob;

/// The kind of the notice about a machine that was rebuilt from a base state.
pub(super) const HISTORY_EXPIRED: &str = "history_expired";

/// The base states of a machine and of its aliases.
pub(crate) struct Base {
    /// By the name that each is stored under. The machine's own is first.
    stored: Vec<(String, BaseState)>,
    /// Two states cannot be joined, so the one with the longest period is used.
    chosen: usize,
}

impl Base {
    /// One for each of these present names.
    pub(crate) fn read_all(archive: &Archive, machines: &[&str], plant: &Plant) -> anyhow::Result<Vec<Base>> {
        let read = |machine: &&str| {
            let stored = plant.names_of(machine).map(|name| Ok((name.to_owned(), archive.base_state(name)?)));
            let stored = stored.collect::<anyhow::Result<Vec<_>>>()?;
            let length = |at: &usize| stored[*at].1.period.map(|(first, last)| last - first);
            Ok(Base { chosen: (0..stored.len()).rev().max_by_key(length).unwrap_or_default(), stored })
        };
        machines.par_iter().map(read).collect()
    }

    /// The machine's present name.
    pub(crate) fn name(&self) -> &str {
        &self.stored[0].0
    }

    /// The one that is used. It is empty if there is none.
    pub(crate) fn state(&self) -> &BaseState {
        &self.stored[self.chosen].1
    }

    /// The time of the last event that it stands for.
    pub(crate) fn end(&self) -> Option<Time> {
        self.state().period.map(|(_, last)| last)
    }

    /// The machine as it was at the end of the period.
    pub(crate) fn machine(&self, plant: &Plant) -> anyhow::Result<Machine> {
        let (name, state) = (self.name(), self.state());
        if state.period.is_none() {
            return Ok(Machine::new(name, plant));
        }
        Machine::load_as(name, &state.state, plant).map_err(|error| anyhow!("in the base state of {name:?}, {error}"))
    }

    /// Whether it and the later events, which begin at `first_found`, hold all that a live state from `first_known` has.
    pub(crate) fn is_complete(&self, first_found: Option<Time>, first_known: Time, last_gap: Option<Time>) -> bool {
        let state = self.state();
        let has_gap = last_gap > state.known_gap && last_gap > Some(first_known);
        // After the check, a late event may have moved the start of the live state. A base state cannot take those.
        let reaches_back = state.kind != BaseKind::Unchecked
            || state.period.map(|(first, _)| first).or(first_found).is_some_and(|first| first <= first_known);
        reaches_back && !has_gap
    }

    /// An empty base state to store next under the machine's own name.
    pub(crate) fn successor(&self) -> BaseState {
        self.stored[0].1.successor()
    }

    /// Makes the live state the base state, and returns the end of its period. `None` if there is no live state here,
    /// or another instance has stored a base state first.
    pub(crate) fn replace_with_live_state(
        &self,
        archive: &Archive,
        engine: &EngineHandle<PlantJob>,
    ) -> anyhow::Result<Option<Time>> {
        let (name, mut copy) = (self.name().to_owned(), self.successor());
        (copy.kind, copy.known_gap) = (BaseKind::Copied, archive.last_gap()?);
        let live = engine.call(move |engine| Ok(engine.ready_shards().find_map(|(shard, _)| shard.live_state(&name))));
        let Some((period, state)) = live.flatten() else { return Ok(None) };
        (copy.period, copy.state) = (Some(period), state);
        Ok(archive.store_base_state(self.name(), &copy)?.then_some(period.1))
    }

    /// Gives up what only the live state knew, so that the archive as it is counts as complete.
    pub(super) fn accept_archive(&self, archive: &Archive, last_gap: Option<Time>) -> anyhow::Result<()> {
        for (name, old) in
            self.stored.iter().filter(|(_, old)| old.kind == BaseKind::Copied || old.known_gap < last_gap)
        {
            let mut next = if old.kind == BaseKind::Copied { BaseState::default() } else { old.clone() };
            (next.generation, next.known_gap) = (old.generation + 1, last_gap);
            ensure!(archive.store_base_state(name, &next)?, "the base state of {name:?} was changed meanwhile");
        }
        Ok(())
    }

    /// Fails if retention has moved on since this was read, because it may have deleted events after this one's end.
    pub(super) fn check_unchanged(&self, archive: &Archive) -> anyhow::Result<()> {
        for (name, old) in &self.stored {
            let is_same = archive.base_state(name)?.generation == old.generation;
            ensure!(is_same, "retention deleted events of {name:?} while they were read");
        }
        Ok(())
    }

    /// Says what a rebuild from it cannot do.
    pub(super) fn notice(&self) -> Option<Notice> {
        let (first, end) = self.state().period?;
        let mut message = format!(
            "Retention has deleted the machine's old events, so it was rebuilt from its saved state of {end}. That \
             state's figures are kept. Late events, imports, corrections and withdrawals dated up to then cannot \
             change them, nor can new settings. A longer `archive.retention` leaves more time for those."
        );
        for (name, other) in &self.stored {
            if let Some((_, last)) = other.period.filter(|(other_first, _)| *other_first != first) {
                message +=
                    &format!(" Two saved states cannot be joined, so that of {name:?}, up to {last}, is left out.");
            }
        }
        Some(Notice::new(HISTORY_EXPIRED, message))
    }
}

/// Adds what the bases do not stand for: their machines' later events up to the day of `until`, all withdrawals, and
/// the versions that the bases have kept. After that day, it adds only the events that may correct an earlier one.
pub(crate) fn add_later_events(
    archive: &Archive,
    bases: &[&Base],
    until: Time,
    history: &mut HistoryBuilder<'_>,
) -> anyhow::Result<()> {
    let Some(from) = bases.iter().map(|base| base.end().unwrap_or(Time::MIN)).min() else { return Ok(()) };
    let mut ends: Vec<_> =
        bases.iter().flat_map(|base| base.stored.iter().map(|(name, _)| (name.as_str(), base.end()))).collect();
    ends.sort_unstable();
    let machines: BTreeSet<_> = ends.iter().map(|(name, _)| (*name).to_owned()).collect();
    let mut read = Ok(());
    history.add_events(|history| {
        bases.iter().flat_map(|base| base.state().versions()).for_each(|event| history.event(event));
        let mut selection = Selection { machines: Some(machines), event_type: None };
        let mut later = LaterEvents { history, ends: &ends, needs_id: false };
        read = archive.read_period(&selection, from..=until, &mut later);
        if until < Time::MAX {
            // The versions of a reading all have one time.
            later.needs_id = true;
            for event_type in [EventType::State, EventType::Stop, EventType::Maintenance, EventType::Usage] {
                selection.event_type = Some(event_type);
                let next_day = until + Span::from_days(1);
                read = read.clone().and_then(|()| archive.read_period(&selection, next_day..=Time::MAX, &mut later));
            }
        }
    })?;
    Ok(read?)
}

/// Passes on the withdrawals, and the events after the end of their machine's base state.
struct LaterEvents<'a> {
    history: &'a mut dyn Collect,
    /// Sorted by name.
    ends: &'a [(&'a str, Option<Time>)],
    needs_id: bool,
}

impl Collect for LaterEvents<'_> {
    fn event(&mut self, event: Event<'_>) {
        let end = self.ends.binary_search_by(|(name, _)| name.cmp(&event.machine)).ok().and_then(|at| self.ends[at].1);
        let is_later = Some(event.time) > end && (event.id.is_some() || !self.needs_id);
        if is_later || event.event_type() == EventType::Withdrawal {
            self.history.event(event);
        }
    }

    fn reject(&mut self, _: Reject) {}
}
