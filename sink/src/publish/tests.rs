//! A kind of sink that exists only here, to show that a publisher needs nothing but its trait and a registration.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use serde::de::value::MapDeserializer;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, Published};
use wearline_common::{Health, Unavailable};
use wearline_schemas::{Alert, Channel, Output, SettingError, Severity, Span};

use super::common_settings::CommonSettings;
use super::keys::kind_settings;
use super::outgoing::Outgoing;
use super::publisher::Publisher;
use super::settings::Registration;
use super::status::{DeliveryError, SinkStatus};
use super::{SinkSettings, prepare, run};
use crate::encode::Encoder;
use crate::encode::defaults::blank_alert;

thread_local! {
    /// What the pager and the feed did, in order. A sink runs on the thread that calls `run`.
    static CALLS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

fn record(call: String) {
    CALLS.with_borrow_mut(|calls| calls.push(call));
}

kind_settings! {
    struct PagerSettings {
        number: Option<String>,
        /// A webhook has this key too.
        timeout: Option<Span>,
    }
}

struct Pager {
    number: String,
    timeout: Span,
}

impl Publisher for Pager {
    const KIND: &str = "pager";
    const DEFAULT_CHANNELS: &[Channel] = &[Channel::Alerts];
    type Settings = PagerSettings;

    fn recognises_url(url: &str) -> bool {
        url.starts_with("pager:")
    }

    fn new(_: &CommonSettings, own: PagerSettings, _: &str) -> Result<Pager, SettingError> {
        let number = own.number.ok_or_else(|| SettingError::new("number", "is missing"))?;
        Ok(Pager { number, timeout: own.timeout.unwrap_or_default() })
    }

    async fn deliver(&mut self, queue: &mut VecDeque<Outgoing>, status: &mut SinkStatus) -> Result<(), DeliveryError> {
        for outgoing in queue.drain(..) {
            let Ok(Output::Alert(alert)) = outgoing.output() else { panic!("only alerts were fed") };
            record(format!("page {} within {} about {}", self.number, self.timeout, alert.machine));
            status.delivered();
        }
        Ok(())
    }

    async fn close(self) {
        record("close".to_owned());
    }
}

/// Returns all its outputs at once, and then stops the sink.
struct OneBatch(Vec<Published>, CancellationToken);

impl Feed for OneBatch {
    fn next(&mut self, _: Duration) -> Result<Vec<Published>, Unavailable> {
        self.1.cancel();
        Ok(std::mem::take(&mut self.0))
    }

    fn confirm(&mut self) -> Result<(), Unavailable> {
        record("confirm".to_owned());
        Ok(())
    }
}

fn prepared(table: Value) -> Result<SinkSettings, String> {
    let Value::Object(table) = table else { panic!("settings are a table") };
    let table = MapDeserializer::<_, serde_json::Error>::new(table.into_iter());
    let kinds = [
        #[cfg(feature = "webhook")]
        Registration::of::<super::webhook::WebhookPublisher>(),
        Registration::of::<Pager>(),
    ];
    let mut sinks = [SinkSettings::read(table, &kinds).map_err(|error| error.to_string())?];
    prepare(&mut sinks, Path::new("")).map_err(|error| error.to_string())?;
    Ok(sinks[0].clone())
}

#[test]
fn a_new_publisher_gets_its_settings_and_the_filtered_outputs_as_structs() {
    let table = json!({"url": "pager:", "number": "112", "timeout": "5s", "severities": ["critical"]});
    let settings = prepared(table).unwrap();
    assert_eq!((settings.name(), settings.channels()), ("pager", vec![Channel::Alerts]));

    let alerts = [("press", Severity::Critical), ("lathe", Severity::Info)].map(|(machine, severity)| {
        let alert = Output::Alert(Alert { machine: machine.to_owned(), severity, ..blank_alert() });
        Published { channel: Channel::Alerts, key: machine.to_owned(), payload: Encoder::json().encode(&alert) }
    });
    let stop = CancellationToken::new();
    run(&settings, Box::new(OneBatch(alerts.into(), stop.clone())), Health::default(), "test", stop);
    assert_eq!(CALLS.take(), ["page 112 within 5s about press", "confirm", "close"]);
}

#[test]
fn a_new_publishers_keys_are_checked_like_any_other() {
    for (table, expected) in [
        (json!({"kind": "pager"}), "`sink[0].number`: is missing"),
        (json!({"kind": "pager", "number": 112}), "invalid type: integer `112`, expected a string"),
        (json!({"kind": "pager", "numbr": "112"}), "unknown field `numbr`, expected one of `kind`, `name`,"),
        (json!({"kind": "pagr"}), "unknown variant `pagr`"),
        #[cfg(feature = "webhook")]
        (json!({"kind": "webhook", "number": "112"}), "`sink[0].number`: belongs only to a sink of kind \"pager\""),
    ] {
        let error = prepared(table).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}
