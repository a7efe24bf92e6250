//! `[[sink]]`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use wearline_common::feed::Published;
use wearline_common::{Secret, assign_names};
use wearline_mqtt::{Protocol, TlsSettings};
use wearline_schemas::{Alert, AlertState, Channel, Rule, SettingError, Severity, Span, plant};

use super::Destination;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Mqtt,
    Webhook,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SinkSettings {
    kind: Option<Kind>,
    name: Option<String>,
    pub(super) url: Option<Secret>,
    pub(super) username: Option<String>,
    pub(super) password: Option<Secret>,
    pub(super) tls: Option<TlsSettings>,

    outputs: Option<Vec<Channel>>,
    machines: Option<Vec<String>>,
    rules: Option<Vec<Rule>>,
    severities: Option<Vec<Severity>>,
    states: Option<Vec<AlertState>>,

    pub(super) topic_prefix: Option<String>,
    pub(super) client_id: Option<String>,
    pub(super) protocol: Option<Protocol>,

    pub(super) secret: Option<Secret>,
    pub(super) headers: BTreeMap<String, Secret>,
    pub(super) body: Option<Secret>,
    pub(super) content_type: Option<String>,
    pub(super) timeout: Option<Span>,
    pub(super) skip_statuses: Option<Vec<u16>>,
}

/// Gives each sink its name, makes its paths start at `folder`, and checks it.
pub fn prepare(sinks: &mut [SinkSettings], folder: &Path) -> Result<(), SettingError> {
    let entries = sinks.iter_mut().map(|sink| {
        let word = if sink.kind() == Kind::Webhook { "webhook" } else { "mqtt" };
        (&mut sink.name, word)
    });
    assign_names("sink", entries)?;
    sinks.iter_mut().enumerate().try_for_each(|(index, sink)| {
        sink.tls.iter_mut().for_each(|tls| tls.resolve(folder));
        sink.check().map_err(|error| error.within(&format!("sink[{index}]")))
    })
}

impl SinkSettings {
    /// Names the sink's place in the outputs. Empty until [`prepare`] has run.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    pub fn channels(&self) -> Vec<Channel> {
        let is_wanted = |channel: &Channel| match (&self.outputs, self.kind()) {
            (Some(outputs), _) => outputs.contains(channel),
            (None, Kind::Mqtt) => *channel != Channel::Rejects,
            (None, Kind::Webhook) => *channel == Channel::Alerts,
        };
        Channel::ALL.into_iter().filter(is_wanted).collect()
    }

    pub(super) fn kind(&self) -> Kind {
        let is_http = self.url.as_ref().is_some_and(|url| url.expose().starts_with("http"));
        self.kind.unwrap_or(if is_http { Kind::Webhook } else { Kind::Mqtt })
    }

    pub(super) fn admits(&self, output: &Published) -> bool {
        fn allows<T: PartialEq>(list: &Option<Vec<T>>, value: T) -> bool {
            list.as_ref().is_none_or(|list| list.contains(&value))
        }
        let of_machine = |patterns: &Vec<String>| patterns.iter().any(|pattern| plant::matches(pattern, &output.key));
        let is_wanted_machine = self.machines.as_ref().is_none_or(of_machine);
        let is_wanted_alert = |alert: Alert| {
            allows(&self.rules, alert.rule)
                && allows(&self.severities, alert.severity)
                && allows(&self.states, alert.state)
        };
        match output.channel {
            // An alert of a later release, with a rule that this one does not know, is better sent than dropped.
            Channel::Alerts => {
                is_wanted_machine && serde_json::from_slice(&output.payload).map_or(true, is_wanted_alert)
            }
            Channel::Projections => is_wanted_machine,
            Channel::Rejects => true,
        }
    }

    fn check(&self) -> Result<(), SettingError> {
        let lists = [
            ("outputs", self.outputs.as_ref().map(Vec::len)),
            ("machines", self.machines.as_ref().map(Vec::len)),
            ("rules", self.rules.as_ref().map(Vec::len)),
            ("severities", self.severities.as_ref().map(Vec::len)),
            ("states", self.states.as_ref().map(Vec::len)),
        ];
        if let Some((key, _)) = lists.into_iter().find(|(_, length)| *length == Some(0)) {
            return Err(SettingError::new(key, "is empty, so nothing would be sent; fill it in, or leave it out"));
        }
        let (other_kind, its_keys): (_, &[_]) = match self.kind() {
            Kind::Webhook => (
                "mqtt",
                &[
                    ("topic_prefix", self.topic_prefix.is_some()),
                    ("client_id", self.client_id.is_some()),
                    ("protocol", self.protocol.is_some()),
                ],
            ),
            Kind::Mqtt => (
                "webhook",
                &[
                    ("secret", self.secret.is_some()),
                    ("headers", !self.headers.is_empty()),
                    ("body", self.body.is_some()),
                    ("content_type", self.content_type.is_some()),
                    ("timeout", self.timeout.is_some()),
                    ("skip_statuses", self.skip_statuses.is_some()),
                ],
            ),
        };
        if let Some((key, _)) = its_keys.iter().find(|(_, is_set)| *is_set) {
            return Err(SettingError::new(*key, format!("belongs only to a sink of kind \"{other_kind}\"")));
        }
        self.tls.iter().try_for_each(|tls| tls.connector().map(drop))?;
        Destination::new(self, "").map(drop)
    }
}
