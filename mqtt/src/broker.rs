//! Where a broker is, and how to log in.

use std::fmt;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::Url;
use wearline_common::Secret;
use wearline_schemas::SettingError;

use crate::TlsSettings;

/// The `protocol` setting: which version of MQTT to use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub enum Protocol {
    /// Version 5, or 3.1.1 with a broker that does not speak it.
    #[default]
    #[serde(rename = "auto")]
    Auto,
    /// Version 5 only.
    #[serde(rename = "5")]
    V5,
    /// Version 3.1.1 only.
    #[serde(rename = "3.1.1")]
    V311,
}

/// A broker's checked address, login and TLS settings. It prints as its URL without the credentials.
#[derive(Clone, Debug)]
pub struct Broker {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) username: String,
    pub(crate) password: Secret,
    pub(crate) tls: Option<TlsSettings>,
    pub(crate) protocol: Protocol,
}

impl Broker {
    /// The arguments are the settings of the same names. No error quotes the URL, which may hold a password.
    pub fn new(
        url: &Secret,
        username: Option<&str>,
        password: Option<&Secret>,
        tls: Option<&TlsSettings>,
        protocol: Protocol,
    ) -> Result<Broker, SettingError> {
        let wrong = |problem: &str| {
            SettingError::new("url", format!("{problem}; write it like mqtt://host:1883, or mqtts://host:8883 for TLS"))
        };
        let url = Url::parse(url.expose()).map_err(|error| wrong(&format!("is not a URL ({error})")))?;
        let secure = match url.scheme() {
            "mqtt" | "tcp" => false,
            "mqtts" | "ssl" | "tls" => true,
            _ => return Err(wrong("is not an MQTT URL")),
        };
        let host = url.host_str().ok_or_else(|| wrong("has no host"))?;
        if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
            return Err(wrong("goes on after the port"));
        }
        if tls.is_some() && !secure {
            return Err(SettingError::new("tls", "has no effect on this `url`; begin the URL with mqtts://"));
        }
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let username = username.map_or_else(|| decoded(url.username()), str::to_owned);
        let password = password.cloned().unwrap_or_else(|| Secret::new(decoded(url.password().unwrap_or_default())));
        if username.is_empty() && !password.expose().is_empty() {
            return Err(SettingError::new("password", "needs a `username`"));
        }
        for (key, text) in [("username", username.as_str()), ("password", password.expose())] {
            if text.len() > usize::from(u16::MAX) {
                return Err(SettingError::new(key, "is longer than the 65,535 bytes that MQTT allows"));
            }
        }
        let tls = secure.then(|| tls.cloned().unwrap_or_default());
        Ok(Broker {
            host: host.to_owned(),
            port: url.port().unwrap_or(if secure { 8883 } else { 1883 }),
            username,
            password,
            tls,
            protocol,
        })
    }

    /// The host as a socket and a certificate name it: an IPv6 address has no brackets.
    pub(crate) fn bare_host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", if self.tls.is_some() { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn broker(url: &str) -> Result<Broker, SettingError> {
        Broker::new(&Secret::new(url), None, None, None, Protocol::Auto)
    }

    #[test]
    fn credentials_in_the_url_are_used_and_never_shown() {
        let broker = broker("mqtts://plant:s3%40cret@[::1]").unwrap();
        assert_eq!((broker.username.as_str(), broker.password.expose()), ("plant", "s3@cret"));
        assert_eq!((broker.to_string().as_str(), broker.bare_host()), ("mqtts://[::1]:8883", "::1"));
        assert!(!format!("{broker:?}").contains("s3"));
    }

    #[test]
    fn a_wrong_url_is_refused_without_being_quoted() {
        for url in ["plant:s3cret@host", "http://a:s3cret@host", "mqtt://a:s3cret@host:x", "mqtt://host/s3cret"] {
            let error = broker(url).unwrap_err();
            assert!(error.key == "url" && !error.problem.contains("s3cret"), "{url}: {error}");
        }
    }
}
