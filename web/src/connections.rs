//! Accepts connections, and prevents slow or idle clients from using all of them.

use std::io;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::Server;

/// Also the maximum size of a request's headers.
const BUFFER_BYTES: usize = 128 * 1024;
/// At the connection limit, a connection that has been idle this long is closed to admit a new one.
const MIN_IDLE_BEFORE_EVICTION: Duration = Duration::from_secs(1);
/// How long to discard input before closing. Closing a socket with unread input resets it, and the client would never
/// see the error response.
const LINGER: Duration = Duration::from_secs(2);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
const RETRY_DELAY: Duration = Duration::from_millis(100);

pub(super) async fn accept(listener: TcpListener, server: Server, stop: CancellationToken) {
    let mut tasks = JoinSet::new();
    let mut open: Vec<Weak<Activity>> = Vec::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::debug!("cannot accept an HTTP connection: {error}");
                sleep(RETRY_DELAY).await;
                continue;
            }
        };
        let settings = server.app().settings.clone();
        while tasks.try_join_next().is_some() {}
        while tasks.len() >= settings.max_connections && !stop.is_cancelled() {
            let longest_idle = open.iter().filter_map(Weak::upgrade).max_by_key(|activity| activity.idle_time());
            if let Some(activity) = longest_idle.filter(|activity| activity.idle_time() >= MIN_IDLE_BEFORE_EVICTION) {
                activity.evicted.cancel();
            }
            let _ = timeout(RETRY_DELAY, tasks.join_next()).await;
        }
        let client = ClientStream::new(stream, settings.request_timeout.into());
        open.retain(|activity| activity.strong_count() > 0);
        open.push(Arc::downgrade(&client.activity));
        let evicted = client.activity.evicted.clone();
        tasks.spawn(evicted.run_until_cancelled_owned(serve_client(client, server.clone(), stop.clone())));
    }
    let _ = timeout(SHUTDOWN_GRACE, async { while tasks.join_next().await.is_some() {} }).await;
}

async fn serve_client(mut client: ClientStream, server: Server, stop: CancellationToken) {
    {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(client.request_timeout).max_buf_size(BUFFER_BYTES);
        builder.half_close(true);
        let service = service_fn(move |request| TowerToHyperService::new(server.router()).call(request));
        let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut client), service));
        // Connection errors are ignored here: the client sees them and can report them.
        if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
            return;
        }
    }
    let _ = client.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut client, &mut tokio::io::sink())).await;
}

/// When a connection last sent or received data.
struct Activity {
    opened: Instant,
    active_after_millis: AtomicU64,
    evicted: CancellationToken,
}

impl Activity {
    fn touch(&self) {
        self.active_after_millis.store(self.opened.elapsed().as_millis() as u64, Ordering::Relaxed);
    }

    fn idle_time(&self) -> Duration {
        self.opened.elapsed().saturating_sub(Duration::from_millis(self.active_after_millis.load(Ordering::Relaxed)))
    }
}

/// A socket that records its activity, and times out if the client stops reading.
struct ClientStream {
    stream: TcpStream,
    activity: Arc<Activity>,
    request_timeout: Duration,
    stalled_write: Option<Pin<Box<Sleep>>>,
}

impl ClientStream {
    fn new(stream: TcpStream, request_timeout: Duration) -> ClientStream {
        let _ = stream.set_nodelay(true);
        let activity =
            Activity { opened: Instant::now(), active_after_millis: AtomicU64::new(0), evicted: Default::default() };
        ClientStream { stream, activity: Arc::new(activity), request_timeout, stalled_write: None }
    }
}

impl AsyncRead for ClientStream {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        if read.is_ready() {
            self.activity.touch();
        }
        read
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        if written.is_ready() {
            self.activity.touch();
            self.stalled_write = None;
            return written;
        }
        let request_timeout = self.request_timeout;
        let stalled = self.stalled_write.get_or_insert_with(|| Box::pin(sleep(request_timeout)));
        stalled.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
