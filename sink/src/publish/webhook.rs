//! The webhook sink: one POST for each output, signed as the Standard Webhooks specification says.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::{Client, Response, redirect};
use ring::hmac;
use url::{Host, Url};
use wearline_common::Secret;
use wearline_mqtt::TlsSettings;
use wearline_schemas::{Channel, SettingError, Span, content_id};

use super::common_settings::CommonSettings;
use super::keys::kind_settings;
use super::outgoing::Outgoing;
use super::publisher::Publisher;
use super::status::{DeliveryError, SinkStatus};
use super::template::BodyTemplate;

/// Statuses that are about one request. Any other, such as 401 or 404, would be the answer to the next one too.
const SKIP_STATUSES: [u16; 4] = [400, 409, 413, 422];
/// An output is skipped after this many such answers in a row.
const REFUSALS_TO_SKIP: u8 = 3;
const MAX_RETRY_AFTER_SECONDS: u64 = 300;
const RESERVED_HEADERS: [&str; 6] =
    ["content-length", "content-type", "transfer-encoding", "webhook-id", "webhook-signature", "webhook-timestamp"];

kind_settings! {
    pub(super) struct WebhookSettings {
        secret: Option<Secret>,
        headers: BTreeMap<String, Secret>,
        body: Option<Secret>,
        content_type: Option<String>,
        timeout: Option<Span>,
        skip_statuses: Option<Vec<u16>>,
    }
}

pub(super) struct WebhookPublisher {
    /// Its path and query are secrets: a chat service has no other credentials.
    url: Url,
    login: Option<(String, Option<Secret>)>,
    headers: HeaderMap,
    key: Option<hmac::Key>,
    template: Option<BodyTemplate>,
    tls: TlsSettings,
    timeout: Duration,
    skip_statuses: Vec<u16>,
    /// Rebuilt after a failure, so that renewed certificates are read.
    client: Option<Client>,
    /// How often in a row the first output of the queue got one of `skip_statuses`.
    refusals: u8,
}

impl Publisher for WebhookPublisher {
    const KIND: &str = "webhook";
    const DEFAULT_CHANNELS: &[Channel] = &[Channel::Alerts];
    type Settings = WebhookSettings;

    fn recognises_url(url: &str) -> bool {
        url.starts_with("http")
    }

    fn new(common: &CommonSettings, own: WebhookSettings, _: &str) -> Result<WebhookPublisher, SettingError> {
        let url = common.url.as_ref().and_then(|url| Url::parse(url.expose()).ok());
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| SettingError::new("url", "a webhook needs a URL like https://host/path"))?;
        if common.tls.is_some() && url.scheme() == "http" {
            return Err(SettingError::new("tls", "has no effect on this `url`; begin the URL with https://"));
        }
        if common.password.is_some() && common.username.is_none() {
            return Err(SettingError::new("password", "needs a `username`"));
        }
        let timeout = own.timeout.map_or(Duration::from_secs(10), Duration::from);
        if !(Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&timeout) {
            return Err(SettingError::new("timeout", "must be between 1ms and 1h"));
        }
        let skip_statuses = own.skip_statuses.clone().unwrap_or_else(|| SKIP_STATUSES.to_vec());
        if !skip_statuses.iter().all(|status| (400..600).contains(status)) {
            return Err(SettingError::new("skip_statuses", "takes HTTP statuses from 400 to 599"));
        }
        let content_type = own.content_type.as_deref().unwrap_or("application/json");
        let template = |body: &Secret| BodyTemplate::new(body.expose(), content_type, &common.channels());
        Ok(WebhookPublisher {
            url,
            login: common.username.clone().map(|username| (username, common.password.clone())),
            headers: headers(&own, content_type)?,
            key: own.secret.as_ref().map(signing_key).transpose()?,
            template: own.body.as_ref().map(template).transpose().map_err(|why| SettingError::new("body", why))?,
            tls: common.tls.clone().unwrap_or_default(),
            timeout,
            skip_statuses,
            client: None,
            refusals: 0,
        })
    }

    /// Services with one URL for all customers take the channel or the routing key from a header or the body.
    fn receiver(common: &CommonSettings, own: &WebhookSettings) -> [String; 2] {
        let headers: Vec<_> = own.headers.iter().map(|(name, value)| [name, value.expose()]).collect();
        let details = serde_json::json!([common.username, headers, own.body.as_ref().map(Secret::expose)]);
        [common.address(), details.to_string()]
    }

    async fn deliver(&mut self, queue: &mut VecDeque<Outgoing>, status: &mut SinkStatus) -> Result<(), DeliveryError> {
        while let Some(output) = queue.front() {
            let body = match &self.template {
                Some(template) => template.render(&output.json).map(String::into_bytes),
                None => Ok(output.json.clone()),
            };
            match body {
                Ok(body) => self.post(output, body, status).await?,
                Err(why) => status.skipped(output, &format!("`body` fails on it: {why}")),
            }
            self.refusals = 0;
            queue.pop_front();
        }
        Ok(())
    }
}

