//! The unsigned JSON Web Token that Kafka's default validator takes, for development.
//!
//! librdkafka can make the first one itself, but renews it only through a callback that `rdkafka` does not serve.

use std::ffi::CString;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use wearline_schemas::SettingError;

use super::{Properties, Token, extension};

pub(super) const CONFIG: &str = "sasl.oauthbearer.config";
const ENABLE: &str = "enable.sasl.oauthbearer.unsecure.jwt";
pub(super) const KEYS: [&str; 2] = [CONFIG, ENABLE];

pub(crate) struct Claims {
    /// All but the times.
    fixed: Value,
    life: Duration,
    pub(super) extensions: Vec<CString>,
}

impl Claims {
    pub(super) fn new(properties: &Properties<'_>) -> Result<Claims, SettingError> {
        if properties.get(ENABLE).is_some_and(|enable| enable.eq_ignore_ascii_case("false")) {
            return Err(SettingError::new(
                ENABLE,
                format!("`{CONFIG}` asks for an unsecured token; remove one of the two"),
            ));
        }
        let malformed = || {
            SettingError::new(
                CONFIG,
                "must be like \"principal=wearline\". It may also have scope=, lifeSeconds=, principalClaimName=, \
                 scopeClaimName= and extension_NAME=, separated by spaces",
            )
        };
        let (mut principal, mut scope, mut principal_claim, mut scope_claim) = (None, None, "sub", "scope");
        let (mut life_seconds, mut extensions) = (3_600_u32, Vec::new());
        for word in properties.get(CONFIG).unwrap_or_default().split_whitespace() {
            match word.split_once('=').filter(|(_, value)| !value.is_empty()).ok_or_else(malformed)? {
                ("principal", value) => principal = Some(value),
                ("scope", value) => scope = Some(value),
                ("principalClaimName", value) => principal_claim = value,
                ("scopeClaimName", value) => scope_claim = value,
                ("lifeSeconds", value) => {
                    life_seconds = value.parse().ok().filter(|life| *life > 0).ok_or_else(malformed)?
                }
                (name, value) => {
                    extensions.extend(extension(CONFIG, name.strip_prefix("extension_").ok_or_else(malformed)?, value)?)
                }
            }
        }
        let mut fixed = json!({ principal_claim: principal.ok_or_else(malformed)? });
        if let Some(scope) = scope {
            fixed[scope_claim] = scope.split(',').filter(|name| !name.is_empty()).collect();
        }
        Ok(Claims { fixed, life: Duration::from_secs(life_seconds.into()), extensions })
    }

    pub(super) fn token(&self, now: SystemTime) -> Result<Token, String> {
        let (mut claims, issued) = (self.fixed.clone(), now.duration_since(UNIX_EPOCH).unwrap_or_default());
        claims["iat"] = issued.as_secs().into();
        claims["exp"] = (issued + self.life).as_secs_f64().into();
        let [header, claims] = [json!({"alg": "none"}), claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
        Token::new(&format!("{header}.{claims}."), None)
    }
}
