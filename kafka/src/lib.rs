//! Creates Kafka clients and keeps them logged in.
//!
//! librdkafka does TLS, PLAIN and SCRAM by itself. For OAUTHBEARER it needs a token, and a new one before that expires.
//! A [`Login`] reads from the user's properties where tokens come from, and hands them to each [`Client`] that it made.

mod client;
mod login;
mod renewal;

pub use client::{Client, NativeClient};
pub use login::{Login, check_property};
