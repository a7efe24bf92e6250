//! Polls a Kafka topic and does nothing with its records: the price of the client alone.

use std::time::Duration;

use clap::Parser;
use rdkafka::ClientConfig;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};

/// The same allocator as Wearline's, which serves librdkafka too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Commits only show its progress, so they are rare.
const RECORDS_PER_COMMIT: u64 = 100_000;

#[derive(Parser)]
struct Arguments {
    brokers: String,
    topic: String,
    group: String,
    /// It says so when it has polled this many, and goes on until it is ended.
    records: u64,
}

fn main() -> anyhow::Result<()> {
    let arguments = Arguments::parse();
    let consumer: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", &arguments.brokers)
        .set("group.id", &arguments.group)
        .set("enable.auto.commit", "false")
        .set("enable.auto.offset.store", "false")
        .set("auto.offset.reset", "earliest")
        .set("fetch.queue.backoff.ms", "1")
        .set("queued.min.messages", "20000")
        .set("queued.max.messages.kbytes", "4096")
        .set("max.partition.fetch.bytes", "131072")
        .create()?;
    consumer.subscribe(&[&arguments.topic])?;
    let (mut polled, mut committed) = (0, 0);
    loop {
        let record = consumer.poll(Duration::from_millis(100)).transpose()?;
        polled += u64::from(record.is_some());
        if polled - committed >= RECORDS_PER_COMMIT || (record.is_none() && polled > committed) {
            consumer.commit(&consumer.position()?, CommitMode::Async)?;
            committed = polled;
        }
        if record.is_some() && polled == arguments.records {
            println!("polled {polled} records");
        }
    }
}
