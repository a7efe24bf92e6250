//! Deletes expired events, after folding them into their machines' base states.

mod fold;

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::anyhow;
use wearline_common::{Notices, Subject, catch_panic};
use wearline_engine::{ARCHIVE_PART, EngineHandle};
use wearline_processor::Plant;
use wearline_schemas::{Notice, Time};
use wearline_sink::archive::{Archive, ExpiredEvents};

use crate::job::PlantJob;
use fold::Fold;

/// Those that a service can have. The next number is that of a replay's files.
pub(crate) const PARTITIONS: Range<i32> = 0..99_999;
/// Machines that are folded together. Neighbours by name share row groups.
const GROUP_SIZE: usize = 64;
const RETENTION_WAITS: &str = "retention_waits";

#[derive(Clone)]
pub(crate) struct Retention {
    pub archive: Archive,
    /// The settings at the start, for when the commit loop has none.
    pub plant: Arc<Plant>,
    pub notices: Notices,
}

impl Retention {
    /// Frees a full disk without the commit loop, which that stops too. Returns whether it deleted anything.
    pub(crate) fn free_space(&self) -> bool {
        // A pass or a write reports an archive that fails.
        let outputs = self.archive.remove_expired_outputs(PARTITIONS, now()).unwrap_or_default();
        let is_full = self.archive.has_retention() && self.archive.is_full();
        is_full && self.remove_events(PARTITIONS, None, &|| Some(Vec::new())).is_ok_and(|files| files > Some(0))
            || outputs > 0
    }

    /// Returns the number of files, or `None` if the events stay until the next call. `may_proceed` is as for
    /// [`Archive::compact`].
    pub(crate) fn remove_events(
        &self,
        partitions: Range<i32>,
        engine: Option<&EngineHandle<PlantJob>>,
        may_proceed: &dyn Fn() -> Option<Vec<String>>,
    ) -> anyhow::Result<Option<usize>> {
        let (subject, today) = (Subject::part(ARCHIVE_PART), now());
        let Some(expired) = self.archive.expired_events(partitions, today)? else {
            self.notices.clear(&subject, RETENTION_WAITS);
            return Ok(Some(0));
        };
        let folded = catch_panic(|| self.fold(&expired, engine, today, may_proceed));
        let removed =
            match folded.unwrap_or_else(|panic| Err(anyhow!("Wearline has a bug ({panic}). Please report it"))) {
                Ok(false) => return Ok(None),
                Ok(true) => self.archive.remove_events(&expired)?,
                Err(cause) if self.archive.is_full() => {
                    tracing::warn!("{cause:#}. The disk is full, so expired events are deleted without a base state");
                    self.archive.remove_events_leaving_gap(&expired, now())?
                }
                Err(cause) => {
                    let message = format!(
                        "Expired events are kept for now, since their machines' states cannot be saved: {cause:#}."
                    );
                    self.notices.hold(subject, Notice::new(RETENTION_WAITS, message));
                    return Err(cause);
                }
            };
        self.notices.clear(&subject, RETENTION_WAITS);
        Ok(Some(removed))
    }

    /// Returns whether base states now stand for all of the events.
    fn fold(
        &self,
        expired: &ExpiredEvents,
        engine: Option<&EngineHandle<PlantJob>>,
        today: Time,
        may_proceed: &dyn Fn() -> Option<Vec<String>>,
    ) -> anyhow::Result<bool> {
        let context = engine
            .and_then(|engine| engine.call(|engine| Ok(engine.ready_shards().next().map(|(shard, _)| shard.context()))))
            .flatten();
        let plant = context.as_ref().map_or(&*self.plant, |context| &context.plant);
        let names = self.archive.machines_of(expired)?;
        let mut machines: Vec<_> = names.iter().map(|name| plant.present_name(name)).collect();
        machines.sort_unstable();
        machines.dedup();
        let fold = Fold { archive: &self.archive, plant, engine, may_proceed, today, before: expired.before };
        for group in machines.chunks(GROUP_SIZE) {
            if !fold.run(group)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn now() -> Time {
    SystemTime::now().into()
}
