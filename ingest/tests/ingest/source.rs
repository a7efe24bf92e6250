//! Sources against a log that the test can take away, and a broker that the test plays by hand.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use wearline_common::log::{Log, Record, Stored};
use wearline_common::{Health, Secret, Unavailable};
use wearline_ingest::source::{self, RunningSources, SourceContext, SourceSettings};
use wearline_mqtt::{Broker, Connection, FramedSocket, Incoming, Protocol, Session};
use wearline_schemas::SettingError;

#[derive(Clone, Copy, PartialEq)]
enum Disk {
    Working,
    Full,
    Hanging,
}

struct TestLog {
    disk: watch::Sender<Disk>,
    values: Arc<Mutex<Vec<u16>>>,
    attempts: watch::Sender<u32>,
}

impl Log for TestLog {
    fn append(&self, records: &[Record]) -> Stored {
        let (mut disk, values, records) = (self.disk.subscribe(), self.values.clone(), records.to_vec());
        self.attempts.send_modify(|attempts| *attempts += 1);
        Box::pin(async move {
            if *disk.wait_for(|disk| *disk != Disk::Hanging).await.unwrap() == Disk::Full {
                return Err(Unavailable("the disk is full".into()));
            }
            for record in records {
                let events = serde_json::Deserializer::from_slice(&record.payload).into_iter::<serde_json::Value>();
                values.lock().unwrap().extend(events.map(|event| event.unwrap()["value"].as_f64().unwrap() as u16));
            }
            Ok(())
        })
    }
}

struct Fixture {
    log: Arc<TestLog>,
    health: Health,
    stop: CancellationToken,
    running: RunningSources,
    _folder: TempDir,
}

fn prepared(text: &str) -> Result<[SourceSettings; 1], SettingError> {
    let mut sources = [toml::from_str(text).unwrap()];
    source::prepare(&mut sources, Path::new("")).map(|()| sources)
}

impl Fixture {
    fn start(settings: &str, disk: Disk) -> Fixture {
        let log = TestLog { disk: watch::Sender::new(disk), values: Arc::default(), attempts: watch::Sender::new(0) };
        let (log, health, stop) = (Arc::new(log), Health::default(), CancellationToken::new());
        let folder = TempDir::new().unwrap();
        let context = SourceContext {
            log: log.clone(),
            context: Default::default(),
            health: health.clone(),
            unmatched: Default::default(),
            data_dir: folder.path().to_owned(),
            instance_id: "test".into(),
            kafka: None,
            registry: None,
            stop: stop.clone(),
        };
        let running = source::start(&prepared(settings).unwrap(), context).unwrap();
        Fixture { log, health, stop, running, _folder: folder }
    }

    async fn subscribed_to_us(disk: Disk) -> (Fixture, TcpListener) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        (Fixture::start(&format!("url = 'mqtt://{}'", listener.local_addr().unwrap()), disk), listener)
    }

    async fn attempts(&self, count: u32) {
        self.log.attempts.subscribe().wait_for(|attempts| *attempts >= count).await.unwrap();
    }

    fn stored(&self) -> Vec<u16> {
        self.log.values.lock().unwrap().clone()
    }

    fn problem(&self) -> Option<String> {
        self.health.parts()["source mqtt"].clone()
    }
}

