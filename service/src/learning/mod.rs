//! Learns priors from the archive on a schedule, on one thread of its own.
//!
//! The schedule and a lock are kept beside the priors file. Of the instances that share that file, one learns, and all
//! of them reload.

mod run;
mod schedule;

use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, anyhow};
use tokio_util::sync::CancellationToken;
use wearline_common::{Notices, Subject, catch_panic};
use wearline_config::Settings;
use wearline_schemas::{Notice, Span, Time};
use wearline_sink::archive::Archive;

use crate::reload::ReloadRequests;
use schedule::Schedule;

const PART: &str = "priors";
const LEARNED: &str = "priors_learned";
const FAILED: &str = "learning_failed";
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The outcome of a run is shown this long.
const SHOWN_FOR: Span = Span::from_days(1);

pub(crate) struct Learner {
    archive: Archive,
    reloads: ReloadRequests,
    notices: Notices,
    shown: Option<Notice>,
    /// This instance has the priors that were adopted up to this time.
    has_until: Time,
}

impl Learner {
    /// The thread is not waited for. A run that a stop cuts short changes nothing, and is tried again later.
    pub(crate) fn start(
        archive: Archive,
        reloads: ReloadRequests,
        notices: Notices,
        priors_read: Time,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let mut learner = Learner { archive, reloads, notices, shown: None, has_until: priors_read };
        let work = move || {
            while !stop.is_cancelled() {
                let notice = learner.check().unwrap_or_else(|error| Some(failure(&format!("{error:#}"))));
                learner.show(notice);
                std::thread::sleep(CHECK_INTERVAL);
            }
        };
        crate::spawn("learning", work).map(drop)
    }

    /// Learns if that is due, and returns the notice to show.
    fn check(&mut self) -> anyhow::Result<Option<Notice>> {
        let settings = self.reloads.settings_in_use();
        let Some((every, path)) = settings.learn.every.zip(settings.priors_path()) else { return Ok(None) };
        let mut schedule = Schedule::read(&path)?;
        if schedule.is_due(every, now())
            && let Some(_lock) = Schedule::lock(&path)?
        {
            // Another instance may have finished meanwhile.
            schedule = Schedule::read(&path)?;
            if schedule.is_due(every, now()) {
                self.learn(&mut schedule, &settings, &path)?;
            }
        }
        if let Some(adopted) = schedule.adopted.filter(|adopted| *adopted > self.has_until) {
            self.has_until = adopted;
            self.reloads.request_priors();
        }
        let is_recent = schedule.finished.is_some_and(|finished| now() - finished < SHOWN_FOR);
        Ok(match schedule.problem {
            Some(problem) => Some(failure(&problem)),
            None => is_recent.then(|| Notice::new(LEARNED, schedule.outcome)),
        })
    }

    fn learn(&self, schedule: &mut Schedule, settings: &Settings, path: &Path) -> anyhow::Result<()> {
        // Written first, so that a run which ends the process is not repeated at every start.
        (schedule.started, schedule.attempts) = (Some(now()), schedule.attempts.saturating_add(1));
        schedule.write(path)?;
        tracing::info!("learning priors from the archive");
        let learn = || {
            // One thread, so that the commit loop keeps its core. It also holds one machine's history at a time.
            let pool = rayon::ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "learning".into()).build();
            pool.context("cannot start a thread")?.install(|| run::run(&self.archive, settings, path))
        };
        match catch_panic(learn).unwrap_or_else(|panic| Err(anyhow!("a bug in Wearline ({panic}). Please report it"))) {
            Ok(outcome) => schedule.finish(outcome.message, outcome.has_adopted, now()),
            Err(error) => schedule.problem = Some(format!("{error:#}")),
        }
        schedule.write(path)
    }

    /// A new notice is also written to the log.
    fn show(&mut self, notice: Option<Notice>) {
        if notice != self.shown {
            self.shown.iter().for_each(|shown| self.notices.clear(&Subject::part(PART), &shown.kind));
            notice.iter().for_each(|notice| self.notices.hold(Subject::part(PART), notice.clone()));
            self.shown = notice;
        }
    }
}

fn failure(problem: &str) -> Notice {
    Notice::new(FAILED, format!("no priors were learned, and those in use stay. It will be tried again: {problem}"))
}

fn now() -> Time {
    SystemTime::now().into()
}
