//! The `[archive]` table of the settings.

use std::path::Path;

use serde::{Deserialize, Deserializer, de};
use wearline_common::Secret;
use wearline_schemas::{SettingError, Span};

const NOT_POSITIVE: &str = "must be longer than zero, such as \"5m\"";

/// Where the archive is and how it is kept. The fields from `endpoint` on are only for S3.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ArchiveSettings {
    /// A folder or `s3://bucket/prefix`.
    pub path: Option<String>,
    /// The longest that rows wait in memory before they are written.
    pub flush_interval: Span,
    /// Whether finished days are merged into few files.
    pub compact: bool,
    /// How old all of a day must be before it is deleted. `None` keeps every day for ever.
    pub retention: Option<Span>,
    /// The time between passes of compaction and retention. The key is `compaction_interval` or `tidy_interval`.
    #[serde(rename = "compaction_interval", alias = "tidy_interval", deserialize_with = "positive_span")]
    pub tidy_interval: Span,
    /// The URL of the server. Without it, `AWS_ENDPOINT_URL` or Amazon's.
    pub endpoint: Option<String>,
    /// The bucket's region. Without it, `AWS_REGION` or `us-east-1`.
    pub region: Option<String>,
    /// Set together with `secret_access_key`. Without them, the keys come from the environment.
    pub access_key_id: Option<Secret>,
    /// Set together with `access_key_id`.
    pub secret_access_key: Option<Secret>,
    /// Needed with temporary keys.
    pub session_token: Option<Secret>,
    /// Whether keys may be fetched from the metadata service of an EC2 instance.
    pub instance_role: bool,
}

/// Checks while parsing, so that the error names the key as the user spelled it.
fn positive_span<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    let span = Span::deserialize(deserializer)?;
    if span > Span::ZERO { Ok(span) } else { Err(de::Error::custom(NOT_POSITIVE)) }
}

impl Default for ArchiveSettings {
    fn default() -> ArchiveSettings {
        ArchiveSettings {
            path: None,
            flush_interval: Span::from_minutes(5),
            compact: true,
            retention: None,
            tidy_interval: Span::from_minutes(15),
            endpoint: None,
            region: None,
            access_key_id: None,
            secret_access_key: None,
            session_token: None,
            instance_role: false,
        }
    }
}

impl ArchiveSettings {
    /// The same settings for another archive, such as one that a command names.
    pub fn at(&self, path: &str) -> ArchiveSettings {
        ArchiveSettings { path: Some(path.to_owned()), ..self.clone() }
    }

    /// Makes a relative `path` start at `folder`.
    pub fn anchor(&mut self, folder: &Path) {
        if let Some(path) = self.path.as_mut().filter(|path| !path.is_empty() && !path.contains("://")) {
            *path = folder.join(&*path).to_string_lossy().into_owned();
        }
    }

    /// Refuses values that make no sense. The error's key is relative to `[archive]`.
    pub fn check(&self) -> Result<(), SettingError> {
        if self.flush_interval <= Span::ZERO {
            return Err(SettingError::new("flush_interval", NOT_POSITIVE));
        }
        if self.retention.is_some_and(|retention| retention < Span::from_days(1)) {
            let problem = "must be at least \"1d\" (`m` means minutes); leave it out to keep everything";
            return Err(SettingError::new("retention", problem));
        }
        if self.access_key_id.is_some() != self.secret_access_key.is_some() {
            let given = if self.access_key_id.is_some() { "access_key_id" } else { "secret_access_key" };
            return Err(SettingError::new(given, "set both `access_key_id` and `secret_access_key`, or neither"));
        }
        if let Some(endpoint) = &self.endpoint {
            check_endpoint(endpoint)?;
        }
        self.bucket().map(drop)
    }

    /// The bucket and the prefix, if the archive is on S3.
    pub(super) fn bucket(&self) -> Result<Option<(&str, object_store::path::Path)>, SettingError> {
        let refuse = || SettingError::new("path", "must be a folder, or be written as s3://bucket/prefix");
        let Some(path) = &self.path else { return Ok(None) };
        let Some(rest) = path.strip_prefix("s3://") else {
            return if path.is_empty() || path.contains("://") { Err(refuse()) } else { Ok(None) };
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        if !is_plain_name(bucket) {
            return Err(refuse());
        }
        Ok(Some((bucket, object_store::path::Path::parse(prefix).map_err(|_| refuse())?)))
    }
}

/// Whether a bucket's or a region's name can be put in a URL without escaping.
pub(super) fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// The message does not quote the endpoint, which may hold a password.
pub(super) fn check_endpoint(endpoint: &str) -> Result<url::Url, SettingError> {
    let is_bare = |url: &url::Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    url::Url::parse(endpoint).ok().filter(is_bare).ok_or_else(|| {
        SettingError::new(
            "endpoint",
            "must be a URL such as https://minio.example:9000, with no user or password in it",
        )
    })
}
