//! A machine's entries with their versions, and the forms that correct, withdraw and restore them.

use std::time::Duration;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;
use wearline_schemas::{Details, Event, Time};

use super::record::{self, RecordForm, author_fields, correction_form, given};
use super::{Page, Paging, page, url};
use crate::entries::{self, Change, Changes, Entry, Loaded, OwnedEvent, StepKind, TYPES};
use crate::view::{components, entries as view, format};
use crate::{App, AppState, HttpError, events};

const ENTRIES_PER_PAGE: usize = 25;
/// Shorter than the 30 seconds after which many proxies give up.
const ARCHIVE_PATIENCE: Duration = Duration::from_secs(20);

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct EntriesQuery {
    machine: String,
    /// One type of entry. Anything else means all.
    r#type: String,
    /// The last day to show.
    until: String,
    page: usize,
    /// The key of the entry that was just changed.
    changed: String,
}

pub(super) async fn list(State(app): State<App>, Query(mut query): Query<EntriesQuery>) -> Result<Page, HttpError> {
    query.machine = app.present_name(&query.machine).to_owned();
    let end_of = |day: jiff::civil::Date| app.service.context.timezone.to_timestamp(day.at(23, 59, 59, 999_999_000));
    let until = given(&query.until).map(|day| day.parse().and_then(end_of)).transpose();
    let until = until.map_err(|_| HttpError::new(StatusCode::BAD_REQUEST, "write `until` like 2026-01-05"))?;
    let until = until.map_or(Time::MAX, Time::from);
    let chosen = TYPES.iter().find(|each| each.as_str() == query.r#type);
    let types = chosen.map_or(&TYPES[..], std::slice::from_ref);
    let loaded = entries::load(&app, &query.machine, types, until, ARCHIVE_PATIENCE).await;
    app.run_query(move |app| render(app, &query, &loaded, until)).await
}

fn render(app: &AppState, query: &EntriesQuery, loaded: &Loaded, until: Time) -> Page {
    let all = entries::resolve(loaded);
    let changes = Changes::new(&all, loaded);
    let listed: Vec<_> = all.iter().filter(|entry| entry.latest().time <= until).collect();
    let paging = Paging::new(query.page, ENTRIES_PER_PAGE, listed.len());
    let (machine, zone) = (query.machine.as_str(), &app.service.context.timezone);
    let main = html! {
        @if !query.changed.is_empty() {
            div.notice.good.undo role="status" {
                @let changed = all.iter().find(|entry| entry.key == query.changed);
                p {
                    strong { "Saved." }
                    @if let Some(entry) = changed {
                        " " (view::step_name(entry.last_kind())) ": " (view::summary(entry.latest(), zone)) "."
                    }
                    " The figures follow in a few seconds."
                }
                @if let Some(entry) = changed { (undo_button(&changes.set(entry, entry.previous()), &entry.key)) }
            }
        }
        // Each refresh would read the archive again.
        div.heading data-no-refresh {
            div { h1 { "Entries" } p { a.name href=(url("machine", &[("name", machine)])) { bdi { (machine) } } } }
            div.actions { a.button.primary href=(url("record", &[("machine", machine)])) { "Record" } }
        }
        @if let Some(problem) = &loaded.problem {
            p.notice.warning role="alert" { "Only the latest entries are shown. The archive was not read: " (problem) "." }
        }
        section.card.flush {
            header { (filter(query)) }
            @if listed.is_empty() {
                (components::empty("No entries", "Work, stops, meter readings and hand measurements are listed here."))
            }
            ul.entries { @for entry in &listed[paging.range()] { (item(app, entry, &changes)) } }
            (paging.links("entries", &[("machine", machine), ("type", &query.r#type), ("until", &query.until)]))
            p.foot {
                @if loaded.is_partial {
                    "Only " (format::integer(entries::MAX_PER_TYPE)) " entries of each type are listed. Choose a day to "
                    "see older ones. "
                }
                "What came from a source or another instance appears once it is archived. Times: " (format::zone(zone)) "."
            }
        }
        (record::suggestions(app, machine))
    };
    page(app, "Plant", &format!("Entries of {machine}"), main)
}

fn filter(query: &EntriesQuery) -> Markup {
    html! {
        form.filter action="entries" aria-label="Filter" {
            input type="hidden" name="machine" value=(query.machine);
            label {
                "Type"
                select name="type" {
                    option value="" { "All" }
                    @for each in TYPES {
                        option value=(each) selected[each.as_str() == query.r#type] { (view::type_name(each)) }
                    }
                }
            }
            label { "Up to" input type="date" name="until" value=(query.until); }
            button.button { "Show" }
        }
    }
}

fn item(app: &AppState, entry: &Entry<'_>, changes: &Changes<'_>) -> Markup {
    let zone = &app.service.context.timezone;
    let withdrawal = changes.set(entry, None);
    let action = |label: &str, form: Markup| html! { details name="action" { summary { (label) } (form) } };
    let change = |label: &str, change: &Change| action(label, change_form(&ChangeForm::new(change, &entry.key), label));
    html! {
        li {
            (view::entry(entry, zone))
            div.changes {
                @if let Some(current) = entry.current() {
                    @let fields = RecordForm {
                        machine: app.present_name(current.event.machine).to_owned(),
                        original: current.event.to_json(),
                        entry: entry.key.clone(),
                        revision: changes.revision,
                        keeps_id: current.has_own_id(),
                        withdraw: withdrawal.withdraw.clone(),
                        keep: withdrawal.keep.clone(),
                        ..RecordForm::of(&current.event, zone)
                    };
                    (action("Correct", correction_form(app, &fields)))
                    (change("Withdraw", &withdrawal))
                }
                @if let Some(previous) = entry.previous() {
                    @let label = match entry.last_kind() {
                        StepKind::Withdrawn => "Undo the withdrawal",
                        StepKind::Corrected => "Undo the correction",
                        _ => "Undo the last change",
                    };
                    (change(label, &changes.set(entry, Some(previous))))
                }
            }
        }
    }
}

/// The fields of a form that withdraws an entry or restores a version.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ChangeForm {
    #[serde(flatten)]
    change: Change,
    entry: String,
    by: String,
    note: String,
}

impl ChangeForm {
    fn new(change: &Change, key: &str) -> ChangeForm {
        ChangeForm { change: change.clone(), entry: key.to_owned(), ..ChangeForm::default() }
    }

    fn hidden_fields(&self) -> Markup {
        let Change { withdraw, keep, restore } = &self.change;
        html! {
            @for (name, value) in [("withdraw", withdraw), ("keep", keep), ("restore", restore), ("entry", &self.entry)] {
                @if !value.is_empty() { input type="hidden" name=(name) value=(value); }
            }
        }
    }
}

fn change_form(fields: &ChangeForm, label: &str) -> Markup {
    html! {
        form.entry method="post" action="entries" aria-label=(label) autocomplete="off" {
            (fields.hidden_fields())
            (author_fields(&fields.by, &fields.note, "Why"))
            button.button.primary { (label) }
        }
    }
}

/// A button that makes the change with one click.
pub(super) fn undo_button(change: &Change, key: &str) -> Markup {
    html! {
        form method="post" action="entries" aria-label="Undo" {
            (ChangeForm::new(change, key).hidden_fields())
            button.button { "Undo" }
        }
    }
}

pub(super) async fn submit(State(app): State<App>, request: Request) -> Result<Response, HttpError> {
    let (fields, _) = record::read_form::<ChangeForm>(&app, request).await?;
    let invalid = |problem| HttpError::new(StatusCode::BAD_REQUEST, problem);
    let events = events_of(&app, &fields.change, &fields.by, &fields.note).map_err(invalid)?;
    let first =
        events.first().ok_or_else(|| invalid("the form names no entry; open the list of entries again".into()))?;
    let Err(error) = events::store_from_form(&app, &events).await else {
        let key = if fields.entry.is_empty() { key_of_withdrawn(&app, &first.get()) } else { fields.entry };
        return Ok(Redirect::to(&changed_url(&app, &first.get(), &key)).into_response());
    };
    let main = html! {
        div.heading data-no-refresh { h1 { "Change an entry" } }
        div.card.narrow.entry {
            p.notice.critical role="alert" { (format::capitalised(&error.message)) }
            (change_form(&fields, "Send it again"))
        }
    };
    Ok((error.status, page(&app, "Plant", "Change an entry", main)).into_response())
}

/// The key of the new entry that the Undo on a machine's page withdraws. Only the instance that took it knows that.
fn key_of_withdrawn(app: &AppState, withdrawal: &Event<'_>) -> String {
    let loaded = Loaded { recent: app.recent.of(&app.names_of(withdrawal.machine)), ..Loaded::default() };
    let found = entries::resolve(&loaded).into_iter().find(|entry| withdrawal.withdraws(entry.latest()));
    found.map_or_else(|| "true".to_owned(), |entry| entry.key)
}

/// The list, after a change to the entry of this event.
pub(super) fn changed_url(app: &AppState, event: &Event<'_>, key: &str) -> String {
    url("entries", &[("machine", app.present_name(event.machine)), ("changed", key)])
}

/// The events of a change, in order, with who made it and why.
pub(super) fn events_of(app: &AppState, change: &Change, by: &str, note: &str) -> Result<Vec<OwnedEvent>, String> {
    let signed = |json: &str| {
        let sign = |event: OwnedEvent| {
            let event = event.get();
            let details = Details { by: given(by), note: given(note).or(event.details.note), ..event.details };
            // Decoding cuts a text that is too long.
            events::decode_owned(app, &Event { details, ..event }.to_json())
        };
        events::decode_owned(app, json)?.into_iter().map(sign).collect::<Result<Vec<_>, _>>().map(|all| all.concat())
    };
    Ok([signed(&change.withdraw)?, events::decode_owned(app, &change.keep)?, signed(&change.restore)?].concat())
}
