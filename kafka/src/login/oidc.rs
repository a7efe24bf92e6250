//! OAuth 2's client credentials grant, under the property names of librdkafka's `oidc` method.

use std::error::Error;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{Certificate, Url, redirect};
use serde_json::Value;
use wearline_common::Secret;
use wearline_schemas::SettingError;

use super::{Properties, Token, token};

pub(super) const URL: &str = "sasl.oauthbearer.token.endpoint.url";
/// librdkafka has two names for each of these.
const ID: [&str; 2] = ["sasl.oauthbearer.client.id", "sasl.oauthbearer.client.credentials.client.id"];
const SECRET: [&str; 2] = ["sasl.oauthbearer.client.secret", "sasl.oauthbearer.client.credentials.client.secret"];
const SCOPE: &str = "sasl.oauthbearer.scope";
const GRANT_TYPE: &str = "sasl.oauthbearer.grant.type";
const CA_FILE: &str = "https.ca.location";
const CA_PEM: &str = "https.ca.pem";
pub(super) const KEYS: [&str; 9] = [URL, ID[0], ID[1], SECRET[0], SECRET[1], SCOPE, GRANT_TYPE, CA_FILE, CA_PEM];

const TIMEOUT: Duration = Duration::from_secs(10);
/// Those of RFC 6749. Nothing else of an answer is shown, since it could repeat the secret.
const ERROR_CODES: [&str; 6] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
];

pub(crate) struct TokenEndpoint {
    url: Url,
    id: String,
    secret: Secret,
    form: String,
    /// Trusted instead of the system's, unless it is empty.
    authorities: Vec<Certificate>,
}

impl TokenEndpoint {
    pub(super) fn new(properties: &Properties<'_>) -> Result<TokenEndpoint, SettingError> {
        let required = |keys: &[&str]| {
            let value = keys.iter().find_map(|key| properties.get(key));
            value.ok_or_else(|| SettingError::new(keys[0], "is missing, and the method \"oidc\" needs it"))
        };
        if properties.get(GRANT_TYPE).is_some_and(|grant| grant != "client_credentials") {
            return Err(SettingError::new(GRANT_TYPE, "can only be \"client_credentials\""));
        }
        let url = Url::parse(required(&[URL])?).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| SettingError::new(URL, "must be a URL, like \"https://login.example.com/token\""))?;
        let scope =
            properties.get(SCOPE).map(|scope| format!("&scope={}", utf8_percent_encode(scope, NON_ALPHANUMERIC)));
        Ok(TokenEndpoint {
            url,
            id: required(&ID)?.to_owned(),
            secret: Secret::new(required(&SECRET)?),
            form: format!("grant_type=client_credentials{}", scope.unwrap_or_default()),
            authorities: authorities(properties)?,
        })
    }

    pub(super) fn fetch(&self) -> Result<Token, String> {
        let unreachable = |error: &dyn Error| {
            let cause = std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error);
            format!("cannot reach the token endpoint: {cause}. Check `{URL}`, and `{CA_FILE}` for a private authority")
        };
        let response = self.post().map_err(|error| unreachable(&error.without_url()))?;
        let status = response.status();
        let text = token::read_text(response).map_err(|error| unreachable(&error))?;
        let answer: Value = serde_json::from_str(&text).unwrap_or_default();
        if !status.is_success() {
            let code = ERROR_CODES.iter().find(|code| answer["error"] == **code);
            let (code, id, secret) = (code.map(|code| format!(", {code}")).unwrap_or_default(), ID[0], SECRET[0]);
            return Err(format!(
                "the token endpoint answered {status}{code}. Check `{id}`, `{secret}`, `{SCOPE}` and `{URL}`"
            ));
        }
        Token::new(answer["access_token"].as_str().unwrap_or_default(), token::seconds(&answer["expires_in"]))
            .map_err(|cause| format!("the token endpoint gave no usable `access_token`: {cause}. Check `{URL}`"))
    }

    fn post(&self) -> reqwest::Result<reqwest::blocking::Response> {
        // Tokens are fetched rarely, so the client and its thread are not kept.
        let mut builder = reqwest::blocking::Client::builder().timeout(TIMEOUT).redirect(redirect::Policy::none());
        if !self.authorities.is_empty() {
            builder = builder.tls_certs_only(self.authorities.clone());
        }
        let request = builder.build()?.post(self.url.clone()).basic_auth(&self.id, Some(self.secret.expose()));
        let request = request.header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        request.header(ACCEPT, "application/json").body(self.form.clone()).send()
    }
}

fn authorities(properties: &Properties<'_>) -> Result<Vec<Certificate>, SettingError> {
    let (key, pem) = match (properties.get(CA_PEM), properties.get(CA_FILE)) {
        (Some(pem), _) => (CA_PEM, pem.as_bytes().to_vec()),
        // `probe` is librdkafka's word for the system's authorities.
        (None, None | Some("probe")) => return Ok(Vec::new()),
        (None, Some(path)) => {
            let unreadable = |error| SettingError::new(CA_FILE, format!("cannot read it: {error}; name one PEM file"));
            (CA_FILE, std::fs::read(path).map_err(unreadable)?)
        }
    };
    let certificates = Certificate::from_pem_bundle(&pem).ok().filter(|certificates| !certificates.is_empty());
    certificates.ok_or_else(|| SettingError::new(key, "holds no certificate in PEM format"))
}
