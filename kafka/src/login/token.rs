//! A bearer token, and when it expires.

use std::io::{self, Read};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;
use wearline_common::Secret;

const MAX_TEXT_BYTES: u64 = 1 << 20;
/// For a token that does not say how long it lasts.
const ASSUMED_LIFE: Duration = Duration::from_secs(600);
/// Keeps the arithmetic on times from overflowing.
const LONGEST_LIFE: Duration = Duration::from_secs(365 * 86_400);

pub(crate) struct Token {
    value: Secret,
    pub expires: SystemTime,
}

impl Token {
    /// It expires after `life` or at the `exp` claim of a JSON Web Token (JWT), whichever comes first.
    pub(super) fn new(value: &str, life: Option<Duration>) -> Result<Token, String> {
        if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("the token is empty, or is not one word of ASCII".to_owned());
        }
        let now = SystemTime::now();
        let since_epoch = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        let claimed = expiry_claim(value).map(|expiry| expiry.saturating_sub(since_epoch));
        let life = match (life, claimed) {
            // A claim in the past may only mean that this machine's clock is ahead.
            (Some(life), Some(claimed)) if !claimed.is_zero() => life.min(claimed),
            _ => life.or(claimed).unwrap_or(ASSUMED_LIFE),
        };
        if life.is_zero() {
            return Err("the token has expired, by this machine's clock".to_owned());
        }
        Ok(Token { value: Secret::new(value), expires: now + life.min(LONGEST_LIFE) })
    }

    pub(crate) fn value(&self) -> &str {
        self.value.expose()
    }
}

/// The time since 1970.
fn expiry_claim(token: &str) -> Option<Duration> {
    let claims = URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?.trim_end_matches('=')).ok()?;
    seconds(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// Some providers send a number as text.
pub(super) fn seconds(value: &Value) -> Option<Duration> {
    Duration::try_from_secs_f64(value.as_f64().or_else(|| value.as_str()?.parse().ok())?).ok()
}

/// Stops early, so that a wrong file or an endless answer cannot fill the memory.
pub(super) fn read_text(from: impl Read) -> io::Result<String> {
    io::read_to_string(from.take(MAX_TEXT_BYTES))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_expires_at_the_earlier_of_its_stated_life_and_its_claim() {
        let now = SystemTime::now();
        let jwt = |from_now: f64| {
            let expiry = now.duration_since(UNIX_EPOCH).unwrap().as_secs_f64() + from_now;
            format!("e30.{}.", URL_SAFE_NO_PAD.encode(format!("{{\"exp\":{expiry}}}")))
        };
        let hours = |value: &str, life: Option<u64>| {
            let token = Token::new(value, life.map(Duration::from_hours)).ok()?;
            Some((token.expires.duration_since(now).unwrap().as_secs_f64() / 3_600.0).round())
        };
        assert_eq!(hours(&jwt(7_200.0), None), Some(2.0));
        assert_eq!(hours(&jwt(7_200.0), Some(5)), Some(2.0));
        assert_eq!(hours(&jwt(7_200.0), Some(1)), Some(1.0));
        assert_eq!(hours(&jwt(-60.0), Some(1)), Some(1.0));
        assert_eq!(hours(&jwt(1e18), None), Some(8_760.0));
        assert_eq!(hours("opaque", Some(3)), Some(3.0));
        for unusable in [&jwt(-60.0), "", "two words", "zero\0"] {
            assert_eq!(hours(unusable, None), None);
        }
    }
}
