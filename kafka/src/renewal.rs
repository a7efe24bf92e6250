//! The thread that gets a new token before the last one expires, and gives it to every client.

use std::ffi::CString;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant, SystemTime};

use wearline_common::Backoff;

use crate::client::Handle;
use crate::login::{Token, TokenSource};

/// How often the thread checks whether it is still needed, and whether the wall clock has jumped.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Renewal {
    source: TokenSource,
    /// Names and values in turn, as librdkafka takes them.
    extensions: Vec<CString>,
    started: OnceLock<()>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    clients: Vec<Handle>,
    token: Option<Token>,
    /// Why the last attempt gave no token.
    error: Option<String>,
}

impl Renewal {
    /// Contacts nothing until it has a client.
    pub(crate) fn new(source: TokenSource, extensions: Vec<CString>) -> Renewal {
        Renewal { source, extensions, started: OnceLock::new(), state: Mutex::default() }
    }

    /// Does not wait for a token. librdkafka connects as soon as it has one.
    pub(crate) fn add(self: &Arc<Self>, client: Handle) {
        let mut state = self.lock();
        if let Some(token) = &state.token {
            client.set_token(token, &self.extensions);
        }
        state.clients.push(client);
        self.started.get_or_init(|| {
            let renewal = Arc::downgrade(self);
            let spawned = std::thread::Builder::new().name("kafka login".to_owned()).spawn(move || run(&renewal));
            state.error = spawned.err().map(|error| format!("cannot start the thread that gets tokens: {error}"));
        });
    }

    pub(crate) fn remove(&self, client: &Handle) {
        self.lock().clients.retain(|other| other != client);
    }

    /// `None` while the last token is valid, even if its successor is late.
    pub(crate) fn error(&self) -> Option<String> {
        let state = self.lock();
        let is_valid = state.token.as_ref().is_some_and(|token| token.expires > SystemTime::now());
        state.error.clone().filter(|_| !is_valid)
    }

    /// Returns how long the new token may be kept, or `None` if there is none.
    fn renew(&self) -> Option<Duration> {
        let fetched = self.source.fetch().map_err(|cause| format!("no OAUTHBEARER token: {cause}"));
        let mut state = self.lock();
        match fetched {
            Ok(token) => {
                state.clients.iter().for_each(|client| client.set_token(&token, &self.extensions));
                // Half, because librdkafka authenticates a connection again at nine tenths of its token's life.
                let half_life = token.expires.duration_since(SystemTime::now()).unwrap_or_default() / 2;
                (state.token, state.error) = (Some(token), None);
                Some(half_life.min(self.source.longest_interval()))
            }
            Err(error) => {
                let is_new = state.error.replace(error.clone()).as_ref() != Some(&error);
                drop(state);
                if is_new {
                    tracing::warn!("Kafka login: {error}");
                }
                None
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Ends when the login and all its clients are gone.
fn run(renewal: &Weak<Renewal>) {
    let mut backoff = Backoff::default();
    while let Some(renewed) = renewal.upgrade().map(|renewal| renewal.renew()) {
        if renewed.is_some() {
            backoff.reset();
        }
        let wait = renewed.unwrap_or_else(|| backoff.next_wait()).max(CHECK_INTERVAL);
        // The first clock stands still while the machine is suspended, and the second can be set back.
        let (due, due_by_wall_clock) = (Instant::now() + wait, SystemTime::now() + wait);
        while Instant::now() < due && SystemTime::now() < due_by_wall_clock && renewal.strong_count() > 0 {
            std::thread::sleep(CHECK_INTERVAL);
        }
    }
}
