//! A client for Confluent's schema registry API. Its calls block.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::Client;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;
use wearline_common::{Secret, Unavailable};
use wearline_schemas::SettingError;

use super::RegisteredSchema;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RESPONSE_BYTES: u64 = 8 << 20;
const MAX_REFERENCES: usize = 100;
const SCHEMA_NOT_FOUND: u32 = 40403;
/// What a registry answers to a path that it does not have. It says nothing of the schema.
const PATH_NOT_FOUND: u32 = 404;

/// The `[schema_registry]` table of the settings.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RegistrySettings {
    url: String,
    username: Option<String>,
    password: Option<Secret>,
    ca_file: Option<PathBuf>,
}

impl Default for RegistrySettings {
    fn default() -> RegistrySettings {
        RegistrySettings { url: "http://127.0.0.1:8081".into(), username: None, password: None, ca_file: None }
    }
}

impl RegistrySettings {
    /// Makes a relative `ca_file` relative to `folder`, the settings file's folder.
    pub fn resolve_paths(&mut self, folder: &Path) {
        self.ca_file = self.ca_file.as_ref().map(|path| folder.join(path));
    }

    /// Checks the URL, the login and `ca_file`, without contacting the registry.
    pub fn check(&self) -> Result<(), SettingError> {
        Registry::new(self).map(drop)
    }
}

/// A client whose calls block for up to five seconds for each request. Clones are cheap.
#[derive(Clone)]
pub struct Registry(Arc<Endpoint>);

struct Endpoint {
    url: Url,
    login: Option<(String, Option<Secret>)>,
    authorities: Vec<reqwest::Certificate>,
}

#[derive(Deserialize)]
struct SchemaResponse {
    schema: String,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<SchemaReference>>,
}

#[derive(Deserialize, PartialEq)]
struct SchemaReference {
    subject: String,
    version: i64,
}

#[derive(Deserialize)]
struct ErrorResponse {
    error_code: u32,
    message: Option<String>,
}

impl Registry {
    /// Checks the settings and reads `ca_file`. It does not contact the registry.
    pub fn new(settings: &RegistrySettings) -> Result<Registry, SettingError> {
        let url = Url::parse(&settings.url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or(SettingError::new("url", "write it like \"http://127.0.0.1:8081\""))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(SettingError::new(
                "url",
                "give the login as `username` and `password`, which are kept out of logs",
            ));
        }
        if settings.password.is_some() && settings.username.is_none() {
            return Err(SettingError::new("password", "needs a `username`"));
        }
        let authorities = |path: &PathBuf| {
            let pem = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
            let certificates = reqwest::Certificate::from_pem_bundle(&pem).ok().filter(|found| !found.is_empty());
            certificates.ok_or(format!("{} holds no PEM certificate", path.display()))
        };
        let authorities = settings.ca_file.as_ref().map(authorities).transpose();
        let authorities = authorities.map_err(|problem| SettingError::new("ca_file", problem))?.unwrap_or_default();
        let login = settings.username.clone().map(|username| (username, settings.password.clone()));
        Ok(Registry(Arc::new(Endpoint { url, login, authorities })))
    }

    /// Registers an Avro schema under this subject, and returns its id. It is idempotent.
    pub fn register(&self, subject: &str, schema: &str) -> Result<u32, Unavailable> {
        #[derive(Deserialize)]
        struct IdResponse {
            id: u32,
        }
        let body = serde_json::json!({ "schema": schema }).to_string();
        let response = self.call::<IdResponse>(&["subjects", subject, "versions"], None, Some(body))?;
        response.map(|response| response.id).map_err(|refusal| self.refused(&refusal))
    }

    /// `None` only where the registry itself says that it has no such schema.
    pub(crate) fn schema_by_id(&self, id: u32) -> Result<Option<RegisteredSchema>, Unavailable> {
        let response = match self.call::<SchemaResponse>(&["schemas", "ids", &id.to_string()], None, None)? {
            Ok(response) => response,
            Err(refusal) if refusal.error_code == SCHEMA_NOT_FOUND => return Ok(None),
            Err(refusal) => return Err(self.refused(&refusal)),
        };
        let mut registered =
            RegisteredSchema { kind: response.kind.clone().unwrap_or("AVRO".into()), texts: Vec::new() };
        self.fetch_references(response, &mut Vec::new(), &mut registered.texts)?;
        Ok(Some(registered))
    }

    /// Fetches the schemas that `response` refers to, depth first, and appends them and then `response` to `texts`.
    fn fetch_references(
        &self,
        response: SchemaResponse,
        seen: &mut Vec<SchemaReference>,
        texts: &mut Vec<String>,
    ) -> Result<(), Unavailable> {
        for reference in response.references.unwrap_or_default() {
            let has_room = seen.len() < MAX_REFERENCES
                && texts.iter().map(String::len).sum::<usize>() < MAX_RESPONSE_BYTES as usize;
            if has_room && !seen.contains(&reference) {
                let path = ["subjects", &reference.subject, "versions", &reference.version.to_string()];
                let referred = match self.call(&path, None, None)? {
                    // A soft-deleted version is hidden unless it is asked for, and old records still need it.
                    Err(_) => self.call(&path, Some("deleted=true"), None)?,
                    found => found,
                };
                seen.push(reference);
                self.fetch_references(referred.map_err(|refusal| self.refused(&refusal))?, seen, texts)?;
            }
        }
        texts.push(response.schema);
        Ok(())
    }

    /// Each schema is asked for once, so no client and none of its threads are kept between calls.
    fn call<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: Option<&str>,
        body: Option<String>,
    ) -> Result<Result<T, ErrorResponse>, Unavailable> {
        let Endpoint { url, login, authorities } = &*self.0;
        let mut address = url.clone();
        if let Ok(mut segments) = address.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        address.set_query(query.or(url.query()));
        let client = Client::builder().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none());
        let client = client.tls_certs_merge(authorities.clone()).build().map_err(|error| self.unreachable(&error))?;
        let mut request = client.request(if body.is_some() { Method::POST } else { Method::GET }, address);
        if let Some(body) = body {
            request = request.header("content-type", "application/vnd.schemaregistry.v1+json").body(body);
        }
        if let Some((username, password)) = login {
            request = request.basic_auth(username, password.as_ref().map(Secret::expose));
        }
        let response = request.send().map_err(|error| self.unreachable(&error))?;
        let (status, mut bytes) = (response.status(), Vec::new());
        response.take(MAX_RESPONSE_BYTES).read_to_end(&mut bytes).map_err(|error| self.unreachable(&error))?;
        let parsed = if status.is_success() {
            serde_json::from_slice(&bytes).map(Ok)
        } else {
            serde_json::from_slice(&bytes).map(Err)
        };
        parsed.map_err(|_| self.unavailable(&format!("answered {status}, but not as a registry does")))
    }

    fn unreachable(&self, error: &dyn std::error::Error) -> Unavailable {
        let cause = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
        self.unavailable(&format!("cannot be reached: {cause}"))
    }

    fn refused(&self, refusal: &ErrorResponse) -> Unavailable {
        let message = crate::value::truncate(refusal.message.as_deref().unwrap_or_default(), 500);
        let hint = if refusal.error_code == PATH_NOT_FOUND { ", so the path in `url` is probably wrong" } else { "" };
        self.unavailable(&format!("refused with code {}: {message:?}{hint}", refusal.error_code))
    }

    fn unavailable(&self, what: &str) -> Unavailable {
        Unavailable(format!("the schema registry at {} {what}; check it and `[schema_registry]`", self.0.url))
    }
}
