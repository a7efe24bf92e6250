//! Runs a history through the same processor as a live plant.

mod archive;

use std::io;

use rayon::prelude::*;
use wearline_processor::{Machine, Outputs, Plant, Verdict};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Alert, Body, Notice, Output, Projection, Tick, Time};

use crate::error::AnalysisError;
use crate::history::{History, SpooledRejects, VersionStatus};
use crate::observer::{Observer, keep_distinct, report_notices};
use crate::signals::UndescribedSignals;
use archive::ArchiveWriter;
pub use archive::ReplayArchive;

/// Machines are replayed in batches. More batches balance the load better, but each writes its own archive files.
const BATCHES_PER_THREAD: usize = 4;

/// The outputs of a replay. Its rejects are in the [`History`], because there may be too many for memory.
#[derive(Debug, Default)]
pub struct Replay {
    /// Each machine's last projection, in the order of their names. Retired machines are left out.
    pub projections: Vec<Projection>,
    /// The number of machines that are retired at the end.
    pub retired_count: u64,
    /// Every alert that was raised or cleared, oldest first.
    pub alerts: Vec<Alert>,
    /// The number of events that were left out as duplicates.
    pub duplicate_count: u64,
    /// Whether any event was a reading.
    pub has_readings: bool,
    /// The signals that no setting describes.
    pub undescribed: UndescribedSignals,
}

/// Replays every machine under `plant`, which [`Settings::plant`](wearline_config::Settings::plant) gives.
///
/// Events that the processor refuses are added to the history's rejects, so replay each history only once.
pub fn replay(
    history: &mut History,
    plant: &Plant,
    archive: Option<&ReplayArchive>,
    observer: &dyn Observer,
) -> Result<Replay, AnalysisError> {
    if let Some(archive) = archive {
        archive.note_withdrawals(history, plant)?;
    }
    let machines: Vec<usize> = (0..history.all_machines().len()).collect();
    let batch_size = machines.len().div_ceil(BATCHES_PER_THREAD * rayon::current_num_threads()).max(1);
    let advance = observer.start_stage("replaying", machines.len() as u64);
    let replay_batch = |machines: &[usize]| -> Result<Batch, AnalysisError> {
        let mut batch = Batch::new(history);
        let mut writer = archive.map(ArchiveWriter::new);
        for machine in machines {
            batch.replay_machine(history, *machine, plant, writer.as_mut())?;
            advance(1);
        }
        writer.map(ArchiveWriter::finish).transpose()?;
        Ok(batch)
    };
    let batches: Vec<_> =
        machines.par_chunks(batch_size).with_max_len(1).map(replay_batch).collect::<Result<_, _>>()?;
    drop(advance);

    let mut whole = Replay::default();
    let mut all_notices = Vec::new();
    for Batch { replay, rejects, notices, .. } in batches {
        all_notices.extend(notices);
        whole.projections.extend(replay.projections);
        whole.alerts.extend(replay.alerts);
        whole.retired_count += replay.retired_count;
        whole.duplicate_count += replay.duplicate_count;
        whole.has_readings |= replay.has_readings;
        whole.undescribed.append(replay.undescribed);
        history.add_rejects(rejects)?;
    }
    if !archive.is_some_and(ReplayArchive::is_import) {
        history.report_notices(observer, |notice| notice.kind == Notice::UNMATCHED_WITHDRAWAL);
    }
    report_notices(observer, history.machines().iter().zip(all_notices));
    whole.alerts.sort_by_key(|alert| alert.time);
    if let Some(archive) = archive {
        archive.finish(history)?;
    }
    Ok(whole)
}

/// One machine's curves and stops, for drawing. `None` if the history has no such machine.
///
/// It replays that machine again, which for a few machines is cheaper than keeping the state of all.
pub fn machine_detail(history: &History, plant: &Plant, machine: &str) -> Result<Option<MachineDetail>, AnalysisError> {
    let Ok(index) = history.machines().binary_search_by(|name| name.as_str().cmp(machine)) else { return Ok(None) };
    Ok(Some(Batch::new(history).replay_machine(history, index, plant, None)?.detail(plant)))
}

