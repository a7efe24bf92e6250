//! `wearline quarantine`: lists, releases and resets the quarantined machines of a running service, over its API.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail};
use reqwest::blocking::Client;
use reqwest::{Method, StatusCode, Url, redirect};
use serde::de::DeserializeOwned;
use serde_json::Value;
use wearline_analysis::format::count;
use wearline_common::{Secret, printable};
use wearline_config::Settings;
use wearline_schemas::Notice;
use wearline_web::{QuarantineOutcome, QuarantineRequest, QuarantineResult};

use crate::error::CommandError;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the service takes to store a command and wait for its effect.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(crate) struct QuarantineArguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the quarantined machines, each with the cause
    List(ListArguments),
    /// Let machines go on, with their state and their open alerts
    Release(ChangeArguments),
    /// Start machines afresh: delete their state, and clear their alerts
    Reset(ChangeArguments),
}

#[derive(clap::Args)]
struct ServiceArguments {
    /// The settings of the running service, for its HTTP address and token
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Ask the instance at this address instead, like http://wearline-1:8080
    #[arg(long, value_name = "URL", value_parser = base_url)]
    url: Option<Url>,
}

#[derive(clap::Args)]
struct ListArguments {
    /// List only these
    #[arg(value_name = "MACHINE")]
    machines: Vec<String>,
    /// List every quarantined machine, which is the default
    #[arg(long, conflicts_with = "machines")]
    all: bool,
    /// Print JSON Lines: each machine's notice
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    service: ServiceArguments,
}

#[derive(clap::Args)]
struct ChangeArguments {
    /// The machines' exact names
    #[arg(value_name = "MACHINE", required_unless_present = "all")]
    machines: Vec<String>,
    /// Every quarantined machine
    #[arg(long, conflicts_with = "machines")]
    all: bool,
    #[command(flatten)]
    service: ServiceArguments,
}

pub(crate) fn run(arguments: QuarantineArguments) -> Result<(), CommandError> {
    match arguments.action {
        Action::List(arguments) => list(arguments),
        Action::Release(arguments) => change(arguments, "release", "released"),
        Action::Reset(arguments) => change(arguments, "reset", "reset"),
    }
}

fn list(arguments: ListArguments) -> Result<(), CommandError> {
    let mut quarantines = ApiClient::new(arguments.service)?.quarantines()?;
    quarantines.retain(|(machine, _)| arguments.machines.is_empty() || arguments.machines.contains(machine));
    let mut out = io::stdout().lock();
    for (machine, notice) in &quarantines {
        if arguments.json {
            writeln!(out, "{notice}")?;
        } else {
            writeln!(out, "{}: {}", printable(machine), printable(notice["message"].as_str().unwrap_or_default()))?;
        }
    }
    if quarantines.is_empty() && !arguments.json {
        writeln!(out, "No {}machine is quarantined.", if arguments.machines.is_empty() { "" } else { "such " })?;
    }
    Ok(())
}

fn change(arguments: ChangeArguments, action: &str, past_tense: &str) -> Result<(), CommandError> {
    let client = ApiClient::new(arguments.service)?;
    let mut machines = BTreeSet::from_iter(arguments.machines);
    if arguments.all {
        machines.extend(client.quarantines()?.into_iter().map(|(machine, _)| machine));
    }
    let mut out = io::stdout().lock();
    if machines.is_empty() {
        return Ok(writeln!(out, "No machine is quarantined.")?);
    }
    let body = serde_json::to_vec(&QuarantineRequest { machines })?;
    let results: Vec<QuarantineResult> = client.call(Method::POST, &format!("api/quarantine/{action}"), body)?;
    for QuarantineResult { machine, outcome, message } in &results {
        let text = match outcome {
            QuarantineOutcome::Done => past_tense.to_owned(),
            QuarantineOutcome::QuarantinedAgain => {
                format!("{past_tense}, and quarantined again. {}", message.as_deref().unwrap_or_default())
            }
            QuarantineOutcome::Pending => format!(
                "not {past_tense} yet. The command is stored, and takes effect when the service reaches it in its log"
            ),
        };
        writeln!(out, "{}: {}", printable(machine), printable(&text))?;
    }
    match results.iter().filter(|result| result.outcome != QuarantineOutcome::Done).count() {
        0 => Ok(()),
        left => Err(anyhow!("{} still in quarantine", count(left as u64, "machine")).into()),
    }
}

