//! A sink's feed after a move to Kafka: first what waited for it in the embedded database, and then the topics.

use std::sync::Arc;
use std::time::Duration;

use wearline_common::Unavailable;
use wearline_common::feed::{Feed, Published};

use super::cluster::Cluster;
use crate::embedded::Embedded;

pub(super) struct FormerFeed {
    cluster: Arc<Cluster>,
    database: Embedded,
    outbox: Box<dyn Feed>,
    topics: Box<dyn Feed>,
    is_outbox_read: bool,
    needs_confirming: bool,
}

impl FormerFeed {
    pub(super) fn new(cluster: Arc<Cluster>, database: Embedded, sink: &str, topics: Box<dyn Feed>) -> FormerFeed {
        let outbox = database.feed(sink);
        FormerFeed { cluster, database, outbox, topics, is_outbox_read: false, needs_confirming: false }
    }
}

impl Feed for FormerFeed {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        if !self.is_outbox_read {
            // The move adds to the outbox, and has ended once the layout is known.
            if self.cluster.known_layout().is_none() {
                std::thread::sleep(wait);
                return Ok(Vec::new());
            }
            let is_moved = self.database.is_moved().map_err(|error| Unavailable(error.to_string()))?;
            let outputs = if is_moved { self.outbox.next(Duration::ZERO)? } else { Vec::new() };
            if !outputs.is_empty() {
                self.needs_confirming = true;
                return Ok(outputs);
            }
            self.is_outbox_read = true;
        }
        self.topics.next(wait)
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        if self.needs_confirming {
            self.outbox.confirm()?;
            self.needs_confirming = false;
        }
        self.topics.confirm()
    }

    fn report_outage(&mut self) {
        if !self.is_outbox_read {
            self.outbox.report_outage();
        }
        self.topics.report_outage();
    }
}
