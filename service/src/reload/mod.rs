//! Reads the settings and the priors again, and hands them to the running parts.
//!
//! Everything is checked before anything is changed, so wrong settings change nothing.

mod plan;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;

use anyhow::anyhow;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use wearline_common::{Notices, Subject, catch_panic};
use wearline_config::Settings;
use wearline_engine::EngineHandle;
use wearline_ingest::source::SourceDecoders;
use wearline_schemas::Notice;
use wearline_web::{Server, ServiceHandles};

use crate::backend::AnyBackend;
use crate::job::{CheckedSettings, PlantJob};
use crate::metrics::Counters;
use crate::shard::signal_lookup;
use crate::sinks::RunningSinks;
use plan::ReloadPlan;

const PART: &str = "settings";
const RESTART_NEEDED: &str = "restart_needed";

/// The parts that a reload reaches.
pub(crate) struct Reloader {
    /// The keys that cannot change still have these values.
    pub at_start: Settings,
    pub engine: EngineHandle<PlantJob>,
    pub backend: AnyBackend,
    pub decoders: SourceDecoders,
    pub sinks: RunningSinks,
    pub web: Server,
    pub notices: SettingsNotices,
}

/// Asks for reloads. Clones reach the same thread.
#[derive(Clone)]
pub(crate) struct ReloadRequests {
    wake: SyncSender<()>,
    wants_settings: Arc<AtomicBool>,
    in_use: watch::Receiver<Arc<Settings>>,
}

impl ReloadRequests {
    /// Reads the priors again under the settings in use. The settings file may be half edited, so it is left alone.
    pub(crate) fn request_priors(&self) {
        // A request that is still waiting will read the same files.
        let _ = self.wake.try_send(());
    }

    /// The settings as they were last read without an error.
    pub(crate) fn settings_in_use(&self) -> Arc<Settings> {
        self.in_use.borrow().clone()
    }
}

/// Reloads have a thread of their own, since one may wait for Kafka or a sink, and must not delay a stop.
pub(crate) struct ReloadThread {
    requests: ReloadRequests,
    thread: JoinHandle<()>,
}

impl ReloadThread {
    /// No reload begins after `stop`.
    pub(crate) fn start(mut reloader: Reloader, stop: CancellationToken) -> io::Result<ReloadThread> {
        let (wake, received) = mpsc::sync_channel(1);
        let (in_use, watched) = watch::channel(Arc::new(reloader.at_start.clone()));
        let wants_settings = Arc::new(AtomicBool::new(false));
        let requests = ReloadRequests { wake, wants_settings: wants_settings.clone(), in_use: watched };
        let thread = crate::spawn("reload", move || {
            for () in received.iter().take_while(|()| !stop.is_cancelled()) {
                reloader.reload(wants_settings.swap(false, Ordering::SeqCst), &in_use);
            }
            reloader.sinks.join();
        })?;
        Ok(ReloadThread { requests, thread })
    }

    /// Reads the settings and the priors again.
    pub(crate) fn request(&self) {
        self.requests.wants_settings.store(true, Ordering::SeqCst);
        self.requests.request_priors();
    }

    pub(crate) fn requests(&self) -> ReloadRequests {
        self.requests.clone()
    }

    /// Call it after `stop`. The thread ends once the sinks have.
    pub(crate) fn finish(self) -> JoinHandle<()> {
        // Others may still hold the channel open.
        self.request();
        self.thread
    }
}

impl Reloader {
    fn reload(&mut self, reads_settings: bool, in_use: &watch::Sender<Arc<Settings>>) {
        let outcome = catch_panic(|| self.try_reload(reads_settings, in_use)).unwrap_or_else(|panic| {
            Err(anyhow!("the reload stopped on a bug in Wearline ({panic}). Please report it"))
        });
        // New priors do not mend a settings file that was refused.
        if reads_settings || outcome.is_err() {
            self.notices.set(Notice::RELOAD_FAILED, outcome.as_ref().err().map(ToString::to_string));
        }
        if outcome.is_ok() {
            tracing::info!("reloaded the {}", if reads_settings { "settings" } else { "priors" });
            Counters::get().applied_reloads.inc();
        } else {
            Counters::get().failed_reloads.inc();
        }
    }

    fn try_reload(&mut self, reads_settings: bool, in_use: &watch::Sender<Arc<Settings>>) -> anyhow::Result<()> {
        let check = || {
            let read = if reads_settings { Arc::new(self.at_start.read_again()?) } else { in_use.borrow().clone() };
            let plan = ReloadPlan::new(&self.at_start, Settings::clone(&read))?;
            anyhow::Ok((CheckedSettings::new(&plan.settings)?, plan.settings.context()?, plan, read))
        };
        let (CheckedSettings { stored, plant }, context, plan, read) = check().map_err(|error| {
            anyhow!(
                "the settings were not reloaded, and the former ones stay. Correct this and reload again: {error:#}"
            )
        })?;
        let settings = &plan.settings;
        in_use.send_replace(read);

        let handles = ServiceHandles {
            context: context.clone(),
            plant: settings.plant_settings(),
            detail: self.backend.details(self.engine.clone(), plant.clone()),
            signals: signal_lookup(self.engine.clone(), plant),
            ..self.web.handles()
        };
        self.web.reload(settings.http.clone(), handles);
        // Before the engine, so that a new sink gets the alerts that the new settings raise.
        let sinks = self.sinks.reload(settings);
        // A loop that is too busy to answer still makes the call later.
        self.engine.call(move |engine| {
            engine.reload(stored);
            Ok(())
        });
        // After the engine, so that it knows the parameters that new mappings deliver.
        for (source, successor) in self.at_start.source.iter().zip(&plan.mappings_from) {
            self.decoders.reload(source.name(), successor.map(|index| &settings.source[index].mapping[..]), &context);
        }

        self.notices.hold_those_of(settings);
        self.notices.set(RESTART_NEEDED, plan.restart_message());
        sinks.map_err(|error| anyhow!("the settings were reloaded, except for the sinks: {error}. Reload again"))
    }
}

/// The notices about the settings that are in use.
pub(crate) struct SettingsNotices {
    notices: Notices,
    held: Vec<(Subject, String)>,
}

impl SettingsNotices {
    pub(crate) fn new(notices: Notices, settings: &Settings) -> SettingsNotices {
        let mut own = SettingsNotices { notices, held: Vec::new() };
        own.hold_those_of(settings);
        own
    }

    fn hold_those_of(&mut self, settings: &Settings) {
        self.held.drain(..).for_each(|(subject, kind)| self.notices.clear(&subject, &kind));
        for (place, notice) in settings.notices() {
            self.held.push((Subject::part(&place), notice.kind.clone()));
            self.notices.hold(Subject::part(&place), notice);
        }
    }

    /// Clears first, because only a new notice is written to the log.
    fn set(&self, kind: &'static str, message: Option<String>) {
        self.notices.clear_kind(kind);
        if let Some(message) = message {
            self.notices.hold(Subject::part(PART), Notice::new(kind, message));
        }
    }
}
