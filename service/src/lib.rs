//! A running Wearline: sources, the commit loop, sinks and the web, started and stopped in order.

mod archiving;
mod backend;
mod backup;
mod catch_up;
mod compaction;
mod import;
mod job;
mod learning;
mod metrics;
mod migration;
mod rebuild;
mod reload;
mod retention;
mod shard;
mod signals;
mod sinks;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use anyhow::anyhow;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;
use wearline_common::Health;
use wearline_config::Settings;
use wearline_engine::{ArchiveThread, Engine, EngineError, Instance, Options, Runner};
use wearline_ingest::{Unmatched, source};
use wearline_web as web;

pub use archiving::write_to_archive;
use backend::AnyBackend;
pub use backup::back_up;
use compaction::Compaction;
pub use import::{OnInterrupt, RebuildOutcome, ServiceLink};
use job::CheckedSettings;
pub use job::PlantJob;
use rebuild::RebuildThread;
use reload::{ReloadThread, Reloader, SettingsNotices};
use retention::Retention;
pub use shard::PlantShard;
use signals::Signals;
use sinks::RunningSinks;

/// Rows wait in memory for their checkpoint. More of them make larger files and write the state less often.
const UNARCHIVED_BYTES: usize = 12 << 20;
/// What is not delivered by then waits for the next start.
const SINK_GRACE: Duration = Duration::from_secs(4);

/// How a [`Service`] runs, besides what its settings say.
#[derive(Clone, Copy, Debug, Default)]
pub struct StartOptions {
    /// Whether to go on although retention has deleted unprocessed events.
    pub accept_gap: bool,
    /// Whether SIGHUP makes it read the settings file and the priors again.
    pub reloads: bool,
    /// Whether to run no source, sink or web server. Outputs then wait for the sinks of the next start.
    pub offline: bool,
}

/// Every running part, from the sources to the web server.
pub struct Service {
    runtime: Runtime,
    signals: Signals,
    output_cache: web::OutputCache,
    http_address: SocketAddr,
    web: tokio::task::JoinHandle<()>,
    sources: source::RunningSources,
    runner: Runner<PlantJob>,
    compaction: Compaction,
    rebuilds: RebuildThread,
    /// It also holds the sinks.
    reloads: ReloadThread,
    /// Ends all that feeds the log.
    stop_input: CancellationToken,
    /// Ends all that follows the outputs, once the last of them is committed.
    stop_output: CancellationToken,
    backend: AnyBackend,
    _instance: Instance,
}

impl Service {
    /// Starts every part. It does not wait for brokers, which are retried until they answer.
    pub fn start(settings: Settings) -> anyhow::Result<Service> {
        Service::start_with(settings, StartOptions::default())
    }

    /// As [`Service::start`], with options.
    pub fn start_with(mut settings: Settings, options: StartOptions) -> anyhow::Result<Service> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let entered = runtime.enter();
        let signals = Signals::install(options.reloads)?;
        let archive = settings.open_archive()?;
        let health = Health::default();
        let notices = SettingsNotices::new(health.notices().clone(), &settings);
        let (priors_read, learning_notices) =
            (SystemTime::now().into(), (!options.offline).then(|| health.notices().clone()));
        let CheckedSettings { stored, plant } = CheckedSettings::new(&settings)?;
        let job = PlantJob::with_stored(&settings, stored, health.notices().clone())?
            .panicking_on(injected_panic())
            .without_sources(options.offline);
        let instance = Instance::claim(&settings.data_dir())?;
        let listen = settings.http.listen;
        let listener =
            (!options.offline).then(|| runtime.block_on(TcpListener::bind(listen))).transpose().map_err(|error| {
                anyhow!("cannot listen on {listen}: {error}. Stop what uses that port, or set another `http.listen`")
            })?;
        let http_address = listener.as_ref().map_or(Ok(listen), TcpListener::local_addr)?;
        let (output_cache, unmatched) = (web::OutputCache::default(), Unmatched::default());
        let (stop_input, stop_output) = (CancellationToken::new(), CancellationToken::new());
        metrics::register(&health)?;

        archive.watch_mount(&settings.data_dir());
        backup::check_restored(&settings.data_dir())?;
        let retention = Retention { archive: archive.clone(), plant: plant.clone(), notices: health.notices().clone() };
        // The archive may have filled the disk that the database is on.
        let open = || AnyBackend::open(&settings, &instance, &health);
        let backend = open().or_else(|error| if retention.free_space() { open() } else { Err(error) })?;
        if options.offline {
            // The backend has seen the sinks, and so keeps their outputs.
            settings.sink.clear();
            settings.source.clear();
        }
        let is_offline = options.offline;
        let options = Options {
            checkpoint_interval: settings.archive.flush_interval.into(),
            unarchived_bytes: UNARCHIVED_BYTES,
            token: catch_up::new_writer_name(),
            accept_gap: options.accept_gap,
            drain_time: backend.drain_time(),
        };
        let mut writer = catch_up::ArchiveWriter::new(archive.clone(), backend.clone());
        let check_outcome = catch_up::Outcome::for_writer(&writer);
        let archiver = ArchiveThread::spawn(move |task| writer.write(task))?;
        let mover = migration::PlantMover::new(
            &settings,
            archive.clone(),
            options.clone(),
            health.notices().clone(),
            is_offline,
        );
        let started = Instant::now();
        let mut engine = Engine::new(
            backend.backend(output_cache.clone(), health.clone(), stop_output.clone(), mover)?,
            Box::new(archiver),
            job,
            options,
            Box::new(move || started.elapsed()),
        );
        // Damaged or newer state must stop the start before a source writes to the same database.
        if let AnyBackend::Embedded(_) = backend
            && let Err(fatal @ EngineError::Fatal(_)) = engine.load()
        {
            return Err(fatal.into());
        }

