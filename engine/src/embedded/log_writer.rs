//! Appends to the embedded log. Whatever arrives during one sync shares the next.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use tokio::sync::oneshot;
use wearline_common::log::{Log, Record, Stored};
use wearline_common::{Health, Unavailable};

use super::database::Database;
use super::log::{self, Row};

const PART: &str = "log";
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

struct Append {
    rows: Vec<Row>,
    reply: oneshot::Sender<Result<(), Unavailable>>,
}

/// Every source and request waits for its answer before it sends more, which bounds the queue.
pub(super) struct LogWriter(Sender<Append>);

impl LogWriter {
    pub(super) fn start(database: Arc<Database>, health: Health) -> std::io::Result<LogWriter> {
        let (sender, appends) = mpsc::channel();
        std::thread::Builder::new().name(PART.to_owned()).spawn(move || write(&database, &appends, &health))?;
        Ok(LogWriter(sender))
    }
}

impl Log for LogWriter {
    fn append(&self, records: &[Record]) -> Stored {
        let (reply, answer) = oneshot::channel();
        // If the writer is gone, the reply is dropped, and that is the answer.
        let _ = self.0.send(Append { rows: log::pack(records), reply });
        Box::pin(async { answer.await.unwrap_or_else(|_| Err(Unavailable("Wearline is stopping".to_owned()))) })
    }
}

fn write(database: &Database, appends: &Receiver<Append>, health: &Health) {
    let mut failing = false;
    loop {
        // A load balancer sends nothing to a service that is not ready, so an empty append finds out when it is again.
        let first = match appends.recv_timeout(if failing { PROBE_INTERVAL } else { Duration::MAX }) {
            Err(RecvTimeoutError::Disconnected) => return,
            first => first.ok(),
        };
        let group: Vec<Append> = first.into_iter().chain(appends.try_iter()).collect();
        let stored = database.with(|connection| {
            let transaction = connection.transaction()?;
            let end = log::append(&transaction, group.iter().flat_map(|append| &append.rows))?;
            if group.is_empty() {
                log::probe(&transaction)?;
            }
            transaction.commit()?;
            Ok(end)
        });
        let stored = stored.map(|end| database.log_end.raise(end)).map_err(|error| Unavailable(error.to_string()));
        failing = stored.is_err();
        match &stored {
            Ok(()) if health.set_healthy(PART) => tracing::info!("the log takes events again"),
            Err(problem) if health.set_unhealthy(PART, &problem.0) => {
                tracing::error!("{problem}. No event is acknowledged until it is stored");
            }
            _ => {}
        }
        for append in group {
            let _ = append.reply.send(stored.clone());
        }
    }
}
