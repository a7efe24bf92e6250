//! The keys of `[[sink]]` that every kind has: the address, the login, and which outputs to send.

use serde::de::MapAccess;
use wearline_common::Secret;
use wearline_schemas::{AlertState, Channel, Output, Rule, SettingError, Severity, plant};

use super::outgoing::Outgoing;

#[derive(Clone, Debug, Default)]
pub(super) struct CommonSettings {
    pub name: Option<String>,
    /// Whether `name` is from the settings, and not a default.
    pub is_named: bool,
    pub url: Option<Secret>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    #[cfg(feature = "tls")]
    pub tls: Option<wearline_mqtt::TlsSettings>,
    /// What the kind sends if `outputs` is not set.
    pub default_channels: &'static [Channel],
    outputs: Option<Vec<Channel>>,
    machines: Option<Vec<String>>,
    rules: Option<Vec<Rule>>,
    severities: Option<Vec<Severity>>,
    states: Option<Vec<AlertState>>,
}

impl CommonSettings {
    pub(super) const KEYS: &[&str] = &[
        "name",
        "url",
        "username",
        "password",
        #[cfg(feature = "tls")]
        "tls",
        "outputs",
        "machines",
        "rules",
        "severities",
        "states",
    ];

    /// Parses the next value of `table`. `key` is one of [`Self::KEYS`].
    pub(super) fn read_value<'de, M: MapAccess<'de>>(&mut self, key: &str, table: &mut M) -> Result<(), M::Error> {
        match key {
            "name" => {
                self.name = table.next_value()?;
                self.is_named = self.name.is_some();
            }
            "url" => self.url = table.next_value()?,
            "username" => self.username = table.next_value()?,
            "password" => self.password = table.next_value()?,
            #[cfg(feature = "tls")]
            "tls" => self.tls = table.next_value()?,
            "outputs" => self.outputs = table.next_value()?,
            "machines" => self.machines = table.next_value()?,
            "rules" => self.rules = table.next_value()?,
            "severities" => self.severities = table.next_value()?,
            "states" => self.states = table.next_value()?,
            _ => unreachable!("`{key}` is not a common key"),
        }
        Ok(())
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    pub(super) fn channels(&self) -> Vec<Channel> {
        let wanted = self.outputs.as_deref().unwrap_or(self.default_channels);
        Channel::ALL.into_iter().filter(|channel| wanted.contains(channel)).collect()
    }

    /// `url` without its login.
    pub(super) fn address(&self) -> String {
        let Some(mut url) = self.url.as_ref().and_then(|url| url::Url::parse(url.expose()).ok()) else {
            return String::new();
        };
        // These fail only on a URL that cannot have a login.
        let _ = (url.set_username(""), url.set_password(None));
        url.into()
    }

    /// The filters as text that is the same in every release.
    pub(super) fn filters(&self) -> String {
        serde_json::json!([self.outputs, self.machines, self.rules, self.severities, self.states]).to_string()
    }

    /// Applies the filters on machines and alerts. The feed has already applied `outputs`.
    pub(super) fn wants(&self, outgoing: &Outgoing) -> bool {
        fn allows<T: PartialEq>(list: &Option<Vec<T>>, value: T) -> bool {
            list.as_ref().is_none_or(|list| list.contains(&value))
        }
        let matches = |patterns: &Vec<String>| patterns.iter().any(|pattern| plant::matches(pattern, &outgoing.key));
        let is_wanted_machine = self.machines.as_ref().is_none_or(matches);
        let is_wanted_alert = || match outgoing.output() {
            Ok(Output::Alert(alert)) => {
                allows(&self.rules, alert.rule)
                    && allows(&self.severities, alert.severity)
                    && allows(&self.states, alert.state)
            }
            // An alert of a later release, with a rule that this one does not know, is better sent than dropped.
            _ => true,
        };
        match outgoing.channel {
            Channel::Alerts => is_wanted_machine && is_wanted_alert(),
            Channel::Projections => is_wanted_machine,
            Channel::Rejects => true,
        }
    }

    pub(super) fn check_filters(&self) -> Result<(), SettingError> {
        let lists = [
            ("outputs", self.outputs.as_ref().map(Vec::len)),
            ("machines", self.machines.as_ref().map(Vec::len)),
            ("rules", self.rules.as_ref().map(Vec::len)),
            ("severities", self.severities.as_ref().map(Vec::len)),
            ("states", self.states.as_ref().map(Vec::len)),
        ];
        match lists.into_iter().find(|(_, length)| *length == Some(0)) {
            Some((key, _)) => {
                Err(SettingError::new(key, "is empty, so nothing would be sent; fill it in, or leave it out"))
            }
            None => Ok(()),
        }
    }
}
