//! Reads from the user's properties how to log in. No error quotes a property's value.

mod msk_iam;
mod oidc;
mod token;
mod unsecured;

use std::collections::BTreeMap;
use std::ffi::CString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rdkafka::config::FromClientConfigAndContext;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{ClientConfig, ClientContext};
use wearline_schemas::SettingError;

use crate::renewal::Renewal;
use crate::{Client, NativeClient};
pub(crate) use token::Token;

const METHOD: &str = "sasl.oauthbearer.method";
const EXTENSIONS: &str = "sasl.oauthbearer.extensions";
const TOKEN_FILE: &str = "sasl.oauthbearer.token.file";

/// How the clients of one cluster log in. Clones share their tokens.
#[derive(Clone, Default)]
pub struct Login(Option<Arc<Renewal>>);

impl Login {
    /// Contacts nothing. Of two properties with one name, the later counts. The error's key is a property's name.
    pub fn new<'a>(properties: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Login, SettingError> {
        let properties = Properties(properties.into_iter().collect());
        let mechanism = ["sasl.mechanisms", "sasl.mechanism"].into_iter().find(|key| properties.get(key).is_some());
        let mechanism = mechanism.unwrap_or("sasl.mechanism");
        let protocol = properties.get("security.protocol").unwrap_or_default().to_ascii_lowercase();
        if properties.get(mechanism) != Some("OAUTHBEARER") || !protocol.starts_with("sasl_") {
            let needs =
                "has no effect; also set \"sasl.mechanism\" = \"OAUTHBEARER\" and \"security.protocol\" = \"SASL_SSL\"";
            let unused = [METHOD, TOKEN_FILE, oidc::URL].into_iter().find(|key| properties.get(key).is_some());
            return unused.map_or(Ok(Login(None)), |key| Err(SettingError::new(key, needs)));
        }
        let source = TokenSource::new(&properties, mechanism)?;
        let mut extensions = Vec::new();
        for pair in properties.get(EXTENSIONS).unwrap_or_default().split(',').filter(|pair| !pair.trim().is_empty()) {
            let (name, value) = pair.trim().split_once('=').unwrap_or_default();
            extensions.extend(extension(EXTENSIONS, name, value)?);
        }
        if let TokenSource::Unsecured(unsecured) = &source {
            extensions.extend_from_slice(&unsecured.extensions);
        }
        Ok(Login(Some(Arc::new(Renewal::new(source, extensions)))))
    }

    /// Creates a client from `config`, which may hold the properties that [`Login::new`] read.
    pub fn client<T, C>(&self, config: &ClientConfig, context: C) -> KafkaResult<Client<T>>
    where
        T: FromClientConfigAndContext<C> + NativeClient,
        C: ClientContext,
    {
        let mut config = config.clone();
        for key in login_keys() {
            config.remove(key);
        }
        // If librdkafka started OpenSSL, it would be freed at exit, under a thread that is still fetching a token.
        openssl::init();
        Ok(Client::new(config.create_with_context(context)?, self.0.clone()))
    }

    /// Why there is no valid token, with the cure. A client without one only times out.
    pub fn error(&self) -> Option<String> {
        self.0.as_ref()?.error()
    }
}

/// Checks one property by itself. The error says what is wrong with it.
pub fn check_property(key: &str, value: &str) -> Result<(), String> {
    if login_keys().any(|known| known == key) {
        return Ok(());
    }
    if key.starts_with("sasl.oauthbearer.") {
        return Err(format!(
            "is not a login property that Wearline has; see \"Kafka\" in the manual's security.md. A token that another \
             program gets can be given in `{TOKEN_FILE}`"
        ));
    }
    match ClientConfig::new().set(key, value).create_native_config() {
        Ok(_) => Ok(()),
        Err(KafkaError::ClientConfig(_, reason, ..)) => {
            Err(format!("librdkafka refuses it: {}", reason.replace(&format!(" \"{value}\""), "")))
        }
        Err(_) => Err("holds a zero byte; remove it".to_owned()),
    }
}

/// librdkafka never sees these. It is built without libcurl, and so refuses most of them.
fn login_keys() -> impl Iterator<Item = &'static str> {
    [METHOD, EXTENSIONS, TOKEN_FILE].into_iter().chain(oidc::KEYS).chain(msk_iam::KEYS).chain(unsecured::KEYS)
}

struct Properties<'a>(BTreeMap<&'a str, &'a str>);

impl Properties<'_> {
    /// An empty value counts as none.
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).copied().filter(|value| !value.is_empty())
    }
}

/// Where tokens come from.
pub(crate) enum TokenSource {
    Oidc(oidc::TokenEndpoint),
    MskIam(msk_iam::Signer),
    /// Another program renews it.
    File(PathBuf),
    Unsecured(unsecured::Claims),
}