struct ApiClient {
    client: Client,
    /// Ends with a slash.
    base: Url,
    token: Option<Secret>,
}

impl ApiClient {
    fn new(arguments: ServiceArguments) -> Result<ApiClient, CommandError> {
        let http = Settings::load(Some(&arguments.config))?.http;
        let base = arguments.url.map_or_else(|| local_url(http.listen), Ok).map_err(CommandError::Usage)?;
        // The token must reach this address and no other, so there is no proxy and no redirect.
        let builder = Client::builder().no_proxy().redirect(redirect::Policy::none());
        let client = builder.connect_timeout(CONNECT_TIMEOUT).timeout(REQUEST_TIMEOUT).build()?;
        Ok(ApiClient { client, base, token: http.token })
    }

    /// Each quarantined machine's name and notice.
    fn quarantines(&self) -> anyhow::Result<Vec<(String, Value)>> {
        let route = format!("api/notices?kind={}", Notice::QUARANTINED);
        let notices: Vec<Value> = self.call(Method::GET, &route, Vec::new())?;
        Ok(notices.into_iter().filter_map(|notice| Some((notice["machine"].as_str()?.to_owned(), notice))).collect())
    }

    fn call<T: DeserializeOwned>(&self, method: Method, route: &str, body: Vec<u8>) -> anyhow::Result<T> {
        let base = &self.base;
        let mut request = self.client.request(method, base.join(route)?).body(body);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        let answer = request.send().and_then(|response| Ok((response.status(), response.bytes()?)));
        let (status, body) = answer.map_err(|error| {
            let cause = anyhow::Error::from(error).root_cause().to_string();
            anyhow!("Wearline does not answer at {base}: {cause}. Start it with `wearline run`, or give its `--url`")
        })?;
        let reason = serde_json::from_slice::<Value>(&body).ok().and_then(|it| it["error"].as_str().map(printable));
        match (status, reason) {
            (StatusCode::UNAUTHORIZED, _) => {
                bail!("the service at {base} needs its token; give `--config` the settings that it runs with")
            }
            (StatusCode::NOT_FOUND, _) | (_, None) => {}
            (_, Some(reason)) => bail!("{reason}"),
        }
        serde_json::from_slice(&body).ok().filter(|_| status.is_success()).ok_or_else(|| {
            anyhow!(
                "{base} answered {status}, and not as this release of Wearline does. Check `http.listen` or `--url`, \
                 and that the service has been upgraded"
            )
        })
    }
}

/// Where a service on this computer answers, given the address on which it listens.
fn local_url(listen: SocketAddr) -> Result<Url, String> {
    if listen.port() == 0 {
        return Err("`http.listen` has port 0, so the service's port is unknown; give its address with `--url`".into());
    }
    let address = match listen.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        address => address,
    };
    base_url(&format!("http://{}", SocketAddr::new(address, listen.port())))
}

/// Keeps a proxy's path prefix.
fn base_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(&format!("{}/", text.trim_end_matches('/'))).ok();
    url.filter(|url| ["http", "https"].contains(&url.scheme()) && !url.authority().contains('@'))
        .ok_or_else(|| "write it like http://wearline-1:8080, with no user name or password".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_address_means_loopback() {
        let url = |listen: &str| local_url(listen.parse().unwrap()).map(String::from);
        assert_eq!(url("0.0.0.0:81").unwrap(), "http://127.0.0.1:81/");
        assert_eq!(url("[::]:81").unwrap(), "http://[::1]:81/");
        assert_eq!(url("127.0.0.2:81").unwrap(), "http://127.0.0.2:81/");
        assert!(url("127.0.0.1:0").unwrap_err().contains("--url"));
    }

    #[test]
    fn a_url_keeps_its_path_prefix() {
        assert_eq!(base_url("https://localhost/plant").unwrap().join("api").unwrap().path(), "/plant/api");
        assert!(["localhost:8080", "http://me:secret@localhost", ""].iter().all(|text| base_url(text).is_err()));
    }
}