        let log = backend.log(health.clone())?;
        let source_context = source::SourceContext {
            log: log.clone(),
            context: settings.context()?,
            health: health.clone(),
            unmatched: unmatched.clone(),
            data_dir: settings.data_dir(),
            instance_id: instance.id().to_owned(),
            kafka: settings.kafka.as_ref().map(|kafka| source::KafkaCluster {
                brokers: kafka.brokers.clone(),
                properties: kafka.properties.exposed().map(|(key, value)| (key.to_owned(), value.to_owned())).collect(),
                prefix: kafka.prefix.clone(),
            }),
            registry: settings.registry()?,
            stop: stop_input.clone(),
        };
        let sources = source::start(&settings.source, source_context)?;
        let on_end = stop_input.clone();
        let runner = Runner::start(engine, health.clone(), move || on_end.cancel())?;
        let rebuilds = RebuildThread::start(runner.handle(), log.clone(), archive.clone())?;
        let catch_up = catch_up::CatchUp {
            archive: archive.clone(),
            backend: backend.clone(),
            plant: plant.clone(),
            settings: settings.clone(),
            notices: health.notices().clone(),
            stop: stop_input.clone(),
        };
        catch_up.start(check_outcome)?;
        let compaction = Compaction::start(retention, settings.archive.tidy_interval.into(), runner.handle())?;

        let sinks =
            RunningSinks::start(&settings, backend.clone(), health.clone(), instance.id(), stop_output.clone())?;
        let service = web::ServiceHandles {
            output_cache: output_cache.clone(),
            log,
            context: settings.context()?,
            plant: settings.plant_settings(),
            clock: Arc::new(|| SystemTime::now().into()),
            health,
            unmatched,
            detail: backend.details(runner.handle(), plant.clone()),
            archive: web::archive_lookup(archive.clone()),
            signals: shard::signal_lookup(runner.handle(), plant),
            uploads: import::uploads(&settings),
        };
        let server = web::Server::new(settings.http.clone(), service);
        let serving = listener.map(|listener| server.clone().serve(listener, stop_input.clone()));
        let web = runtime.spawn(async {
            if let Some(serving) = serving {
                serving.await;
            }
        });
        let reloader = Reloader {
            at_start: settings,
            engine: runner.handle(),
            backend: backend.clone(),
            decoders: sources.decoders(),
            sinks,
            web: server,
            notices,
        };
        let reloads = ReloadThread::start(reloader, stop_input.clone())?;
        if let Some(notices) = learning_notices {
            learning::Learner::start(archive, reloads.requests(), notices, priors_read, stop_input.clone())?;
        }
        drop(entered);
        Ok(Service {
            runtime,
            signals,
            output_cache,
            http_address,
            web,
            sources,
            runner,
            compaction,
            rebuilds,
            reloads,
            stop_input,
            stop_output,
            backend,
            _instance: instance,
        })
    }

    /// The latest projections and rejects.
    pub fn output_cache(&self) -> &web::OutputCache {
        &self.output_cache
    }

    /// Where the pages and the API listen.
    pub fn http_address(&self) -> SocketAddr {
        self.http_address
    }

    /// Where the built-in brokers listen.
    pub fn brokers(&self) -> &[SocketAddr] {
        self.sources.listening()
    }

    /// Runs until `end`, a signal or a fatal error. Then stores what it holds, commits, and writes out the archive.
    pub fn wait_until(mut self, end: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
        let ended = self.runtime.block_on(async {
            tokio::select! {
                ended = end => ended,
                () = self.signals.until_stop(|| self.reloads.request()) => Ok(()),
                () = self.stop_input.cancelled() => Ok(()),
            }
        });
        tracing::info!("stopping");
        self.runtime.spawn(async move {
            self.signals.until_stop(|| ()).await;
            tracing::error!("stopped at once by a second signal. Nothing is lost; the next start finishes the work",);
            std::process::exit(1);
        });
        self.stop_input.cancel();
        self.runtime.block_on(async {
            // A client that is cut off has no answer, and sends again.
            let _ = tokio::join!(self.sources.finished(), tokio::time::timeout(SINK_GRACE, self.web));
        });
        self.rebuilds.finish();
        self.compaction.finish();
        let closed = self.runner.close();
        self.stop_output.cancel();
        wait_for(&[self.reloads.finish()], SINK_GRACE);
        if closed.is_ok() {
            self.backend.close();
        }
        self.runtime.shutdown_background();
        closed.map_err(anyhow::Error::from).and(ended)
    }
}

/// Lets the system tests quarantine a machine. A release build ignores the variable.
fn injected_panic() -> Option<f64> {
    std::env::var("WEARLINE_TEST_PANIC_ON").ok().filter(|_| cfg!(debug_assertions))?.parse().ok()
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.to_owned()).spawn(work)
}

fn wait_for(threads: &[JoinHandle<()>], grace: Duration) {
    let deadline = Instant::now() + grace;
    while !threads.iter().all(JoinHandle::is_finished) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
}
