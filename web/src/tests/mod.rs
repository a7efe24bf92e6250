//! Tests of the real server on a loopback port, with a log that the test controls.

mod api;
mod auth;
mod entries;
mod limits;
mod notices;
mod planning;
mod status;
mod views;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use reqwest::blocking::{Client, RequestBuilder};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use wearline_common::Unavailable;
use wearline_common::feed::Published;
use wearline_common::log::{Log, Record, Stored};
use wearline_schemas::{
    Alert, AlertState, Basis, Channel, ElementProjection, Limits, Output, Projection, Rule, Severity, Span, Time,
};
use wearline_sink::encode::{AvroVersion, Encoder};

use super::*;

const HOSTILE_NAMES: [&str; 7] = ["<b>x</b>", "../x", "=1+1", "Лінія 1/A+#", "100% \"a\"?&b", "/lead/", "a;b,c\\d"];
const READING: &str = r#"{"machine":"m","element":"e","parameter":"p","time":"2020-01-05T06:00:00Z","value":1.5}"#;
const PLANT: &str = "
    machine = [{ name = 'slow-*', horizon = '60d' }, { name = 'm', aliases = ['old-m'] }]
    task = [{ element = 'belt', name = 'grease', every = '30d' }]
";

/// Each append waits until the test has set an outcome.
struct TestLog {
    records: Mutex<Vec<Record>>,
    outcome: watch::Sender<Option<Result<(), Unavailable>>>,
}

impl Log for TestLog {
    fn append(&self, records: &[Record]) -> Stored {
        self.records.lock().unwrap().extend_from_slice(records);
        let mut outcome = self.outcome.subscribe();
        Box::pin(async move { outcome.wait_for(Option::is_some).await.unwrap().clone().unwrap() })
    }
}

struct TestServer {
    address: SocketAddr,
    output_cache: OutputCache,
    health: Health,
    now: Arc<Mutex<Time>>,
    log: Arc<TestLog>,
    /// The archive's events as JSON Lines, or why it cannot be read.
    archived: Arc<Mutex<Result<String, String>>>,
    client: Client,
    _runtime: tokio::runtime::Runtime,
}

impl TestServer {
    const PAYLOAD_BYTES: usize = 100_000;

    fn start(settings: &str) -> TestServer {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        let (output_cache, health) = (OutputCache::default(), Health::default());
        let log = Arc::new(TestLog { records: Mutex::default(), outcome: watch::Sender::new(Some(Ok(()))) });
        let now = Arc::new(Mutex::new(as_of()));
        let clock = now.clone();
        let archived = Arc::new(Mutex::new(Ok(String::new())));
        let service = ServiceHandles {
            uploads: crate::Uploads::new(std::env::temp_dir(), |_, _| Err("nothing is read here".to_owned())),
            output_cache: output_cache.clone(),
            log: log.clone(),
            context: DecodeContext {
                timezone: jiff::tz::TimeZone::get("Asia/Tokyo").unwrap(),
                limits: Limits { payload_bytes: Self::PAYLOAD_BYTES, ..Limits::default() },
            },
            plant: toml::from_str(PLANT).unwrap(),
            clock: Arc::new(move || *clock.lock().unwrap()),
            health: health.clone(),
            unmatched: Unmatched::default(),
            detail: Arc::new(|name| match name {
                "m" => Some(MachineDetail::default()),
                "charted" => Some(status::slip_history()),
                _ => None,
            }),
            archive: entries::lookup(archived.clone()),
            signals: Arc::new(|_| None),
        };
        runtime
            .spawn(Server::new(toml::from_str(settings).unwrap(), service).serve(listener, CancellationToken::new()));
        let client = Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap();
        TestServer { address, output_cache, health, now, log, archived, client, _runtime: runtime }
    }

    fn get(&self, path: &str) -> RequestBuilder {
        self.client.get(format!("http://{}{path}", self.address))
    }

    fn post(&self, path: &str, body: &str) -> RequestBuilder {
        self.client.post(format!("http://{}{path}", self.address)).body(body.to_owned())
    }

    fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path)).unwrap()
    }

    #[track_caller]
    fn text(&self, path: &str) -> String {
        let (status, text) = status_and_body(self.get(path));
        assert_eq!(status, 200, "{path}: {text}");
        text
    }

    fn send_raw(&self, bytes: impl AsRef<[u8]>) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(25))).unwrap();
        stream.write_all(bytes.as_ref()).unwrap();
        stream
    }

    fn publish(&self, projection: Projection) {
        let key = projection.machine.clone();
        let payload = Encoder::json().encode(&Output::Projection(projection.into()));
        self.output_cache.publish(Published { channel: Channel::Projections, key, payload });
    }

    fn pass_days(&self, days: i64) {
        let mut now = self.now.lock().unwrap();
        *now = *now + Span::from_days(days);
    }

    fn logged(&self) -> String {
        self.log.records.lock().unwrap().iter().map(|record| String::from_utf8_lossy(&record.payload)).collect()
    }
}

fn status_and_body(request: RequestBuilder) -> (u16, String) {
    let response = request.send().unwrap();
    (response.status().as_u16(), response.text().unwrap())
}

fn read_until_closed(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

fn as_of() -> Time {
    "2020-01-05T20:00:00Z".parse().unwrap()
}

fn projection(machine: &str, due_in_days: Option<i64>) -> Projection {
    let due = due_in_days.map(|days| as_of() + Span::from_days(days));
    let basis = due.map(|_| Basis::Wear);
    let work = Some("replace".to_owned());
    Projection {
        machine: machine.to_owned(),
        time: as_of(),
        due,
        basis,
        element: due.map(|_| "belt".to_owned()),
        elements: vec![ElementProjection { element: "belt".to_owned(), due, basis, work, ..Default::default() }],
        ..Projection::default()
    }
}

fn with_alert(mut projection: Projection, severity: Severity) -> Projection {
    projection.alerts.push(Alert {
        id: "1".to_owned(),
        machine: projection.machine.clone(),
        element: None,
        parameter: None,
        time: as_of(),
        rule: Rule::Silent,
        state: AlertState::Raised,
        severity,
        message: format!("{} is silent", projection.machine),
    });
    projection
}

fn column<'a>(array: &'a Value, field: &str) -> Vec<&'a str> {
    array.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}

fn encoded(name: &str) -> String {
    percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC).to_string()
}
