//! Runs the commit loop on a thread of its own, with the real clock, retries and health reports.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use wearline_common::{Backoff, Health, Unavailable};

use crate::{Engine, EngineError, Job, metrics};

const PART: &str = "engine";
/// The name under which [`Health`] reports the writes to the archive.
pub const ARCHIVE_PART: &str = "archive";
const IDLE_WAIT: Duration = Duration::from_millis(100);
/// A caller gives up on a loop that is stuck in a slow broker or store.
const ANSWER_TIME: Duration = Duration::from_secs(10);
const CLOSING_ATTEMPTS: usize = 3;

type Call<J> = Box<dyn FnOnce(&mut Engine<J>) -> Result<(), EngineError> + Send>;

enum Request<J: Job> {
    Call(Call<J>),
    Close,
}

/// The thread of a running commit loop.
pub struct Runner<J: Job> {
    handle: EngineHandle<J>,
    thread: JoinHandle<Result<(), EngineError>>,
}

/// Reaches the loop from other threads. Each caller waits for its answer, which bounds the queue.
pub struct EngineHandle<J: Job>(Sender<Request<J>>);

impl<J: Job> Clone for EngineHandle<J> {
    fn clone(&self) -> Self {
        EngineHandle(self.0.clone())
    }
}

impl<J: Job> EngineHandle<J> {
    /// Runs `call` between two steps. `None` if it failed or the loop did not answer.
    pub fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Engine<J>) -> Result<T, EngineError> + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = mpsc::channel();
        let call = Box::new(move |engine: &mut Engine<J>| call(engine).map(|value| drop(reply.send(value))));
        self.0.send(Request::Call(call)).ok()?;
        answer.recv_timeout(ANSWER_TIME).ok()
    }
}

impl<J: Job<Shard: Send> + Send + 'static> Runner<J> {
    /// Starts the thread. `on_end` is called when the loop ends, whether it was closed or met a fatal error.
    pub fn start(engine: Engine<J>, health: Health, on_end: impl FnOnce() + Send + 'static) -> std::io::Result<Self> {
        metrics::register();
        health.set_healthy(ARCHIVE_PART);
        health.set_unhealthy(PART, "loading the saved state");
        let (sender, requests) = mpsc::channel();
        let thread = std::thread::Builder::new().name(PART.to_owned()).spawn(move || {
            let result = run(engine, &requests, &health);
            on_end();
            result
        })?;
        Ok(Runner { handle: EngineHandle(sender), thread })
    }

    /// A handle for other threads.
    pub fn handle(&self) -> EngineHandle<J> {
        self.handle.clone()
    }

    /// Lets the loop finish its work and waits for it. Returns the error that ended it, if any.
    pub fn close(self) -> Result<(), EngineError> {
        // This fails if the loop has already ended, and `join` then says why.
        let _ = self.handle.0.send(Request::Close);
        self.thread.join().unwrap_or_else(|_| Err(EngineError::Fatal("the commit loop panicked".to_owned())))
    }
}

fn run<J: Job>(mut engine: Engine<J>, requests: &Receiver<Request<J>>, health: &Health) -> Result<(), EngineError> {
    let mut status = StatusReporter {
        health,
        backoff: Backoff::default(),
        unready_since: Some(Instant::now()),
        failed_at: None,
        archive_error: None,
    };
    let mut resume = Instant::now();
    loop {
        let result = match requests.recv_timeout(resume.saturating_duration_since(Instant::now())) {
            Ok(Request::Call(call)) => call(&mut engine),
            Ok(Request::Close) | Err(RecvTimeoutError::Disconnected) => return close(&mut engine),
            Err(RecvTimeoutError::Timeout) => engine.step(IDLE_WAIT).map(|()| {
                status.stepped(engine.is_ready());
                status.archive(engine.archive_error());
            }),
        };
        match result {
            Ok(()) => {}
            Err(EngineError::Unavailable(problem)) => resume = Instant::now() + status.failed(&problem.0),
            Err(fatal) => return Err(fatal),
        }
    }
}

/// A rebalance can fail a commit, so one failure does not end the attempt.
fn close<J: Job>(engine: &mut Engine<J>) -> Result<(), EngineError> {
    let started = Instant::now();
    let mut result = engine.close();
    for _ in 1..CLOSING_ATTEMPTS {
        if matches!(result, Err(EngineError::Unavailable(_))) && started.elapsed() < Duration::from_secs(5) {
            result = engine.close();
        }
    }
    result.map_err(|error| match error {
        EngineError::Unavailable(problem) => EngineError::unavailable(format!(
            "stopped before everything was archived: {problem}. Nothing is lost; the next start finishes the work"
        )),
        fatal => fatal,
    })
}

/// Tells the log, `/readyz` and the metrics how the loop is doing.
struct StatusReporter<'a> {
    health: &'a Health,
    backoff: Backoff,
    unready_since: Option<Instant>,
    failed_at: Option<Instant>,
    archive_error: Option<Unavailable>,
}

impl StatusReporter<'_> {
    /// On a full disk, loading works and only the next commit fails. So the loop must stay ready for this long.
    const STABLE_TIME: Duration = Duration::from_millis(700);

    fn failed(&mut self, problem: &str) -> Duration {
        metrics::ERRORS.inc();
        if self.health.set_unhealthy(PART, problem) {
            tracing::warn!("{problem}. Processing waits and tries again; nothing is lost");
        }
        let wait = self.backoff.next_wait();
        self.unready_since.get_or_insert_with(Instant::now);
        self.failed_at = Some(Instant::now() + wait);
        wait
    }

    fn archive(&mut self, error: Option<&Unavailable>) {
        if error == self.archive_error.as_ref() {
            return;
        }
        match error {
            Some(Unavailable(problem)) => {
                self.health.set_unhealthy(ARCHIVE_PART, problem);
                if self.archive_error.is_none() {
                    tracing::error!("{problem}. Alerts go on, and the rows wait for the archive; nothing is lost");
                }
            }
            None => {
                self.health.set_healthy(ARCHIVE_PART);
                tracing::info!("the archive takes rows again");
            }
        }
        self.archive_error = error.cloned();
    }

    fn stepped(&mut self, ready: bool) {
        match (ready, self.unready_since) {
            (false, None) => {
                self.unready_since = Some(Instant::now());
                self.health.set_unhealthy(PART, "taking over partitions");
            }
            (false, Some(_)) => self.failed_at = self.failed_at.map(|_| Instant::now()),
            (true, Some(since)) if self.failed_at.is_none_or(|failed| failed.elapsed() >= Self::STABLE_TIME) => {
                metrics::RECOVERY_SECONDS.observe(since.elapsed().as_secs_f64());
                self.health.set_healthy(PART);
                self.backoff.reset();
                self.unready_since = None;
                tracing::info!("{}", if self.failed_at.take().is_some() { "processing again" } else { "processing" });
            }
            (true, _) => {}
        }
    }
}
