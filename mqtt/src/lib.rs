//! MQTT as the sources and sinks need it. It knows nothing of events or outputs.
//!
//! - [`Broker`] is where to connect and as whom, and [`TlsSettings`] what to trust.
//! - [`Connection`] is a client's end, in version 5 or 3.1.1.
//! - [`Wire`] cuts a socket into packets, for a client or for the built-in broker.
//!
//! The packets are rumqttc's, but its event loop is not used. That loop writes each acknowledgement with a system
//! call of its own, cannot stop reading while it pings, and answers an oversized message by disconnecting, so that a
//! lasting session would bring the same message for ever.

mod broker;
mod connection;
mod packets;
mod tls;
pub mod topic;
mod wire;

pub use broker::{Broker, Protocol};
pub use connection::{Connection, Session};
pub use packets::{Abilities, Incoming, Message, Reason};
pub use tls::{Acceptor, TlsSettings};
pub use wire::{Frame, Wire};

/// Why a connection did not open, or ended.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Trying again may help.
    #[error("{0}")]
    Away(String),
    /// An operator must change something.
    #[error("{0}")]
    Refused(String),
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::Away(error.to_string())
    }
}
