//! The real writes to the archive, which start late, are torn, or find the archive away.

use std::time::Duration;

use wearline_common::Unavailable;
use wearline_engine::{ArchiveTask, Archiver, EngineError, SpoolReader};
use wearline_service::write_to_archive;

use crate::world::InstanceView;

pub(crate) struct SimulatedArchiver {
    pub view: InstanceView,
    pub task: Option<ArchiveTask>,
}

impl SimulatedArchiver {
    fn write(&mut self, task: &ArchiveTask) -> Result<(), Unavailable> {
        let injected = || Unavailable("injected".to_owned());
        self.view.maybe_fail().map_err(|_| injected())?;
        let world = self.view.world();
        if world.state().archive_is_away {
            world.state().counts.archive_errors += 1;
            return Err(injected());
        }
        let before = world.store.files();
        write_to_archive(task, &mut self.view, &world.store.archive())?;
        let mut state = world.state();
        if !state.chance(0.2) {
            return Ok(());
        }
        state.counts.torn_archive_writes += 1;
        let unwritten = world.store.files().into_iter().filter(|file| !before.contains(file) && state.chance(0.5));
        unwritten.for_each(|file| world.store.remove(&file));
        Err(injected())
    }
}

impl Archiver for SimulatedArchiver {
    fn start(&mut self, task: ArchiveTask) {
        assert!(self.task.replace(task).is_none(), "one task at a time");
    }

    fn finished(&mut self, wait: Duration) -> Option<Result<(), Unavailable>> {
        let world = self.view.world();
        if world.state().chance(0.5) {
            world.state().pass(wait);
            return None;
        }
        let task = self.task.take()?;
        Some(self.write(&task))
    }
}

impl SpoolReader for InstanceView {
    fn read(&mut self, partition: i32, keys: &[String]) -> Result<Option<Vec<Vec<u8>>>, EngineError> {
        let world = self.world();
        let mut state = world.state();
        state.counts.spool_reads += 1;
        Ok(keys.iter().map(|key| state.partitions[partition as usize].state.get(key).cloned()).collect())
    }
}
