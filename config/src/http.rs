//! The `[http]` table.

use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Deserializer, de};
use wearline_common::Secret;
use wearline_schemas::{SettingError, Span};

/// Where the API and the pages are served, and who may use them.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    /// The address and port. Port 0 takes any free one.
    #[serde(deserialize_with = "socket_address")]
    pub listen: SocketAddr,
    /// If set, clients must present it.
    pub token: Option<Secret>,
    /// Permits listening beyond loopback with no token.
    pub allow_anonymous: bool,
    /// The host names, besides `localhost`, under which a service with no token answers.
    pub allowed_hosts: Vec<String>,
    /// The most connections that may be open at once.
    pub max_connections: usize,
    /// How long a client may take to send a request's head or body, or to read a response.
    pub request_timeout: Span,
}

impl Default for HttpSettings {
    fn default() -> HttpSettings {
        HttpSettings {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            token: None,
            allow_anonymous: false,
            allowed_hosts: Vec::new(),
            max_connections: 256,
            request_timeout: Span::from_seconds(30),
        }
    }
}

impl HttpSettings {
    /// Rejects values that are out of range, or that would open the service to the network by accident.
    pub fn check(&self) -> Result<(), SettingError> {
        let invalid = |key: &str, problem: &str| Err(SettingError::new(key, problem));
        match self.token.as_ref().map(Secret::expose) {
            Some(token) if token.trim().is_empty() => return invalid("token", "is empty; set one, or remove the key"),
            Some(token) if token != token.trim() || token.contains(char::is_control) => {
                return invalid(
                    "token",
                    "has a line break, or a space at one end, which no client can send; remove it",
                );
            }
            None if !self.allow_anonymous && !self.listen.ip().to_canonical().is_loopback() => {
                return invalid(
                    "listen",
                    "reaches beyond this computer, and anyone there could read and post; \
                     set `token`, or `allow_anonymous = true` if the network is trusted",
                );
            }
            _ => {}
        }
        let is_name = |host: &str| !host.is_empty() && host.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
        if let Some(index) = self.allowed_hosts.iter().position(|host| !is_name(host)) {
            let problem = "must be a host name with no scheme, port or wildcard, like \"wearline.plant.example\"";
            return invalid(&format!("allowed_hosts[{index}]"), problem);
        }
        if !(1..=65_536).contains(&self.max_connections) {
            return invalid("max_connections", "must be between 1 and 65536");
        }
        if !(Span::from_micros(100_000)..=Span::from_minutes(60)).contains(&self.request_timeout) {
            return invalid("request_timeout", "must be between \"100ms\" and \"1h\"");
        }
        Ok(())
    }
}

fn socket_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        de::Error::custom(format!("{text:?} is not an address and a port; write it like \"127.0.0.1:8080\""))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn invalid_key(text: &str) -> Option<String> {
        toml::from_str::<HttpSettings>(text).unwrap().check().err().map(|error| error.key)
    }

    #[test]
    fn listening_beyond_loopback_needs_a_token_or_the_opt_out() {
        for listen in ["0.0.0.0:80", "[::]:80", "192.0.2.1:80"] {
            assert_eq!(invalid_key(&format!("listen = '{listen}'")).as_deref(), Some("listen"));
            assert_eq!(invalid_key(&format!("listen = '{listen}'\ntoken = ''")).as_deref(), Some("token"));
            assert_eq!(invalid_key(&format!("listen = '{listen}'\ntoken = 't'")), None);
            assert_eq!(invalid_key(&format!("listen = '{listen}'\nallow_anonymous = true")), None);
        }
        for listen in ["127.0.0.2:80", "[::1]:80", "localhost:80"] {
            assert_eq!(invalid_key(&format!("listen = '{listen}'")), None);
        }
    }

    #[test]
    fn an_allowed_host_is_a_bare_name() {
        assert_eq!(invalid_key("allowed_hosts = ['a.example', 'b:80']").as_deref(), Some("allowed_hosts[1]"));
    }
}
