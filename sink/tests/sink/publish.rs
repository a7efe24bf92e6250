//! A sink against a scripted broker.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, Published};
use wearline_common::{Health, Unavailable};
use wearline_mqtt::FramedSocket;
use wearline_schemas::{Channel, SettingError};
use wearline_sink::publish::{self, SinkSettings};

struct OneAlert {
    alert: Option<Published>,
    confirmed: Arc<AtomicBool>,
}

impl Feed for OneAlert {
    fn next(&mut self, wait: Duration) -> Result<Vec<Published>, Unavailable> {
        if self.alert.is_none() {
            std::thread::sleep(wait);
        }
        Ok(self.alert.take().into_iter().collect())
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        self.confirmed.store(true, Ordering::SeqCst);
        Ok(())
    }
}

fn prepared(settings: Value) -> Result<SinkSettings, SettingError> {
    let mut sinks = [serde_json::from_value::<SinkSettings>(settings).unwrap()];
    publish::prepare(&mut sinks, Path::new("")).map(|()| sinks[0].clone())
}

#[tokio::test]
async fn an_output_is_sent_again_and_not_confirmed_until_the_broker_accepts_it() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = prepared(json!({"url": format!("mqtt://{}", listener.local_addr().unwrap())})).unwrap();
    let (confirmed, stop) = (Arc::new(AtomicBool::new(false)), CancellationToken::new());
    let alert = Some(Published { channel: Channel::Alerts, key: "a".into(), payload: b"{}".to_vec() });
    let (feed, sink_stop) = (Box::new(OneAlert { alert, confirmed: confirmed.clone() }), stop.clone());
    let sink = std::thread::spawn(move || publish::run(&settings, feed, Health::default(), "test", sink_stop));

    let (hang_up, not_authorized, accepted) = (None, Some(0x87), Some(0));
    for answer in [hang_up, not_authorized, accepted] {
        let mut wire = FramedSocket::new(listener.accept().await.unwrap().0);
        wire.next_frame().await.unwrap();
        wire.output().extend_from_slice(&[0x20, 3, 0, 0, 0]);
        wire.flush().await.unwrap();
        let publish = wire.next_frame().await.unwrap();
        assert_eq!(publish.body(), b"\0\x11wearline/alerts/a\0\x01\0{}");
        assert!(!confirmed.load(Ordering::SeqCst));
        if let Some(reason) = answer {
            wire.output().extend_from_slice(&[0x40, 3, 0, 1, reason]);
        }
        wire.close().await;
    }
    stop.cancel();
    sink.join().unwrap();
    assert!(confirmed.load(Ordering::SeqCst));
}

#[test]
fn wrong_settings_are_refused_by_their_key_and_quote_no_secret() {
    let url = "http://127.0.0.1/s3cret";
    let cases = [
        (json!({"kind": "webhook"}), "url"),
        (json!({"kind": "webhook", "url": "ftp://127.0.0.1/s3cret"}), "url"),
        (json!({"kind": "mqtt", "url": url}), "url"),
        (json!({"url": url, "rules": []}), "rules"),
        (json!({"url": url, "headers": {"X-Key": "s3cret\r\nHost: b"}}), "headers.X-Key"),
        (json!({"url": url, "headers": {"Webhook-Id": "1"}}), "headers.Webhook-Id"),
        (json!({"url": url, "secret": "whsec_s3cret!"}), "secret"),
        (json!({"url": url, "body": "{\"key\": \"s3cret\", \"text\": {{ message }} }"}), "body"),
        (json!({"url": url, "topic_prefix": "a"}), "topic_prefix"),
        (json!({"topic_prefix": "a/#"}), "topic_prefix"),
        (json!({"secret": "s3cret"}), "secret"),
    ];
    for (settings, key) in cases {
        let error = prepared(settings).unwrap_err();
        assert_eq!(error.key, format!("sink[0].{key}"), "{error}");
        assert!(!error.problem.contains("s3cret"), "{error}");
    }
}

/// Gives one alert at each call, and stops the sink once they are all confirmed.
struct Alerts(Vec<&'static str>, CancellationToken);

impl Feed for Alerts {
    fn next(&mut self, _: Duration) -> Result<Vec<Published>, Unavailable> {
        let alert = |text: &str| Published { channel: Channel::Alerts, key: "a".into(), payload: text.into() };
        Ok(self.0.pop().map(alert).into_iter().collect())
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        if self.0.is_empty() {
            self.1.cancel();
        }
        Ok(())
    }
}

/// Runs a sink against a broker that hangs up when `refuses` says so. Returns the payloads that it took at QoS 1, and
/// the kinds of the notices.
async fn through_broker(
    mut alerts: Vec<&'static str>,
    mut refuses: impl FnMut(&str) -> bool,
) -> (Vec<String>, Vec<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = prepared(json!({"url": format!("mqtt://{}", listener.local_addr().unwrap())})).unwrap();
    let (health, stop, mut taken) = (Health::default(), CancellationToken::new(), Vec::new());
    alerts.reverse();
    let (feed, sink_health, sink_stop) = (Box::new(Alerts(alerts, stop.clone())), health.clone(), stop.clone());
    std::thread::spawn(move || publish::run(&settings, feed, sink_health, "test", sink_stop));
    let serve = async {
        loop {
            let mut wire = FramedSocket::new(listener.accept().await.unwrap().0);
            while let Ok(frame) = wire.next_frame().await {
                let after_topic = frame.body().strip_prefix(b"\0\x11wearline/alerts/a").unwrap_or_default();
                let payload = String::from_utf8_lossy(after_topic).trim_matches(|c: char| c <= ' ').to_owned();
                match frame.bytes[0] {
                    0x10 => wire.output().extend_from_slice(&[0x20, 3, 0, 0, 0]),
                    0x30 | 0x32 if refuses(&payload) => break,
                    0x32 => {
                        wire.output().extend_from_slice(&[0x40, 2, after_topic[0], after_topic[1]]);
                        taken.push(payload);
                    }
                    0xC0 => wire.output().extend_from_slice(&[0xD0, 0]),
                    _ => {}
                }
                wire.flush().await.unwrap();
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(60), stop.run_until_cancelled(serve)).await.unwrap();
    (taken, health.notices().list().into_iter().map(|listed| listed.notice.kind).collect())
}

#[tokio::test]
async fn an_alert_that_the_broker_hangs_up_on_is_given_up_once_another_has_passed() {
    let (taken, notices) = through_broker(vec!["large", "small"], |payload| payload == "large").await;
    assert_eq!((taken, notices), (vec!["small".to_owned()], vec!["alert_given_up".to_owned()]));
}

#[tokio::test]
async fn a_broker_that_hangs_up_on_everything_for_a_while_costs_no_alert_and_no_downgrade() {
    for hang_ups in 1..10 {
        let mut seen = 0;
        let refuses = |_: &str| {
            seen += 1;
            seen <= hang_ups
        };
        let (mut taken, notices) = through_broker(vec!["first", "second"], refuses).await;
        taken.sort();
        assert_eq!((taken, notices), (vec!["first".to_owned(), "second".to_owned()], Vec::new()), "{hang_ups}");
    }
}
