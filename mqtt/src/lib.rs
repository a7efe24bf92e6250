//! MQTT as the sources and sinks need it. It knows nothing of events or outputs.
//!
//! - [`Broker`] is where to connect and as whom, and [`TlsSettings`] what to trust.
//! - [`Connection`] is a client's end, in version 5 or 3.1.1.
//! - [`FramedSocket`] splits a byte stream into packets, for a client or for the built-in broker.
//!
//! The packets are rumqttc's, but its event loop is not used. That loop writes each acknowledgement with a system
//! call of its own, cannot stop reading while it pings, and answers an oversized message by disconnecting, so that a
//! persistent session would bring the same message for ever.

mod broker;
mod connection;
mod error;
mod packets;
mod tls;
pub mod topic;
mod wire;

pub use broker::{Broker, Protocol};
pub use connection::{Connection, Session, Will};
pub use error::ConnectionError;
pub use packets::{BrokerCapabilities, Incoming, ReasonCode, ReceivedMessage};
pub use tls::{Acceptor, TlsSettings};
pub use wire::{Frame, FramedSocket};
