//! `POST /api/quarantine/<action>`: appends a command for each machine to the log, and waits for the effect.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use wearline_common::log::{MachineCommand, Note, QuarantineAction};

use super::notices::{self, is_quarantine};
use super::summary::MachineSummary;
use super::{App, AppState, HttpError, events};

/// Shorter than the 30 seconds after which many proxies give up.
const EFFECT_TIMEOUT: Duration = Duration::from_secs(20);
const ANNOUNCEMENT_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The body of a request to release or reset machines.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QuarantineRequest {
    /// Their exact names. Each must be quarantined.
    pub machines: BTreeSet<String>,
}

/// One item of the answer to a [`QuarantineRequest`].
#[derive(Serialize, Deserialize)]
pub struct QuarantineResult {
    /// The name, as in the request.
    pub machine: String,
    /// What its projection showed when the wait ended.
    pub outcome: QuarantineOutcome,
    /// The new notice's text, if the machine was quarantined again.
    pub message: Option<String>,
}

/// What became of a command that is stored in the log.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum QuarantineOutcome {
    /// The machine is out of quarantine.
    Done,
    /// The command was carried out, and the machine failed again.
    QuarantinedAgain,
    /// The command has not been processed yet. It will be, so it need not be sent again.
    Pending,
}

/// Each machine's projection at one moment, in the order of the request.
type Snapshot = Vec<Option<Arc<MachineSummary>>>;

pub(super) async fn release(State(app): State<App>, body: Body) -> Result<Response, HttpError> {
    command(&app, QuarantineAction::Release, body).await
}

pub(super) async fn reset(State(app): State<App>, body: Body) -> Result<Response, HttpError> {
    command(&app, QuarantineAction::Reset, body).await
}

async fn command(app: &App, action: QuarantineAction, body: Body) -> Result<Response, HttpError> {
    let (body, _permit) = events::read_body(app, body, app.service.context.limits.payload_bytes).await?;
    let machines = app.run_query(move |app| quarantined_machines(app, &body)).await??;

    // A notice is raised just before its projection is committed. That projection must not pass for the effect.
    let all_announced = |now: &Snapshot| now.iter().all(|it| it.as_ref().is_some_and(|it| it.is_quarantined()));
    let before = wait_for(app, &machines, ANNOUNCEMENT_TIMEOUT, all_announced).await?;
    let record = |machine: &String| Note::Command(MachineCommand { machine: machine.clone(), action }).record();
    events::append(app, &machines.iter().map(record).collect::<Vec<_>>()).await?;

    let none_pending = |now: &Snapshot| outcomes(&before, now).all(|outcome| outcome != QuarantineOutcome::Pending);
    let after = wait_for(app, &machines, EFFECT_TIMEOUT, none_pending).await?;
    let results = machines.iter().zip(outcomes(&before, &after)).zip(&after).map(|((machine, outcome), summary)| {
        let summary = summary.as_ref().filter(|_| outcome == QuarantineOutcome::QuarantinedAgain);
        let notice = summary.and_then(|summary| summary.notices.iter().find(|notice| is_quarantine(notice)));
        QuarantineResult { machine: machine.clone(), outcome, message: notice.map(|notice| notice.message.clone()) }
    });
    let status = if none_pending(&after) { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok((status, Json(results.collect::<Vec<_>>())).into_response())
}

/// The machines that a request names. It is an error unless every one of them is quarantined.
fn quarantined_machines(app: &AppState, body: &[u8]) -> Result<Arc<[String]>, HttpError> {
    let invalid = |problem: &str| {
        let message = format!(r#"{problem}; send a body like {{"machines":["packer-1"]}}"#);
        HttpError::new(StatusCode::BAD_REQUEST, message)
    };
    let QuarantineRequest { machines } = serde_json::from_slice(body).map_err(|error| invalid(&error.to_string()))?;
    if machines.is_empty() {
        return Err(invalid("no machine is named"));
    }
    let quarantines = notices::of_plant(app).into_iter().filter(|listed| is_quarantine(&listed.notice));
    let quarantined: BTreeSet<_> = quarantines.filter_map(|listed| listed.subject.machine).collect();
    if let Some(machine) = machines.difference(&quarantined).next() {
        let message = format!(
            "machine {machine:?} is not quarantined, so nothing was done; `wearline quarantine list` shows those that are"
        );
        return Err(HttpError::new(StatusCode::CONFLICT, message));
    }
    Ok(machines.into_iter().collect())
}

/// Polls the machines' projections until `is_done` or the timeout, and returns the last snapshot either way.
async fn wait_for(
    app: &App,
    machines: &Arc<[String]>,
    timeout: Duration,
    is_done: impl Fn(&Snapshot) -> bool,
) -> Result<Snapshot, HttpError> {
    let deadline = Instant::now() + timeout;
    loop {
        let machines = machines.clone();
        let read = move |app: &AppState| machines.iter().map(|name| app.service.output_cache.summary(name)).collect();
        let snapshot: Snapshot = app.run_query(read).await?;
        if is_done(&snapshot) || Instant::now() >= deadline {
            return Ok(snapshot);
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// Every command publishes a projection with a new id, and nothing else does while the machine is quarantined.
fn outcomes<'a>(before: &'a Snapshot, after: &'a Snapshot) -> impl Iterator<Item = QuarantineOutcome> + 'a {
    before.iter().zip(after).map(|(before, after)| {
        match after.as_ref().filter(|after| before.as_ref().is_none_or(|before| before.id != after.id)) {
            None => QuarantineOutcome::Pending,
            Some(after) if after.is_quarantined() => QuarantineOutcome::QuarantinedAgain,
            Some(_) => QuarantineOutcome::Done,
        }
    })
}
