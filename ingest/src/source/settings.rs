//! `[[source]]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use wearline_common::{Properties, Secret, assign_names};
use wearline_mqtt::{Broker, Protocol, Session, TlsSettings, topic};
use wearline_schemas::{SettingError, Span};

use super::kafka;
use crate::Mapping;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    #[default]
    Mqtt,
    Kafka,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SourceSettings {
    pub(super) kind: Kind,
    name: Option<String>,
    pub(super) topics: Vec<String>,
    pub mapping: Vec<Mapping>,

    url: Option<Secret>,
    listen: Option<SocketAddr>,
    pub(super) username: Option<String>,
    pub(super) password: Option<Secret>,
    pub(super) tls: Option<TlsSettings>,
    allow_anonymous: bool,
    pub(super) client_id: Option<String>,
    pub(super) session_expiry: Option<Span>,
    protocol: Option<Protocol>,

    pub(super) brokers: Option<String>,
    pub(super) group: Option<String>,
    pub(super) properties: Properties,
}

/// Gives each source its name, makes its paths start at `folder`, and checks it.
pub fn prepare(sources: &mut [SourceSettings], folder: &Path) -> Result<(), SettingError> {
    let word = |kind| if kind == Kind::Kafka { "kafka" } else { "mqtt" };
    assign_names("source", sources.iter_mut().map(|source| (&mut source.name, word(source.kind))))?;
    for (index, source) in sources.iter_mut().enumerate() {
        source.tls.iter_mut().for_each(|tls| tls.resolve(folder));
        if source.kind == Kind::Mqtt && source.topics.is_empty() {
            source.topics.push("#".to_owned());
        }
        let checked = source.prepare_mappings(folder).and_then(|()| source.check());
        checked.map_err(|error| error.within(&format!("source[{index}]")))?;
    }
    Ok(())
}

impl SourceSettings {
    /// Empty until [`prepare`] has run.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    pub fn topics(&self) -> &[String] {
        &self.topics
    }

    /// Where it keeps what it must remember.
    pub fn folder(&self, data_dir: &Path) -> PathBuf {
        data_dir.join("sources").join(self.name())
    }

    /// Whether this source reads the cluster of `[kafka]`, which must then be there.
    pub fn needs_kafka_table(&self) -> bool {
        self.kind == Kind::Kafka && self.brokers.is_none()
    }

    /// Whether a message on `topic` would reach this source.
    pub fn subscribes_to(&self, topic: &str) -> bool {
        self.topics.iter().any(|filter| match self.kind {
            Kind::Mqtt => topic::matches(filter, topic.as_bytes()),
            Kind::Kafka => filter == topic || filter.starts_with('^'),
        })
    }

    /// The built-in broker's address, if this source is one.
    pub(super) fn listen(&self) -> Option<SocketAddr> {
        self.url.is_none().then(|| self.listen.unwrap_or((Ipv4Addr::LOCALHOST, 1883).into()))
    }

    pub(super) fn broker(&self) -> Result<Broker, SettingError> {
        let url = self.url.as_ref().ok_or_else(|| SettingError::new("url", "is missing"))?;
        let protocol = self.protocol.unwrap_or_default();
        Broker::new(url, self.username.as_deref(), self.password.as_ref(), self.tls.as_ref(), protocol)
    }

    fn prepare_mappings(&mut self, folder: &Path) -> Result<(), SettingError> {
        self.mapping.iter_mut().enumerate().try_for_each(|(index, mapping)| {
            let checked = mapping.load_schemas(folder).and_then(|()| mapping.check_for_source());
            checked.map_err(|error| error.within(&format!("mapping[{index}]")))
        })
    }

    fn check(&self) -> Result<(), SettingError> {
        self.check_keys_fit_the_kind()?;
        for (index, name) in self.topics.iter().enumerate() {
            let checked = if self.kind == Kind::Kafka { kafka::check_topic(name) } else { topic::check_filter(name) };
            checked.map_err(|problem| SettingError::new(format!("topics[{index}]"), problem))?;
        }
        match (self.kind, self.listen()) {
            (Kind::Kafka, _) => kafka::check(self),
            (Kind::Mqtt, Some(address)) => self.check_listener(address),
            (Kind::Mqtt, None) => self.check_subscriber(),
        }
    }

    fn check_keys_fit_the_kind(&self) -> Result<(), SettingError> {
        let is_mqtt = self.kind == Kind::Mqtt;
        let mqtt = (is_mqtt, "a source of kind \"mqtt\"");
        let subscriber = (is_mqtt && self.url.is_some(), "an MQTT source with a `url`");
        let listener = (is_mqtt && self.url.is_none(), "the built-in broker: an MQTT source with no `url`");
        let kafka = (!is_mqtt, "a source of kind \"kafka\"");
        let keys = [
            ("url", self.url.is_some(), mqtt),
            ("username", self.username.is_some(), mqtt),
            ("password", self.password.is_some(), mqtt),
            ("tls", self.tls.is_some(), mqtt),
            ("listen", self.listen.is_some(), listener),
            ("allow_anonymous", self.allow_anonymous, listener),
            ("client_id", self.client_id.is_some(), subscriber),
            ("session_expiry", self.session_expiry.is_some(), subscriber),
            ("protocol", self.protocol.is_some(), subscriber),
            ("brokers", self.brokers.is_some(), kafka),
            ("group", self.group.is_some(), kafka),
            ("properties", self.properties.exposed().next().is_some(), kafka),
        ];
        match keys.into_iter().find(|(_, is_set, (fits, _))| *is_set && !fits) {
            Some((key, _, (_, owner))) => Err(SettingError::new(key, format!("belongs only to {owner}"))),
            None => Ok(()),
        }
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
