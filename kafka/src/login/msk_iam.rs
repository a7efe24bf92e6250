//! Amazon MSK's IAM login. Its token is a URL that is presigned with AWS Signature Version 4, and is never requested.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::{digest, hmac};
use wearline_common::Secret;
use wearline_schemas::SettingError;

use super::{Properties, Token};

const REGION: &str = "sasl.oauthbearer.aws.region";
const KEY_ID: &str = "sasl.oauthbearer.aws.access.key.id";
const SECRET_KEY: &str = "sasl.oauthbearer.aws.secret.access.key";
const SESSION_TOKEN: &str = "sasl.oauthbearer.aws.session.token";
pub(super) const KEYS: [&str; 4] = [REGION, KEY_ID, SECRET_KEY, SESSION_TOKEN];

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const LIFE: Duration = Duration::from_secs(900);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) struct Signer {
    region: String,
    key_id: String,
    secret_key: Secret,
    session_token: Option<Secret>,
}

impl Signer {
    pub(super) fn new(properties: &Properties<'_>) -> Result<Signer, SettingError> {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let missing = |key: &str, name: &str| {
            SettingError::new(key, format!("is missing; set it, or the environment variable {name}"))
        };
        let region = properties.get(REGION).map(str::to_owned);
        let region = region.or_else(|| variable("AWS_REGION")).or_else(|| variable("AWS_DEFAULT_REGION"));
        let region = region.ok_or_else(|| missing(REGION, "AWS_REGION"))?;
        if !region.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
            return Err(SettingError::new(REGION, "must be a region's code, like \"eu-west-1\""));
        }
        // The three belong together, so they all come from one place.
        let is_in_settings = [KEY_ID, SECRET_KEY].iter().any(|key| properties.get(key).is_some());
        let get = |key, name| if is_in_settings { properties.get(key).map(str::to_owned) } else { variable(name) };
        let required = |key, name| get(key, name).ok_or_else(|| missing(key, name));
        Ok(Signer {
            region,
            key_id: required(KEY_ID, "AWS_ACCESS_KEY_ID")?,
            secret_key: Secret::new(required(SECRET_KEY, "AWS_SECRET_ACCESS_KEY")?),
            session_token: get(SESSION_TOKEN, "AWS_SESSION_TOKEN").map(Secret::new),
        })
    }

    pub(super) fn token(&self, now: SystemTime) -> Result<Token, String> {
        let now = jiff::Timestamp::try_from(now).map_err(|_| "this machine's clock is wrong; set it")?;
        let url = self.presigned_url(&now.strftime("%Y%m%d").to_string(), &now.strftime("%H%M%S").to_string());
        Token::new(&URL_SAFE_NO_PAD.encode(url + "&User-Agent=wearline"), Some(LIFE))
    }

    fn presigned_url(&self, date: &str, time: &str) -> String {
        let (host, timestamp) = (format!("kafka.{}.amazonaws.com", self.region), format!("{date}T{time}Z"));
        let scope = format!("{date}/{}/kafka-cluster/aws4_request", self.region);
        let (credential, life) = (format!("{}/{scope}", self.key_id), LIFE.as_secs().to_string());
        // Sorted by name, as the signature requires.
        let parameters = [
            ("Action", Some("kafka-cluster:Connect")),
            ("X-Amz-Algorithm", Some(ALGORITHM)),
            ("X-Amz-Credential", Some(credential.as_str())),
            ("X-Amz-Date", Some(timestamp.as_str())),
            ("X-Amz-Expires", Some(life.as_str())),
            ("X-Amz-Security-Token", self.session_token.as_ref().map(Secret::expose)),
            ("X-Amz-SignedHeaders", Some("host")),
        ];
        let pair =
            |(name, value): (&str, Option<&str>)| Some(format!("{name}={}", utf8_percent_encode(value?, ESCAPED)));
        let query = parameters.into_iter().filter_map(pair).collect::<Vec<_>>().join("&");
        let request = format!("GET\n/\n{query}\nhost:{host}\n\nhost\n{}", sha256(""));
        let first_key = format!("AWS4{}", self.secret_key.expose()).into_bytes();
        let key = scope.split('/').fold(first_key, |key, part| sign(&key, part));
        let signature = sign(&key, &format!("{ALGORITHM}\n{timestamp}\n{scope}\n{}", sha256(&request)));
        format!("https://{host}/?{query}&X-Amz-Signature={}", hex(&signature))
    }
}

fn sign(key: &[u8], text: &str) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes()).as_ref().to_vec()
}

fn sha256(text: &str) -> String {
    hex(digest::digest(&digest::SHA256, text.as_bytes()).as_ref())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected signature is that of botocore's `SigV4QueryAuth`, which AWS's own MSK signer uses.
    #[test]
    fn the_token_is_signed_as_botocore_signs_it() {
        let keys =
            [(REGION, "eu-west-1"), (KEY_ID, "AKIDEXAMPLE"), (SECRET_KEY, "secret/key"), (SESSION_TOKEN, "to/ken+=")];
        let now = std::time::UNIX_EPOCH + Duration::from_secs(1_767_592_800);
        let token = Signer::new(&Properties(keys.into())).unwrap().token(now).unwrap();
        let url = String::from_utf8(URL_SAFE_NO_PAD.decode(token.value()).unwrap()).unwrap();
        assert!(url.starts_with("https://kafka.eu-west-1.amazonaws.com/?Action=kafka-cluster%3AConnect&"), "{url}");
        assert!(
            url.contains("&X-Amz-Signature=72469c06e081e382aae03c096476b2117ab9e09dcfe9337a72739e304c4afbbd&"),
            "{url}"
        );
    }
}
