//! The source of kind `mqtt`. With a `url` it subscribes to that broker, and without one it is the built-in broker.

mod broker;
mod primary_host;
mod subscriber;
mod subscriptions;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use serde::{Deserialize, Deserializer, de};
use wearline_common::Secret;
use wearline_mqtt::{Broker, Protocol, Session, TlsSettings, topic};
use wearline_schemas::{SettingError, Span};

use self::broker::Listener;
use self::subscriber::Subscriber;
use super::{Pipeline, RunningSources, Source, SourceContext, StartError};

#[derive(Clone, Debug, Default)]
pub(super) struct MqttSource {
    topics: Vec<String>,
    url: Option<Secret>,
    listen: Option<SocketAddr>,
    username: Option<String>,
    password: Option<Secret>,
    tls: Option<TlsSettings>,
    allow_anonymous: bool,
    client_id: Option<String>,
    session_expiry: Option<Span>,
    protocol: Option<Protocol>,
    sparkplug_host_id: Option<String>,
}

impl Source for MqttSource {
    fn kind(&self) -> &'static str {
        "mqtt"
    }

    fn keys(&self) -> &'static [&'static str] {
        &[
            "url",
            "listen",
            "username",
            "password",
            "tls",
            "allow_anonymous",
            "client_id",
            "session_expiry",
            "protocol",
            "sparkplug_host_id",
        ]
    }

    fn read_key<'de, D: Deserializer<'de>>(&mut self, key: &str, value: D) -> Result<(), D::Error> {
        match key {
            "url" => self.url = Deserialize::deserialize(value)?,
            "listen" => self.listen = Deserialize::deserialize(value)?,
            "username" => self.username = Deserialize::deserialize(value)?,
            "password" => self.password = Deserialize::deserialize(value)?,
            "tls" => self.tls = Deserialize::deserialize(value)?,
            "allow_anonymous" => self.allow_anonymous = Deserialize::deserialize(value)?,
            "client_id" => self.client_id = Deserialize::deserialize(value)?,
            "session_expiry" => self.session_expiry = Deserialize::deserialize(value)?,
            "protocol" => self.protocol = Deserialize::deserialize(value)?,
            "sparkplug_host_id" => self.sparkplug_host_id = Deserialize::deserialize(value)?,
            _ => return Err(de::Error::unknown_field(key, self.keys())),
        }
        Ok(())
    }

    fn prepare(&mut self, folder: &Path) -> Result<(), SettingError> {
        self.tls.iter_mut().for_each(|tls| tls.resolve(folder));
        if self.topics.is_empty() {
            self.topics.push("#".to_owned());
        }
        for (index, filter) in self.topics.iter().enumerate() {
            topic::check_filter(filter).map_err(|problem| SettingError::new(format!("topics[{index}]"), problem))?;
        }
        self.check_host_id().map_err(|problem| SettingError::new("sparkplug_host_id", problem))?;
        match self.listen_address() {
            Some(address) => self.check_listener(address),
            None => self.check_subscriber(),
        }
    }

    fn start(
        &self,
        pipeline: Pipeline,
        context: &SourceContext,
        running: &mut RunningSources,
    ) -> Result<(), StartError> {
        if let Some(address) = self.listen_address() {
            let listener = Listener::bind(address, self, context, pipeline)?;
            running.add_listener(listener.address()?);
            running.spawn(listener.run());
        } else {
            for subscriber in Subscriber::all(self, context, &pipeline)? {
                running.spawn(subscriber.run(context.stop.clone()));
            }
        }
        Ok(())
    }

    fn set_topics(&mut self, topics: Vec<String>) -> Result<(), String> {
        self.topics = topics;
        Ok(())
    }

    fn topics(&self) -> &[String] {
        &self.topics
    }

    fn subscribes_to(&self, topic: &str) -> bool {
        self.topics.iter().any(|filter| topic::matches(filter, topic.as_bytes()))
    }

    fn misplaced_key(&self, given: &[&str], is_selected: bool) -> Option<SettingError> {
        let either = (is_selected, "a source of kind \"mqtt\"");
        let subscriber = (is_selected && self.url.is_some(), "an MQTT source with a `url`");
        let listener = (is_selected && self.url.is_none(), "the built-in broker: an MQTT source with no `url`");
        let owners = [
            ("url", either),
            ("username", either),
            ("password", either),
            ("tls", either),
            ("sparkplug_host_id", either),
            ("listen", listener),
            ("allow_anonymous", listener),
            ("client_id", subscriber),
            ("session_expiry", subscriber),
            ("protocol", subscriber),
        ];
        // `allow_anonymous = false` changes nothing, so any source may have it.
        let is_set = |key: &str| given.contains(&key) && (key != "allow_anonymous" || self.allow_anonymous);
        let (key, (_, owner)) = owners.into_iter().find(|(key, (fits, _))| is_set(key) && !fits)?;
        Some(SettingError::new(key, format!("belongs only to {owner}")))
    }
}

impl MqttSource {
    /// The built-in broker's address, if this source is one.
    fn listen_address(&self) -> Option<SocketAddr> {
        self.url.is_none().then(|| self.listen.unwrap_or((Ipv4Addr::LOCALHOST, 1883).into()))
    }

    fn broker(&self) -> Result<Broker, SettingError> {
        let url = self.url.as_ref().ok_or_else(|| SettingError::new("url", "is missing"))?;
        let protocol = self.protocol.unwrap_or_default();
        Broker::new(url, self.username.as_deref(), self.password.as_ref(), self.tls.as_ref(), protocol)
    }

    fn check_host_id(&self) -> Result<(), &'static str> {
        let Some(id) = &self.sparkplug_host_id else { return Ok(()) };
        if id.len() > 256 || id.contains('/') || !topic::is_valid(id) {
            return Err("use up to 256 printable characters, without /, + or #");
        }
        if !self.topics.iter().any(|filter| is_sparkplug(filter) || (self.url.is_none() && filter == "#")) {
            return Err("a primary host needs Sparkplug's topics; add \"spBv1.0/#\" to `topics`");
        }
        Ok(())
    }

    fn check_listener(&self, address: SocketAddr) -> Result<(), SettingError> {
        let has_password = self.password.as_ref().is_some_and(|password| !password.expose().is_empty());
        let has_username = self.username.as_ref().is_some_and(|username| !username.is_empty());
        if (self.username.is_some() || self.password.is_some()) && !(has_username && has_password) {
            let key = if has_username { "password" } else { "username" };
            return Err(SettingError::new(key, "is missing or empty; give both `username` and `password`"));
        }
        if has_password && self.allow_anonymous {
            return Err(SettingError::new("allow_anonymous", "contradicts `password`; remove one of them"));
        }
        if !address.ip().to_canonical().is_loopback() && !has_password && !self.allow_anonymous {
            let cure = "set `username` and `password`, or `allow_anonymous = true` to let anyone there publish";
            return Err(SettingError::new("listen", format!("{address} can be reached from other hosts; {cure}")));
        }
        self.tls.iter().try_for_each(|tls| tls.acceptor().map(drop))
    }

    fn check_subscriber(&self) -> Result<(), SettingError> {
        Session::client_id(self.client_id.as_deref(), [""; 3])?;
        self.broker()?;
        self.tls.iter().try_for_each(|tls| tls.connector().map(drop))
    }
}

fn is_sparkplug(filter: &str) -> bool {
    topic::split_share(filter).1.starts_with(crate::sparkplug::NAMESPACE)
}
