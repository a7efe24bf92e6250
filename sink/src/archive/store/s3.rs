//! The S3 client that the settings and the `AWS_*` environment describe.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ClientOptions, RetryConfig};
use wearline_common::Secret;
use wearline_schemas::SettingError;

use super::ObjectStoreAdapter;
use crate::archive::settings::{ArchiveSettings, check_endpoint, is_plain_name};

/// Touches no network.
pub(in crate::archive) fn connect(
    settings: &ArchiveSettings,
    bucket: &str,
    prefix: Path,
) -> Result<ObjectStoreAdapter, SettingError> {
    let mut builder = from_environment(settings).with_bucket_name(bucket).with_disable_bulk_delete(true);
    if let Some(endpoint) = settings.endpoint.clone().or_else(|| configured(&builder, [Key::S3Endpoint, Key::Endpoint]))
    {
        let url = check_endpoint(&endpoint)?;
        builder = builder.with_config(Key::S3Endpoint, url.as_str()).with_allow_http(url.scheme() == "http");
    }
    if let Some(region) = &settings.region {
        builder = builder.with_region(region);
    }
    if configured(&builder, [Key::Region]).is_some_and(|region| !is_plain_name(&region)) {
        return Err(SettingError::new("region", "must be the name of a region, such as \"eu-central-1\""));
    }
    let (builder, secrets) = with_keys(builder, settings)?;
    let store = builder.build().map_err(|error| SettingError::new("path", format!("cannot use S3: {error}")))?;
    let name = format!("s3://{bucket}/{prefix}").trim_end_matches('/').to_owned();
    Ok(ObjectStoreAdapter::remote(Arc::new(PrefixStore::new(store, prefix)), name, secrets))
}

/// If the settings have keys, the environment's session token is ignored: it belongs to other keys.
fn from_environment(settings: &ArchiveSettings) -> AmazonS3Builder {
    // The caller retries for ever and reports the outage, so the client gives up soon.
    let backoff = BackoffConfig { max_backoff: Duration::from_millis(500), ..BackoffConfig::default() };
    let retry = RetryConfig { backoff, max_retries: 2, retry_timeout: Duration::from_secs(3) };
    let client = ClientOptions::new().with_connect_timeout(Duration::from_secs(3)).with_timeout_disabled();
    let mut builder = AmazonS3Builder::new().with_retry(retry).with_client_options(client);
    for (name, value) in std::env::vars_os() {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"));
        let key = name.and_then(|name| name.to_ascii_lowercase().parse::<Key>().ok());
        if let (Some(key), Some(value)) = (key, value.to_str().filter(|value| !value.is_empty()))
            && !(key == Key::Token && settings.access_key_id.is_some())
        {
            builder = builder.with_config(key, value);
        }
    }
    builder
}

fn with_keys(
    mut builder: AmazonS3Builder,
    settings: &ArchiveSettings,
) -> Result<(AmazonS3Builder, Vec<Secret>), SettingError> {
    let mut secrets = Vec::new();
    for (name, key, setting) in [
        ("access_key_id", Key::AccessKeyId, &settings.access_key_id),
        ("secret_access_key", Key::SecretAccessKey, &settings.secret_access_key),
        ("session_token", Key::Token, &settings.session_token),
    ] {
        let Some(secret) = setting.clone().or_else(|| configured(&builder, [key]).map(Secret::new)) else { continue };
        if secret.expose().is_empty() || !secret.expose().bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            return Err(SettingError::new(
                name,
                "is empty, or holds a line break or another character that no key has",
            ));
        }
        builder = builder.with_config(key, secret.expose());
        secrets.push(secret);
    }
    let sources: [&[Key]; 4] = [
        &[Key::AccessKeyId, Key::SecretAccessKey],
        &[Key::WebIdentityTokenFile, Key::RoleArn],
        &[Key::ContainerCredentialsRelativeUri],
        &[Key::ContainerCredentialsFullUri, Key::ContainerAuthorizationTokenFile],
    ];
    let is_complete = |source: &&[Key]| source.iter().all(|key| builder.get_config_value(key).is_some());
    if !settings.instance_role && !sources.iter().any(is_complete) {
        let problem = "S3 needs keys: set `access_key_id` and `secret_access_key` in `[archive]`, or AWS_ACCESS_KEY_ID \
                       and AWS_SECRET_ACCESS_KEY in the environment, or `instance_role = true` on EC2";
        return Err(SettingError::new("path", problem));
    }
    Ok((builder, secrets))
}

fn configured<const N: usize>(builder: &AmazonS3Builder, keys: [Key; N]) -> Option<String> {
    keys.iter().find_map(|key| builder.get_config_value(key))
}
