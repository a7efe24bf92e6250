//! Replays the machines of one attempt, and appends the results to the log.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use rayon::prelude::*;
use wearline_analysis::{History, HistoryBuilder, VersionStatus};
use wearline_common::log::Record;
use wearline_common::rebuild::RebuildStep;
use wearline_common::{Backoff, Subject, catch_panic};
use wearline_processor::Machine;
use wearline_schemas::{Notice, Time};

use super::base::HISTORY_EXPIRED;
use super::source::{self, Start};
use super::{Rebuilder, Task};
use crate::job::JobContext;
use crate::shard::{RebuiltMachine, bug};

/// In base64, a part stays well under the size of a record.
const PART_BYTES: usize = 192 * 1024;
/// Results are appended together until they have this size, since each append waits for the disk.
const APPEND_BYTES: usize = 2 << 20;
const READ_ATTEMPTS: usize = 4;
const STRAY_DATES: &str = "stray_dates";
/// Each rebuild finds these anew.
const NOTICE_KINDS: [&str; 5] = [
    Notice::ASSUMED_CORRECTION,
    Notice::UNMATCHED_WITHDRAWAL,
    Notice::WITHDRAWN_ON_ARRIVAL,
    STRAY_DATES,
    HISTORY_EXPIRED,
];

/// The past of an attempt's machines.
struct Past {
    history: History,
    /// For each task, the state to start from and the number of kept events. `None` if its attempt cannot be finished.
    starts: Vec<Option<((Machine, Start), usize)>>,
}

impl Rebuilder {
    /// `None` if any machine's attempt must be begun again.
    pub(super) fn replay(&self, tasks: &[Task], attempt: u64) -> Option<()> {
        let context = &*tasks.first()?.started.context;
        let Past { history, starts } = match self.read_patiently(tasks, attempt, context)? {
            Ok(past) => past,
            Err(cause) => {
                let problem = format!("The machine could not be rebuilt: {cause}. Then run `wearline rebuild`.");
                let fail = RebuildStep::Fail { attempt, problem, is_incomplete: false };
                return self.append(&tasks.iter().map(|task| fail.clone().record(&task.machine)).collect::<Vec<_>>());
            }
        };
        let indexes: HashMap<&str, usize> = history.all_machines().zip(0..).collect();
        let (is_whole, unsent) = (starts.iter().all(Option::is_some), Mutex::new((Vec::<Record>::new(), 0)));
        let startable = tasks.par_iter().zip(starts).with_max_len(1).filter_map(|(task, start)| Some((task, start?)));
        startable.try_for_each(|(task, ((machine, start), included))| {
            if self.is_stopped() {
                return None;
            }
            let replay =
                MachineReplay { history: &history, index: indexes.get(&*task.machine).copied(), task, start, context };
            let steps = replay.steps(self, machine, attempt, included);
            let (records, bytes) = &mut *unsent.lock().unwrap_or_else(PoisonError::into_inner);
            for step in steps {
                *bytes += records.push_mut(step.record(&task.machine)).payload.len();
                if *bytes >= APPEND_BYTES {
                    *bytes = 0;
                    self.append(&std::mem::take(records))?;
                }
            }
            Some(())
        })?;
        self.append(&unsent.into_inner().unwrap_or_else(PoisonError::into_inner).0).filter(|()| is_whole)
    }

    /// The error is the cause of the last failure.
    fn read_patiently(&self, tasks: &[Task], attempt: u64, context: &JobContext) -> Option<Result<Past, String>> {
        let mut backoff = Backoff::default();
        for tries in 1.. {
            let read = catch_panic(|| self.read(tasks, attempt, context).map_err(|it| format!("{it:#}")));
            match read.unwrap_or_else(|panic| Err(format!("Wearline has a bug ({panic}). Please report it"))) {
                Err(_) if tries < READ_ATTEMPTS => self.pause(backoff.next_wait()).then_some(())?,
                read => return read.transpose(),
            }
        }
        None
    }

