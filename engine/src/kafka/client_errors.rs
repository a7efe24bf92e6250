//! The last error that librdkafka reported outside any call.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rdkafka::ClientContext;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

/// librdkafka tells why a connection failed in an event of its own; the call that it fails only times out.
#[derive(Clone, Default)]
pub(super) struct ClientErrors(Arc<(Mutex<Option<String>>, AtomicBool)>);

impl ClientErrors {
    pub(super) fn last(&self) -> Option<String> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether a client has reported an error since the brokers last answered.
    pub(super) fn has_recent(&self) -> bool {
        self.0.1.load(Ordering::Relaxed)
    }

    pub(super) fn clear(&self) {
        self.0.1.store(false, Ordering::Relaxed);
        *self.0.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl ClientContext for ClientErrors {
    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!("Kafka: {error}: {reason}");
        let code = error.rdkafka_error_code();
        if code == Some(RDKafkaErrorCode::PartitionEOF) {
            return;
        }
        self.0.1.store(true, Ordering::Relaxed);
        if code != Some(RDKafkaErrorCode::AllBrokersDown) {
            // Without its timings, the same error reads the same each time and is logged once.
            let steady = reason.split(" (after ").next().unwrap_or(reason);
            *self.0.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(steady.to_owned());
        }
    }
}

impl ConsumerContext for ClientErrors {}