impl WebhookPublisher {
    async fn post(&mut self, output: &Outgoing, body: Vec<u8>, status: &mut SinkStatus) -> Result<(), DeliveryError> {
        let origin = self.url.origin().ascii_serialization();
        let failed = |cause| {
            DeliveryError::new(format!("cannot post to {origin}: {cause}; check the receiver, `url` and `tls`"), false)
        };
        let response = self.send(&content_id(&[&output.json]), body).await.map_err(failed)?;
        let code = response.status();
        if code.is_success() {
            status.delivered();
            return Ok(());
        }
        let answer = format!("{origin} answers {code}");
        let blames_the_output = self.skip_statuses.contains(&code.as_u16());
        self.refusals = if blames_the_output { self.refusals + 1 } else { 0 };
        let (cure, needs_operator) = match code.as_u16() {
            _ if self.refusals == REFUSALS_TO_SKIP => {
                status.skipped(output, &format!("{answer}; check `body` against what the receiver expects"));
                return Ok(());
            }
            _ if blames_the_output => ("trying again", false),
            408 | 425 | 429 | 500.. => ("trying again", false),
            300..400 => ("redirects are not followed, so put the final address in `url`", true),
            _ => ("check `url` and the credentials", true),
        };
        let seconds = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
        let retry_after = Duration::from_secs(seconds.unwrap_or(0).min(MAX_RETRY_AFTER_SECONDS));
        Err(DeliveryError { retry_after, ..DeliveryError::new(format!("{answer}; {cure}"), needs_operator) })
    }

    async fn send(&mut self, id: &str, body: Vec<u8>) -> Result<Response, String> {
        let client = self.client.take().map_or_else(|| self.new_client(), Ok)?;
        let seconds = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut request = client.post(self.url.clone()).header("webhook-id", id).header("webhook-timestamp", seconds);
        if let Some((username, password)) = &self.login {
            request = request.basic_auth(username, password.as_ref().map(Secret::expose));
        }
        if let Some(key) = &self.key {
            let tag = hmac::sign(key, &[format!("{id}.{seconds}.").as_bytes(), &body].concat());
            request = request.header("webhook-signature", format!("v1,{}", BASE64.encode(tag)));
        }
        let response = request.headers(self.headers.clone()).body(body).send().await.map_err(root_cause)?;
        self.client = Some(client);
        Ok(response)
    }

    fn new_client(&self) -> Result<Client, String> {
        let mut builder = Client::builder()
            .user_agent(concat!("wearline/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(self.timeout)
            .tls_backend_preconfigured(self.tls.connector().map_err(|error| error.to_string())?);
        let is_loopback = match self.url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        if is_loopback {
            builder = builder.no_proxy();
        }
        builder.build().map_err(root_cause)
    }
}

/// reqwest's own text names the whole URL, and not the cause.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let mut cause: &dyn Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    cause.to_string()
}

fn headers(own: &WebhookSettings, content_type: &str) -> Result<HeaderMap, SettingError> {
    let one_line = "must be one line of printable text";
    let content_type = HeaderValue::from_str(content_type).map_err(|_| SettingError::new("content_type", one_line))?;
    let mut headers = HeaderMap::from_iter([(CONTENT_TYPE, content_type)]);
    for (name, value) in &own.headers {
        let wrong = |problem| SettingError::new(format!("headers.{name}"), problem);
        let name = HeaderName::try_from(name).map_err(|_| wrong("is not the name of an HTTP header"))?;
        if RESERVED_HEADERS.contains(&name.as_str()) {
            return Err(wrong("Wearline sets this header; remove it (the body's type is set by `content_type`)"));
        }
        let mut value = HeaderValue::from_str(value.expose()).map_err(|_| wrong(one_line))?;
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Ok(headers)
}

fn signing_key(secret: &Secret) -> Result<hmac::Key, SettingError> {
    let bytes = match secret.expose().strip_prefix("whsec_") {
        Some(encoded) => {
            BASE64.decode(encoded).map_err(|_| SettingError::new("secret", "is not Base64 after whsec_"))?
        }
        None => secret.expose().into(),
    };
    if bytes.is_empty() {
        return Err(SettingError::new("secret", "is empty; fill it in, or leave it out"));
    }
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes))
}