fn usage(value: u16) -> String {
    format!(r#"{{"type":"usage","machine":"a","time":"2020-01-01T00:00:00Z","value":{value}}}"#)
}

/// The broker's end of one connection. It knows only version 3.1.1.
struct V311Broker(FramedSocket);

impl V311Broker {
    async fn accept(listener: &TcpListener) -> V311Broker {
        loop {
            let mut broker = V311Broker(FramedSocket::new(listener.accept().await.unwrap().0));
            if broker.0.next_frame().await.unwrap().body()[6] != 4 {
                broker.send(&[0x20, 2, 0, 1]).await;
                continue;
            }
            broker.send(&[0x20, 2, 1, 0]).await;
            let subscribe = broker.0.next_frame().await.unwrap();
            broker.send(&[0x90, 3, subscribe.body()[0], subscribe.body()[1], 1]).await;
            return broker;
        }
    }

    async fn send(&mut self, bytes: &[u8]) {
        self.0.output().extend_from_slice(bytes);
        self.0.flush().await.unwrap();
    }

    /// A QoS 1 message whose packet id is its value.
    async fn publish(&mut self, value: u16, padding: usize) {
        let body = [b"\0\x01t", &value.to_be_bytes()[..], usage(value).as_bytes(), &vec![b' '; padding]].concat();
        let mut packet = vec![0x32];
        let mut length = body.len();
        while length >= 0x80 {
            packet.push(length as u8 | 0x80);
            length >>= 7;
        }
        self.send(&[&packet[..], &[length as u8], &body].concat()).await;
    }

    async fn acknowledgement(&mut self) -> u16 {
        loop {
            if let [0x40, 2, high, low] = self.0.next_frame().await.unwrap().bytes[..] {
                return u16::from_be_bytes([high, low]);
            }
        }
    }
}

/// Long enough for a wrong acknowledgement to show. A slow machine makes a test weaker, and never fails it.
const MOMENT: Duration = Duration::from_millis(200);

#[tokio::test]
async fn a_full_disk_holds_the_broker_back_and_then_all_is_acknowledged_in_order() {
    let (fixture, listener) = Fixture::subscribed_to_us(Disk::Full).await;
    let mut broker = V311Broker::accept(&listener).await;
    let mut sent = 1;
    while timeout(MOMENT, broker.publish(sent, 100_000)).await.is_ok() {
        sent += 1;
        assert!(sent < 1000, "it read 100 MB that it could not store");
    }
    fixture.attempts(2).await;
    assert!(fixture.problem().unwrap().contains("the disk is full"));
    assert!(timeout(MOMENT, broker.acknowledgement()).await.is_err());

    fixture.log.disk.send_replace(Disk::Working);
    broker.send(&[]).await;
    for id in 1..=sent {
        assert_eq!(broker.acknowledgement().await, id);
    }
    assert_eq!(fixture.stored(), Vec::from_iter(1..=sent));
    assert_eq!(fixture.problem(), None);
}

#[tokio::test]
async fn a_packet_id_of_an_old_connection_is_not_acknowledged_on_the_new_one() {
    let (fixture, listener) = Fixture::subscribed_to_us(Disk::Hanging).await;
    let mut old = V311Broker::accept(&listener).await;
    old.publish(1, 0).await;
    fixture.attempts(1).await;
    drop(old);

    let mut new = V311Broker::accept(&listener).await;
    new.publish(2, 0).await;
    fixture.log.disk.send_replace(Disk::Working);
    assert_eq!(new.acknowledgement().await, 2);
}

#[tokio::test]
async fn a_stop_stores_and_acknowledges_what_is_held() {
    let (fixture, listener) = Fixture::subscribed_to_us(Disk::Hanging).await;
    let mut broker = V311Broker::accept(&listener).await;
    broker.publish(7, 0).await;
    fixture.attempts(1).await;
    fixture.stop.cancel();
    sleep(MOMENT).await;
    fixture.log.disk.send_replace(Disk::Working);
    assert_eq!((broker.acknowledgement().await, fixture.stored()), (7, vec![7]));
    drop(broker);
    fixture.running.finished().await;
}

#[tokio::test]
async fn the_built_in_broker_acknowledges_only_what_is_stored() {
    let fixture = Fixture::start("listen = '127.0.0.1:0'", Disk::Full);
    let url = Secret::new(format!("mqtt://{}", fixture.running.listening()[0]));
    let session = Session { client_id: "plc/1".into(), expiry: Duration::ZERO, payload_bytes: 0 };
    let broker = Broker::new(&url, None, None, None, Protocol::Auto).unwrap();
    let mut client = Connection::open(&broker, &session).await.unwrap();
    let ids: Vec<_> = (0..100).map(|value| client.publish("plant", usage(value).into(), false)).collect();
    client.flush().await.unwrap();
    fixture.attempts(2).await;
    let _ = timeout(MOMENT, client.wait(true)).await;
    assert!(client.incoming().unwrap().is_none());
    let newcomer = Connection::open(&broker, &Session { client_id: "plc/2".into(), ..session }).await;
    assert!(newcomer.err().unwrap().to_string().contains("not yet available"));

    fixture.log.disk.send_replace(Disk::Working);
    let mut acknowledged = Vec::new();
    while acknowledged.len() < ids.len() {
        client.wait(true).await.unwrap();
        while let Some(Incoming::Acknowledged { id, .. }) = client.incoming().unwrap() {
            acknowledged.push(id);
        }
    }
    assert_eq!((acknowledged, fixture.stored()), (ids, Vec::from_iter(0..100)));
}

#[test]
fn wrong_settings_are_refused_by_their_key_and_quote_no_secret() {
    let cases = [
        ("listen = '0.0.0.0:1883'", "listen"),
        ("listen = '0.0.0.0:1883'\nusername = 'a'\npassword = ''", "password"),
        ("listen = '127.0.0.1:1'\nurl = 'mqtt://127.0.0.1'", "listen"),
        ("url = 'mqtt://a:s3cret@127.0.0.1'\ntls.ca_file = 'ca.pem'", "tls"),
        ("url = 'mqtts://127.0.0.1'\ntls.ca_file = 'missing.pem'", "tls.ca_file"),
        ("url = 'mqtt://127.0.0.1'\npassword = 's3cret'", "password"),
        ("url = 'mqtt://127.0.0.1'\nsparkplug_host_id = 'a'", "sparkplug_host_id"),
        ("sparkplug_host_id = 'a/b'", "sparkplug_host_id"),
        ("topics = ['a/#', 'a/#/b']", "topics[1]"),
        ("brokers = '127.0.0.1:1'", "brokers"),
        ("kind = 'kafka'", "topics"),
        ("kind = 'kafka'\ntopics = ['plant/#']", "topics[0]"),
        ("kind = 'kafka'\ntopics = ['a']\nproperties.sasl.pasword = 's3cret'", "properties.sasl.pasword"),
        ("kind = 'kafka'\ntopics = ['a']\nproperties.security.protocol = 's3cret'", "properties.security.protocol"),
        ("kind = 'kafka'\ntopics = ['a']\nproperties.enable.auto.commit = false", "properties.enable.auto.commit"),
    ];
    for (text, key) in cases {
        let error = prepared(text).unwrap_err();
        assert_eq!(error.key, format!("source[0].{key}"), "{error}");
        assert!(!error.problem.contains("s3cret"), "{error}");
    }
    for cure in ["allow_anonymous = true", "username = 'a'\npassword = 'b'"] {
        assert!(prepared(&format!("listen = '0.0.0.0:1883'\n{cure}")).is_ok());
    }
}
