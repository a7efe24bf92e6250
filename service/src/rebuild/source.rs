//! Where a rebuild gets a machine's past, and whether that is all of it.

use wearline_analysis::{AnalysisError, HistoryBuilder};
use wearline_processor::{Machine, Plant};
use wearline_schemas::Time;
use wearline_sink::archive::Archive;

use super::Task;

/// Adds the archived events of the tasks' machines. Returns the state that each replay starts from.
pub(super) fn read(
    archive: &Archive,
    tasks: &[Task],
    plant: &Plant,
    history: &mut HistoryBuilder<'_>,
) -> Result<Vec<Machine>, AnalysisError> {
    let machines = tasks.iter().map(|task| task.machine.as_str());
    // An alias has no history of its own.
    history.add_archived(archive, &machines.clone().filter(|it| plant.present_name(it) == *it).collect::<Vec<_>>())?;
    Ok(machines.map(|machine| Machine::new(machine, plant)).collect())
}

/// The error says why the live state must stay. `first_found` is the time of the first event that was read.
pub(super) fn check_complete(task: &Task, first_found: Option<Time>) -> Result<(), String> {
    let Some(first_known) = task.started.first_time.filter(|_| !task.started.force) else { return Ok(()) };
    if first_found.is_some_and(|found| found <= first_known) {
        return Ok(());
    }
    let held = first_found.map_or("none of its events".to_owned(), |found| format!("its events only from {found}"));
    Err(format!(
        "The machine's figures go back to {first_known}, but the archive holds {held}. It was not rebuilt, so that \
         nothing is lost, and late events, corrections and new settings may not count in full. Restore the archive and \
         run `wearline rebuild`, or add `--force` to go on from what the archive holds."
    ))
}
