//! Where a rebuild gets a machine's past, and whether that is all of it.

use rayon::prelude::*;
use wearline_analysis::HistoryBuilder;
use wearline_processor::{Machine, Plant};
use wearline_schemas::Time;
use wearline_sink::archive::Archive;

use super::base::{Base, add_later_events};
use super::{Rebuilder, Task};

/// Where one machine's replay starts.
pub(super) struct Start {
    /// `None` for an alias, which has no history of its own.
    pub base: Option<Base>,
    last_gap: Option<Time>,
}

/// Adds the archived events of the tasks' machines that their base states do not stand for. Returns the state that
/// each replay starts from.
pub(super) fn read(
    archive: &Archive,
    tasks: &[Task],
    plant: &Plant,
    history: &mut HistoryBuilder<'_>,
) -> anyhow::Result<Vec<(Machine, Start)>> {
    let is_present = |task: &&Task| plant.present_name(&task.machine) == task.machine;
    let forced: Vec<_> = tasks.iter().filter(is_present).filter(|it| it.started.force).map(|it| &*it.machine).collect();
    for base in Base::read_all(archive, &forced, plant)? {
        base.accept_archive(archive, archive.last_gap()?)?;
    }
    let machines: Vec<_> = tasks.iter().filter(is_present).map(|task| &*task.machine).collect();
    let bases = Base::read_all(archive, &machines, plant)?;
    let (with_base, without): (Vec<_>, Vec<_>) = bases.iter().partition(|base| base.end().is_some());
    history.add_archived(archive, &without.iter().map(|base| base.name()).collect::<Vec<_>>())?;
    add_later_events(archive, &with_base, Time::MAX, history)?;
    bases.par_iter().try_for_each(|base| base.check_unchanged(archive))?;

    let (last_gap, mut bases) = (archive.last_gap()?, bases.into_iter());
    let start = |task| {
        let base = if is_present(&task) { bases.next() } else { None };
        let machine = base.as_ref().map_or_else(|| Ok(Machine::new(&task.machine, plant)), |it| it.machine(plant))?;
        Ok((machine, Start { base, last_gap }))
    };
    tasks.iter().map(start).collect()
}

impl Rebuilder {
    /// The error says why the live state must stay. `first_found` is the time of the first event that was read.
    pub(super) fn check_complete(&self, task: &Task, start: &Start, first_found: Option<Time>) -> Result<(), String> {
        let first_known = task.started.first_time.filter(|_| !task.started.force);
        let Some((base, first_known)) = start.base.as_ref().zip(first_known) else { return Ok(()) };
        if base.is_complete(first_found, first_known, start.last_gap) {
            return Ok(());
        }
        let held = match first_found {
            None => "none of its events".to_owned(),
            Some(found) if found > first_known => format!("its events only from {found}"),
            Some(_) => "only a part of its events, since a full disk had to be freed".to_owned(),
        };
        let problem = format!(
            "The machine's figures go back to {first_known}, but the archive holds {held}. It was not rebuilt, so that \
             nothing is lost, and late events, corrections and new settings may not count in full."
        );
        // Without retention, something else removes events. It may go on to remove those after a base state, unnoticed.
        let copied = self.archive.has_retention().then(|| base.replace_with_live_state(&self.archive, &self.engine));
        Err(match copied {
            Some(Ok(Some(end))) => format!(
                "{problem} Its state of {end} is now saved in the archive, so events after that time can be corrected. \
                 To go on from what the archive holds instead, run `wearline rebuild --force`."
            ),
            Some(Err(cause)) => format!("{problem} Its state could not be saved in the archive either: {cause}."),
            _ => format!(
                "{problem} Restore the archive and run `wearline rebuild`, or add `--force` to go on from what the \
                 archive holds."
            ),
        })
    }
}
