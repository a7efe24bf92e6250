//! Access control: the token, and protection against cross-site requests and DNS rebinding.

use std::net::IpAddr;
use std::sync::LazyLock;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use prometheus::{IntCounterVec, register_int_counter_vec};
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

use super::{App, CALENDAR_PATH, HttpError, HttpSettings};

const RESPONSE_HEADERS: [(&str, &str); 7] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    // Under `no-referrer` our own forms would send `Origin: null`.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

static RESPONSES: LazyLock<IntCounterVec> = LazyLock::new(|| {
    register_int_counter_vec!("wearline_http_responses_total", "HTTP responses, by status code", &["status"])
        .expect("the name is valid and registered once")
});

/// Refuses unauthorized requests, adds the security headers, and counts responses.
pub(super) async fn middleware(State(app): State<App>, request: Request, next: Next) -> Response {
    let is_health_route = matches!(request.uri().path(), "/healthz" | "/readyz" | "/readyz/http");
    let mut response = match authorize(&app.settings, &request) {
        Err(error) if !is_health_route => error.into_response(),
        _ => next.run(request).await,
    };
    let status = response.status();
    let headers = response.headers_mut();
    for (name, value) in RESPONSE_HEADERS {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if status == StatusCode::UNAUTHORIZED {
        for challenge in ["Bearer realm=\"Wearline\"", "Basic realm=\"Wearline\", charset=\"UTF-8\""] {
            headers.append(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        }
    }
    RESPONSES.with_label_values(&[status.as_str()]).inc();
    response
}

pub(super) fn authorize(settings: &HttpSettings, request: &Request) -> Result<(), HttpError> {
    if is_cross_origin(request) {
        return Err(HttpError::new(StatusCode::FORBIDDEN, "a page of another site may not read or post here"));
    }
    match &settings.token {
        Some(token) if has_token(request.headers(), token.expose()) || has_calendar_key(settings, request) => Ok(()),
        Some(_) => Err(HttpError::new(
            StatusCode::UNAUTHORIZED,
            "the token is missing or wrong; send `Authorization: Bearer TOKEN`, \
             or in a browser give it as the password, with any user name",
        )),
        None if is_allowed_host(settings, request.headers()) => Ok(()),
        None => Err(HttpError::new(
            StatusCode::FORBIDDEN,
            "this host name is not known here; use the IP address, add the name to `[http] allowed_hosts`, \
             or set `[http] token`",
        )),
    }
}

/// A key for the calendar feed only, for clients that cannot send a password. It is an HMAC under the token, so it does
/// not reveal the token.
pub(super) fn calendar_key(settings: &HttpSettings) -> Option<String> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, settings.token.as_ref()?.expose().as_bytes());
    Some(BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&key, b"wearline calendar feed 1")))
}

fn has_calendar_key(settings: &HttpSettings, request: &Request) -> bool {
    let given = request.uri().query().and_then(|query| query.split('&').find_map(|pair| pair.strip_prefix("key=")));
    request.uri().path() == CALENDAR_PATH
        && given.zip(calendar_key(settings)).is_some_and(|(given, key)| constant_time_eq(given.as_bytes(), &key))
}

/// Accepts Bearer and Basic authentication. Browsers use Basic because, unlike a cookie, it is not sent to other ports
/// of the same host.
fn has_token(headers: &HeaderMap, token: &str) -> bool {
    let value = headers.get(header::AUTHORIZATION).and_then(|value| str::from_utf8(value.as_bytes()).ok());
    match value.and_then(|value| value.split_once(' ')) {
        Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => {
            constant_time_eq(given.trim().as_bytes(), token)
        }
        Some((scheme, given)) if scheme.eq_ignore_ascii_case("basic") => {
            let pair = BASE64_STANDARD.decode(given.trim()).unwrap_or_default();
            pair.splitn(2, |byte| *byte == b':').nth(1).is_some_and(|password| constant_time_eq(password, token))
        }
        _ => false,
    }
}

/// Compares digests, so that timing reveals neither the secret's text nor its length.
fn constant_time_eq(given: &[u8], secret: &str) -> bool {
    let hash = |bytes| digest::digest(&digest::SHA256, bytes);
    hash(given).as_ref().ct_eq(hash(secret.as_bytes()).as_ref()).into()
}

fn is_cross_origin(request: &Request) -> bool {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    match text("sec-fetch-site") {
        Some("same-origin" | "none") => false,
        // Allow links from other sites: the user sees the page, and the linking site cannot read it.
        Some(_) => !(request.method() == Method::GET && text("sec-fetch-dest") == Some("document")),
        // Browsers omit `Sec-Fetch-Site` over plain HTTP, except on loopback, so compare `Origin` with `Host`.
        None => text("origin").is_some_and(|origin| {
            let authorities = origin.split_once("://").map(|(_, authority)| authority).zip(text("host"));
            !authorities.is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host))
        }),
    }
}

/// Prevents DNS rebinding, in which another site points its own name at our address to become the same origin.
fn is_allowed_host(settings: &HttpSettings, headers: &HeaderMap) -> bool {
    // Every browser sends `Host`, so a request without it cannot be DNS rebinding.
    let Some(host) = headers.get(header::HOST) else { return true };
    let Ok(authority) = Authority::try_from(host.as_bytes()) else { return false };
    let name = authority.host().trim_end_matches('.');
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || name.eq_ignore_ascii_case("localhost")
        || settings.allowed_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
}
