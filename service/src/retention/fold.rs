//! Moves machines' base states on, over the events that are about to be deleted.

use std::collections::HashMap;

use wearline_analysis::{History, HistoryBuilder, VersionStatus};
use wearline_engine::EngineHandle;
use wearline_processor::{Machine, Outputs, Plant};
use wearline_schemas::{Event, EventType, Span, Time};
use wearline_sink::archive::{Archive, BaseKind, BaseState};

use crate::job::PlantJob;
use crate::rebuild::{Base, add_later_events};

pub(super) struct Fold<'a> {
    pub archive: &'a Archive,
    pub plant: &'a Plant,
    /// `None` if the commit loop does not work.
    pub engine: Option<&'a EngineHandle<PlantJob>>,
    /// As for [`Archive::compact`].
    pub may_proceed: &'a dyn Fn() -> Option<Vec<String>>,
    pub today: Time,
    /// The start of the first day that is kept.
    pub before: Time,
}

impl Fold<'_> {
    /// Folds these machines' events in the files of every partition. Returns false if it must be done again, because
    /// their expired events or base states were changed meanwhile.
    pub(super) fn run(&self, machines: &[&str]) -> anyhow::Result<bool> {
        // A write of old events stores one table after another. Half of it would move a base state past the other half.
        let list = || self.archive.expired_events(0..i32::MAX, self.today);
        let Some(listed) = list()? else { return Ok(true) };
        if (self.may_proceed)().is_none_or(|unfinished| unfinished.iter().any(|stem| listed.has_stem(stem))) {
            return Ok(false);
        }
        let bases = Base::read_all(self.archive, machines, self.plant)?;
        let starts = bases.iter().map(|base| base.machine(self.plant)).collect::<anyhow::Result<Vec<_>>>()?;
        // Only a whole history shows whether its first dates are strays. Once it has begun, none before the end are.
        let (begun, others): (Vec<_>, Vec<_>) =
            bases.iter().zip(&starts).partition(|(_, it)| it.first_time().is_some());
        let mut builder = HistoryBuilder::new(self.plant, usize::MAX)?;
        for (group, until) in [(begun, self.before - Span::from_micros(1)), (others, Time::MAX)] {
            let group: Vec<_> = group.into_iter().map(|(base, _)| base).collect();
            add_later_events(self.archive, &group, until, &mut builder)?;
        }
        if list()?.is_some_and(|again| !listed.includes(&again)) {
            return Ok(false);
        }
        let (history, last_gap) = (builder.finish()?, self.archive.last_gap()?);
        let indexes: HashMap<&str, usize> = history.all_machines().zip(0..).collect();
        for (base, mut machine) in bases.iter().zip(starts) {
            let Some(&index) = indexes.get(base.name()) else { continue };
            let next = self.advance(base, &mut machine, &history, index)?;
            if next.period != base.state().period && !self.store(base, next, &machine, last_gap)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Applies the expired events after the base's end, and returns the next base state without the machine's state.
    fn advance(
        &self,
        base: &Base,
        machine: &mut Machine,
        history: &History,
        index: usize,
    ) -> anyhow::Result<BaseState> {
        let (old, mut next) = (base.state(), base.successor());
        (next.period, next.kind, next.known_gap) = (old.period, old.kind, old.known_gap);
        let (has_begun, mut outputs) = (machine.first_time().is_some(), Outputs::default());
        // For each id, the earliest arrival among the versions that stay in the archive and do not count.
        let mut superseded: HashMap<(EventType, String), Option<i64>> = HashMap::new();
        let identity = |event: &Event| {
            let id = event.id.filter(|_| !matches!(event.event_type(), EventType::Reading | EventType::Withdrawal))?;
            Some((event.event_type(), id.to_owned()))
        };
        history.for_each_version(index, |event, status| {
            if status == VersionStatus::Withdrawal || Some(event.time) <= base.end() {
                return;
            }
            if event.time < self.before {
                next.period = Some((next.period.map_or(event.time, |(first, _)| first), event.time));
                if status == VersionStatus::Current || status == VersionStatus::Stray && has_begun {
                    machine.apply(self.plant, &Event { machine: base.name(), ..event }, &mut outputs);
                    outputs.items.clear();
                    outputs.notices.clear();
                }
            } else if status == VersionStatus::Superseded
                && let Some(identity) = identity(&event)
            {
                let sequence = superseded.entry(identity).or_insert(event.details.sequence);
                *sequence = event.details.sequence.min(*sequence);
            }
        })?;
        // A correction may have moved an event to an earlier day. Without it, the old version would count again.
        if !superseded.is_empty() {
            history.for_each_version(index, |event, _| {
                let corrected = identity(&event).and_then(|identity| superseded.get(&identity));
                if event.time < self.before && corrected.is_some_and(|sequence| *sequence < event.details.sequence) {
                    next.keep_version(&event);
                }
            })?;
        }
        Ok(next)
    }

    /// Stores `next`, or the live state if that knows more. Returns false if another base state was stored first.
    fn store(
        &self,
        base: &Base,
        mut next: BaseState,
        machine: &Machine,
        last_gap: Option<Time>,
    ) -> anyhow::Result<bool> {
        if let Some(engine) = self.engine {
            let name = base.name().to_owned();
            let live = engine.call(move |engine| {
                let mut shards = engine.ready_shards();
                Ok(shards.find_map(|(shard, _)| Some((shard.first_time(&name)?, shard.awaits_rebuild(&name)))))
            });
            match live {
                // A plant may send any number of names that nothing describes, and that no state is kept for.
                Some(None) if base.end().is_none() && !machine.has_projection() => return Ok(true),
                Some(Some((first_known, false))) => {
                    if !base.is_complete(next.period.map(|(first, _)| first), first_known, last_gap) {
                        return Ok(base.replace_with_live_state(self.archive, engine)?.is_some());
                    }
                    if next.kind == BaseKind::Unchecked {
                        next.kind = BaseKind::Checked;
                    }
                }
                // One that waits for a rebuild may know events that are not archived yet. The rebuild checks it.
                _ => {}
            }
        }
        machine.save(&mut next.state);
        Ok(self.archive.store_base_state(base.name(), &next)?)
    }
}
