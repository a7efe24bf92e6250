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

const TIMEOUT: Duration = Duration::from_secs(5);
const MOST_ANSWER_BYTES: u64 = 8 << 20;
const MOST_REFERENCES: usize = 100;
const SCHEMA_NOT_FOUND: u32 = 40403;

/// `[schema_registry]`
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
    /// Makes `ca_file` start at the settings file's folder.
    pub fn resolve_paths(&mut self, folder: &Path) {
        self.ca_file = self.ca_file.as_ref().map(|path| folder.join(path));
    }

    pub fn check(&self) -> Result<(), SettingError> {
        Registry::new(self).map(drop)
    }
}

#[derive(Clone)]
pub struct Registry(Arc<Connection>);

struct Connection {
    url: Url,
    login: Option<(String, Option<Secret>)>,
    authorities: Vec<reqwest::Certificate>,
}

/// A schema as the registry holds it.
pub(crate) struct Registered {
    /// `AVRO`, `JSON` or `PROTOBUF`.
    pub kind: String,
    /// The schema last, after those it refers to.
    pub texts: Vec<String>,
}

#[derive(Deserialize)]
struct SchemaAnswer {
    schema: String,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<Reference>>,
}

#[derive(Deserialize, PartialEq)]
struct Reference {
    subject: String,
    version: i64,
}

#[derive(Deserialize)]
struct Refusal {
    error_code: u32,
    message: Option<String>,
}

impl Registry {
    /// Contacts nothing.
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
        Ok(Registry(Arc::new(Connection { url, login, authorities })))
    }

    /// The id of an Avro schema under this subject. Registering it again gives the same id.
    pub fn register(&self, subject: &str, schema: &str) -> Result<u32, Unavailable> {
        #[derive(Deserialize)]
        struct Answer {
            id: u32,
        }
        let body = serde_json::json!({ "schema": schema }).to_string();
        let answer = self.call::<Answer>(&["subjects", subject, "versions"], Some(body))?;
        answer.map(|answer| answer.id).map_err(|refusal| self.refused(&refusal))
    }

    /// `None` only where the registry itself says that it has no such schema.
    pub(crate) fn schema_by_id(&self, id: u32) -> Result<Option<Registered>, Unavailable> {
        let answer = match self.call::<SchemaAnswer>(&["schemas", "ids", &id.to_string()], None)? {
            Ok(answer) => answer,
            Err(refusal) if matches!(refusal.error_code, SCHEMA_NOT_FOUND | 404) => return Ok(None),
            Err(refusal) => return Err(self.refused(&refusal)),
        };
        let mut registered = Registered { kind: answer.kind.clone().unwrap_or("AVRO".into()), texts: Vec::new() };
        self.gather(answer, &mut Vec::new(), &mut registered.texts)?;
        Ok(Some(registered))
    }

    fn gather(
        &self,
        answer: SchemaAnswer,
        seen: &mut Vec<Reference>,
        texts: &mut Vec<String>,
    ) -> Result<(), Unavailable> {
        for reference in answer.references.unwrap_or_default() {
            if seen.len() < MOST_REFERENCES && !seen.contains(&reference) {
                let referred =
                    self.call(&["subjects", &reference.subject, "versions", &reference.version.to_string()], None)?;
                seen.push(reference);
                self.gather(referred.map_err(|refusal| self.refused(&refusal))?, seen, texts)?;
            }
        }
        texts.push(answer.schema);
        Ok(())
    }

    /// Each schema is asked for once, so no client and none of its threads are kept between calls.
    fn call<T: DeserializeOwned>(
        &self,
        path: &[&str],
        body: Option<String>,
    ) -> Result<Result<T, Refusal>, Unavailable> {
        let Connection { url, login, authorities } = &*self.0;
        let mut address = url.clone();
        if let Ok(mut segments) = address.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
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
        let (status, mut answer) = (response.status(), Vec::new());
        response.take(MOST_ANSWER_BYTES).read_to_end(&mut answer).map_err(|error| self.unreachable(&error))?;
        let parsed = if status.is_success() {
            serde_json::from_slice(&answer).map(Ok)
        } else {
            serde_json::from_slice(&answer).map(Err)
        };
        parsed.map_err(|_| self.trouble(&format!("answered {status}, but not as a registry does")))
    }

    fn unreachable(&self, error: &dyn std::error::Error) -> Unavailable {
        let cause = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
        self.trouble(&format!("cannot be reached: {cause}"))
    }

    fn refused(&self, refusal: &Refusal) -> Unavailable {
        let message = crate::value::cut(refusal.message.as_deref().unwrap_or_default(), 500);
        self.trouble(&format!("refused with code {}: {message:?}", refusal.error_code))
    }

    fn trouble(&self, what: &str) -> Unavailable {
        Unavailable(format!("the schema registry at {} {what}; check it and `[schema_registry]`", self.0.url))
    }
}
