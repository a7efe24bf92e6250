//! Hands tokens to librdkafka's clients.
//!
//! `rdkafka`'s own token callback runs only while a client is polled, never runs for the admin client, and cannot pass
//! SASL extensions. So this calls librdkafka directly, which needs `unsafe`.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::ops::Deref;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use rdkafka::ClientContext;
use rdkafka::admin::AdminClient;
use rdkafka::bindings as native;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{BaseProducer, Producer, ProducerContext};

use crate::login::Token;
use crate::renewal::Renewal;

/// One of `rdkafka`'s clients. With OAUTHBEARER it gets each new token for as long as it lives, polled or not.
pub struct Client<T: NativeClient> {
    inner: T,
    renewal: Option<Arc<Renewal>>,
}

/// The kinds of client that a [`Login`](crate::Login) can create.
///
/// # Safety
///
/// `native_ptr` must always give the same pointer, which stays valid until the client is dropped.
pub unsafe trait NativeClient {
    /// librdkafka's handle of this client.
    fn native_ptr(&self) -> *mut native::rd_kafka_t;
}

// SAFETY: the consumer owns its handle.
unsafe impl<C: ConsumerContext> NativeClient for BaseConsumer<C> {
    fn native_ptr(&self) -> *mut native::rd_kafka_t {
        self.client().native_ptr()
    }
}

// SAFETY: the producer owns its handle.
unsafe impl<C: ProducerContext> NativeClient for BaseProducer<C> {
    fn native_ptr(&self) -> *mut native::rd_kafka_t {
        self.client().native_ptr()
    }
}

// SAFETY: the admin client owns its handle.
unsafe impl<C: ClientContext> NativeClient for AdminClient<C> {
    fn native_ptr(&self) -> *mut native::rd_kafka_t {
        self.inner().native_ptr()
    }
}

impl<T: NativeClient> Client<T> {
    pub(crate) fn new(inner: T, renewal: Option<Arc<Renewal>>) -> Client<T> {
        if let Some(renewal) = &renewal {
            renewal.add(Handle(inner.native_ptr()));
        }
        Client { inner, renewal }
    }
}

impl<T: NativeClient> Deref for Client<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T: NativeClient> Drop for Client<T> {
    fn drop(&mut self) {
        if let Some(renewal) = &self.renewal {
            renewal.remove(&Handle(self.inner.native_ptr()));
        }
    }
}

/// A living client. Only [`Renewal`] keeps these, and a [`Client`] removes its own before it is destroyed.
#[derive(PartialEq, Eq)]
pub(crate) struct Handle(*mut native::rd_kafka_t);

// SAFETY: librdkafka's handles may be used from any thread.
unsafe impl Send for Handle {}

impl Handle {
    /// The client uses it for each connection that it opens or authenticates again from now on.
    pub(crate) fn set_token(&self, token: &Token, extensions: &[CString]) {
        let value = CString::new(token.value()).expect("a token is printable ASCII");
        let since_epoch = token.expires.duration_since(UNIX_EPOCH).unwrap_or_default();
        let expires_ms = i64::try_from(since_epoch.as_millis()).unwrap_or(0);
        let mut extensions: Vec<*const c_char> = extensions.iter().map(|text| text.as_ptr()).collect();
        let mut error: [c_char; 256] = [0; 256];
        // SAFETY: the client is alive, every pointer is valid for the call, and librdkafka copies what it keeps.
        // It refuses only an expired token, since the rest was checked. The renewal reports that one.
        unsafe {
            native::rd_kafka_oauthbearer_set_token(
                self.0,
                value.as_ptr(),
                expires_ms,
                // The brokers take the principal from the token, and never see this one.
                c"wearline".as_ptr(),
                extensions.as_mut_ptr(),
                extensions.len(),
                error.as_mut_ptr(),
                error.len(),
            )
        };
    }
}
