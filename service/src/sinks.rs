//! The threads of the sinks. A reload starts and stops only those whose settings have changed.

use std::thread::JoinHandle;

use tokio_util::sync::CancellationToken;
use wearline_common::Health;
use wearline_config::{Settings, WrittenTable};
use wearline_sink::publish::{self, SinkSettings};

use crate::backend::AnyBackend;

pub(crate) struct RunningSinks {
    backend: AnyBackend,
    health: Health,
    instance_id: String,
    /// Stops them all.
    stop: CancellationToken,
    running: Vec<RunningSink>,
}

struct RunningSink {
    name: String,
    written: WrittenTable,
    stop: CancellationToken,
    thread: JoinHandle<()>,
}

impl RunningSink {
    fn is(&self, sink: &SinkSettings, written: &WrittenTable) -> bool {
        self.name == sink.name() && self.written == *written
    }
}

impl RunningSinks {
    /// The backend must have been opened with the same settings.
    pub(crate) fn start(
        settings: &Settings,
        backend: AnyBackend,
        health: Health,
        instance_id: &str,
        stop: CancellationToken,
    ) -> anyhow::Result<RunningSinks> {
        let mut sinks =
            RunningSinks { backend, health, instance_id: instance_id.to_owned(), stop, running: Vec::new() };
        sinks.start_missing(&settings.sink, settings.written()?.entries("sink"))?;
        Ok(sinks)
    }

    /// Outputs that wait for a changed sink go to its successor, as after a restart.
    pub(crate) fn reload(&mut self, settings: &Settings) -> anyhow::Result<()> {
        let tables = settings.written()?.entries("sink");
        let is_wanted =
            |running: &RunningSink| settings.sink.iter().zip(&tables).any(|(sink, table)| running.is(sink, table));
        if self.running.len() == tables.len() && self.running.iter().all(is_wanted) {
            return Ok(());
        }
        let same_feed = self.backend.replace_sinks(settings, &self.health)?;
        let ending: Vec<_> =
            self.running.extract_if(.., |it| !is_wanted(it) || !same_feed.contains(&it.name)).collect();
        ending.iter().for_each(|sink| sink.stop.cancel());
        // Two readers of one queue would both deliver what it holds.
        for sink in ending {
            // A panic there has been reported already.
            let _ = sink.thread.join();
            self.health.remove(&publish::health_part(&sink.name));
        }
        self.start_missing(&settings.sink, tables)
    }

    /// Waits until they have been stopped, and have delivered what they could.
    pub(crate) fn join(self) {
        self.running.into_iter().for_each(|sink| drop(sink.thread.join()));
    }

    fn start_missing(&mut self, sinks: &[SinkSettings], tables: Vec<WrittenTable>) -> anyhow::Result<()> {
        for (sink, written) in sinks.iter().zip(tables) {
            if self.running.iter().any(|running| running.is(sink, &written)) {
                continue;
            }
            let (name, stop) = (sink.name().to_owned(), self.stop.child_token());
            let (sink, feed, health) = (sink.clone(), self.backend.feed(&name), self.health.clone());
            let (id, own_stop) = (self.instance_id.clone(), stop.clone());
            let thread = crate::spawn("sink", move || publish::run(&sink, feed, health, &id, own_stop))?;
            self.running.push(RunningSink { name, written, stop, thread });
        }
        Ok(())
    }
}