impl TokenSource {
    fn new(properties: &Properties<'_>, mechanism_key: &str) -> Result<TokenSource, SettingError> {
        let method = properties.get(METHOD).unwrap_or("default").to_ascii_lowercase();
        match (method.as_str(), properties.get(TOKEN_FILE)) {
            ("oidc" | "aws_msk_iam", Some(_)) => {
                Err(SettingError::new(TOKEN_FILE, format!("`{METHOD}` gets tokens too; remove one of the two")))
            }
            ("oidc", None) => oidc::TokenEndpoint::new(properties).map(TokenSource::Oidc),
            ("aws_msk_iam", None) => msk_iam::Signer::new(properties).map(TokenSource::MskIam),
            ("default", _) if properties.get(oidc::URL).is_some() => {
                Err(SettingError::new(oidc::URL, format!("has no effect; also set \"{METHOD}\" = \"oidc\"")))
            }
            ("default", Some(path)) => Ok(TokenSource::File(path.into())),
            ("default", None) if properties.get(unsecured::CONFIG).is_some() => {
                unsecured::Claims::new(properties).map(TokenSource::Unsecured)
            }
            ("default", None) => Err(SettingError::new(
                mechanism_key,
                format!(
                    "OAUTHBEARER needs tokens; set `{METHOD}` to \"oidc\" or \"aws_msk_iam\", or set `{TOKEN_FILE}`"
                ),
            )),
            _ => Err(SettingError::new(METHOD, "must be \"oidc\", \"aws_msk_iam\" or \"default\"")),
        }
    }

    /// May block for some seconds. The error gives the cause and the cure.
    pub(crate) fn fetch(&self) -> Result<Token, String> {
        match self {
            TokenSource::Oidc(endpoint) => endpoint.fetch(),
            TokenSource::MskIam(signer) => signer.token(SystemTime::now()),
            TokenSource::File(path) => std::fs::File::open(path)
                .and_then(token::read_text)
                .map_err(|error| error.to_string())
                .and_then(|text| Token::new(text.trim(), None))
                .map_err(|cause| format!("cannot use `{TOKEN_FILE}`: {cause}. Check the program that writes it")),
            TokenSource::Unsecured(claims) => claims.token(SystemTime::now()),
        }
    }

    /// The longest time between two fetches, however long a token lasts.
    pub(crate) fn longest_interval(&self) -> Duration {
        Duration::from_secs(if matches!(self, TokenSource::File(_)) { 2 } else { 3_600 })
    }
}

/// A SASL extension as RFC 7628 allows it. `key` is the property that gave it.
fn extension(key: &str, name: &str, value: &str) -> Result<[CString; 2], SettingError> {
    let is_name = !name.is_empty() && name != "auth" && name.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_value = value.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ');
    match (CString::new(name), CString::new(value)) {
        (Ok(name), Ok(value)) if is_name && is_value => Ok([name, value]),
        _ => Err(SettingError::new(
            key,
            "an extension is written name=value, where the name has only letters and is not `auth`, and the value is ASCII",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_that_cannot_work_is_refused_at_its_property_and_no_value_is_quoted() {
        let login = [("security.protocol", "SASL_SSL"), ("sasl.mechanism", "OAUTHBEARER")];
        let (id, secret) = ("sasl.oauthbearer.client.id", "sasl.oauthbearer.client.secret");
        let oidc = [(METHOD, "OIDC"), (id, "Xq7"), (secret, "Xq7"), (oidc::URL, "https://127.0.0.1/Xq7")];
        let with_oidc = |key, value| [&oidc[..], &[(key, value)]].concat();
        let cases = [
            (vec![], "sasl.mechanism"),
            (vec![(METHOD, "Xq7")], METHOD),
            (with_oidc(secret, ""), secret),
            (with_oidc(oidc::URL, "Xq7.example/token"), oidc::URL),
            (with_oidc(METHOD, "default"), oidc::URL),
            (with_oidc(EXTENSIONS, "a=b,Xq7"), EXTENSIONS),
            (with_oidc(TOKEN_FILE, "Xq7"), TOKEN_FILE),
            (with_oidc("https.ca.pem", "Xq7"), "https.ca.pem"),
            (with_oidc("sasl.oauthbearer.grant.type", "Xq7"), "sasl.oauthbearer.grant.type"),
            (with_oidc("security.protocol", "SSL"), METHOD),
            (vec![(unsecured::CONFIG, "scope=Xq7")], unsecured::CONFIG),
            (vec![(unsecured::CONFIG, "principal=a lifeSeconds=Xq7")], unsecured::CONFIG),
            (vec![(METHOD, "aws_msk_iam"), ("sasl.oauthbearer.aws.region", "Xq7/")], "sasl.oauthbearer.aws.region"),
        ];
        for (properties, key) in cases {
            let error = Login::new(login.into_iter().chain(properties)).err().expect(key);
            assert!(error.key == key && !error.problem.contains("Xq7"), "{key}: {error:?}");
        }
        assert!(Login::new(login.into_iter().chain(with_oidc(EXTENSIONS, "a=b, c=d"))).is_ok());
    }
}