/// The outputs of the machines that one thread replays together.
#[derive(Default)]
struct Batch {
    replay: Replay,
    rejects: SpooledRejects,
    /// One list for each machine.
    notices: Vec<Vec<Notice>>,
    /// The time of the history's last event.
    end: Time,
}

impl Batch {
    fn new(history: &History) -> Batch {
        Batch { end: history.period().map_or(Time::MIN, |(_, end)| end), ..Batch::default() }
    }

    fn replay_machine(
        &mut self,
        history: &History,
        index: usize,
        plant: &Plant,
        mut writer: Option<&mut ArchiveWriter<'_>>,
    ) -> io::Result<Machine> {
        let name = history.name_of(index);
        let mut machine = Machine::new(name, plant);
        let with_projections = writer.as_ref().is_some_and(|writer| writer.takes_outputs());
        let mut outputs = Outputs { with_projections, ..Outputs::default() };
        let mut notices = Vec::new();
        let mut first_error = None;
        history.for_each_version(index, |event, status| {
            if status != VersionStatus::Current {
                let writer = writer.as_mut().filter(|_| status != VersionStatus::Stray);
                return writer.map_or((), |writer| writer.event(&event, true));
            }
            self.replay.has_readings |= matches!(event.body, Body::Reading { .. });
            match (machine.apply(plant, &event, &mut outputs), &mut writer) {
                (Verdict::Duplicate, writer) => {
                    self.replay.duplicate_count += 1;
                    // The processor does not compare details, such as a note that was added.
                    if let Some(writer) = writer.as_mut().filter(|_| event.details.has_content()) {
                        writer.event(&event, true);
                    }
                }
                (Verdict::Refused(reason), _) => {
                    let reject = wearline_processor::reject_event(&event, "history", &reason, None);
                    if let Err(error) = history.spool_reject(&reject, &mut self.rejects) {
                        first_error.get_or_insert(error);
                    }
                }
                (verdict, Some(writer)) => writer.event(&event, verdict == Verdict::PossibleDuplicate),
                (_, None) => {}
            }
            if !outputs.notices.is_empty() {
                keep_distinct(outputs.notices.drain(..), &mut notices);
            }
            if !outputs.items.is_empty() {
                self.drain_outputs(&mut outputs, event.time, writer.as_deref_mut());
            }
        })?;
        first_error.map_or(Ok(()), Err)?;
        if index >= history.machines().len() {
            return Ok(machine);
        }
        keep_distinct(machine.all_near_misses().cloned(), &mut notices);
        self.replay.undescribed.add(machine.signals(plant), plant);

        // A machine whose events stop early is silent until the end of the history, and may get an alert for that.
        let after = machine.newest();
        let end = self.end.max(after);
        machine.tick(plant, &Tick { machine: name.to_owned(), after, quiet: end - after }, &mut outputs);
        self.drain_outputs(&mut outputs, after, writer);
        keep_distinct(outputs.notices.drain(..), &mut notices);
        // No more events will come, so a reading that still waits and a task that was never done must be mentioned.
        let is_final = |kind: &str| [Notice::UNCONFIRMED_READING, Notice::TASK_NEVER_DONE].contains(&kind);
        keep_distinct(machine.notices().into_iter().filter(|notice| is_final(&notice.kind)), &mut notices);
        self.notices.push(notices);
        match machine.has_projection().then(|| machine.projection(plant)) {
            Some(Projection { retired: Some(_), .. }) => self.replay.retired_count += 1,
            projection => self.replay.projections.extend(projection),
        }
        Ok(machine)
    }

    fn drain_outputs(&mut self, outputs: &mut Outputs, time: Time, mut writer: Option<&mut ArchiveWriter<'_>>) {
        for output in outputs.items.drain(..) {
            if let Some(writer) = &mut writer {
                writer.output(&output, time);
            }
            if let Output::Alert(alert) = output {
                self.replay.alerts.push(alert);
            }
        }
    }
}
