//! Subscribes at QoS 1 through the same client as Wearline, acknowledges at once and stores nothing.

use std::time::Duration;

use clap::Parser;
use wearline_common::Secret;
use wearline_mqtt::{Broker, Connection, Incoming, Protocol, Session};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Arguments {
    url: String,
    filter: String,
    /// It says so when it has received this many, and goes on until it is ended.
    messages: u64,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let arguments = Arguments::parse();
    let broker = Broker::new(&Secret::new(arguments.url), None, None, None, Protocol::Auto)?;
    let session = Session { client_id: "bare-subscriber".to_owned(), expiry: Duration::ZERO, payload_bytes: 1 << 20 };
    let mut connection = Connection::open(&broker, &session).await?;
    connection.subscribe(&arguments.filter);
    let mut received = 0;
    loop {
        connection.flush().await?;
        connection.wait(true).await?;
        while let Some(incoming) = connection.incoming()? {
            match incoming {
                Incoming::Subscribed { .. } => println!("subscribed"),
                Incoming::Message(message) => {
                    message.id.into_iter().for_each(|id| connection.acknowledge(id));
                    received += 1;
                    if received == arguments.messages {
                        println!("received {received} messages");
                    }
                }
                Incoming::Acknowledged { .. } => {}
            }
        }
    }
}