    fn read(&self, tasks: &[Task], attempt: u64, context: &JobContext) -> anyhow::Result<Option<Past>> {
        let mut builder = HistoryBuilder::new(&context.plant, usize::MAX)?;
        let machines = source::read(&self.archive, tasks, &context.plant, &mut builder)?;
        // Fetched after the archive was read, so they include every later event that it had.
        let Some(kept) = self.kept_events(tasks, attempt) else { return Ok(None) };
        builder.add_events(|history| {
            kept.iter().flatten().for_each(|kept| kept.for_each(0, &context.decoding, &mut |it| history.event(it)));
        })?;
        let starts = machines.into_iter().zip(kept).map(|(machine, kept)| Some((machine, kept?.len()))).collect();
        Ok(Some(Past { history: builder.finish()?, starts }))
    }
}

struct MachineReplay<'a> {
    history: &'a History,
    /// `None` if the history has nothing of this machine.
    index: Option<usize>,
    task: &'a Task,
    start: Start,
    context: &'a JobContext,
}

impl MachineReplay<'_> {
    /// The notes that end the machine's attempt.
    fn steps(&self, rebuilder: &Rebuilder, start: Machine, attempt: u64, included: usize) -> Vec<RebuildStep> {
        let fail = |problem, is_incomplete| vec![RebuildStep::Fail { attempt, problem, is_incomplete }];
        let (saved, first_found) = match self.run(start) {
            Ok(replayed) => replayed,
            Err(problem) => return fail(problem, false),
        };
        if let Err(problem) = rebuilder.check_complete(self.task, &self.start, first_found) {
            return fail(problem, true);
        }
        let part = |(part, index)| RebuildStep::Part { attempt, index, data: STANDARD.encode(part) };
        let finish = RebuildStep::Finish { attempt, parts: saved.chunks(PART_BYTES).len() as u32, included };
        saved.chunks(PART_BYTES).zip(0..).map(part).chain([finish]).collect()
    }

    /// The saved result, and the time of the first event that it was made from.
    fn run(&self, start: Machine) -> Result<(Vec<u8>, Option<Time>), String> {
        let (mut first_found, mut strays, mut problem) = (start.first_time(), Vec::new(), None);
        let mut machine = RebuiltMachine::new(start, self.context);
        let (subject, notices) = (Subject::machine(&self.task.machine), &self.context.notices);
        let (base_end, expired) = self.start.base.as_ref().map_or((None, None), |it| (it.end(), it.notice()));
        let Some(index) = self.index else {
            expired.into_iter().for_each(|notice| notices.raise(subject.clone(), notice));
            return Ok((machine.save(), first_found));
        };
        let read = self.history.for_each_version(index, |event, status| {
            if status != VersionStatus::Withdrawal {
                if Some(event.time) <= base_end {
                    return;
                }
                first_found = Some(first_found.map_or(event.time, |first| first.min(event.time)));
            }
            if status == VersionStatus::Stray && strays.is_empty() {
                strays.push(stray_notice(&event.to_json()));
            }
            if problem.is_none() {
                let applied = catch_panic(|| machine.add(&event, status));
                problem =
                    applied.err().map(|panic| bug(&format!("processing the event {} ({panic})", event.to_json())));
            }
        });
        read.map_err(|error| format!("A temporary file cannot be read ({error}). Run `wearline rebuild` again."))?;
        problem.map_or(Ok(()), Err)?;
        let mut found: Vec<_> = self.history.version_notices(index).iter().chain(&strays).chain(&expired).collect();
        // Withdrawals outlast their events.
        found.retain(|notice| base_end.is_none() || notice.kind != Notice::UNMATCHED_WITHDRAWAL);
        let ended = NOTICE_KINDS.iter().filter(|kind| found.iter().all(|notice| notice.kind != **kind));
        ended.for_each(|kind| notices.clear(&subject, kind));
        found.into_iter().for_each(|notice| notices.raise(subject.clone(), notice.clone()));
        Ok((machine.save(), first_found))
    }
}

fn stray_notice(event: &str) -> Notice {
    let message = format!(
        "The event {event} is dated far from the machine's other events, so it is archived but left out of the figures. \
         A clock was probably reset, or the year mistyped. Withdraw it, and send it again with its true time."
    );
    Notice::new(STRAY_DATES, message)
}
