//! The signals that stop the service, or make it reload its settings.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Option<Signal>,
}

impl Signals {
    /// Unless the service `reloads`, SIGHUP ends the process as usual.
    pub(crate) fn install(reloads: bool) -> io::Result<Signals> {
        // Handled, a file size limit is a write that fails and is retried. Unhandled, it kills.
        const FILE_TOO_LARGE: i32 = 25;
        drop(signal(SignalKind::from_raw(FILE_TOO_LARGE))?);
        Ok(Signals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: reloads.then(|| signal(SignalKind::hangup())).transpose()?,
        })
    }

    /// Waits for a signal to stop, and calls `reload` at each SIGHUP until then.
    pub(crate) async fn until_stop(&mut self, reload: impl Fn()) {
        loop {
            tokio::select! {
                _ = self.terminate.recv() => return,
                _ = self.interrupt.recv() => return,
                Some(()) = async { self.hangup.as_mut()?.recv().await } => reload(),
            }
        }
    }
}
