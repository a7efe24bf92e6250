//! The form, and the page of one upload.

use maud::{Markup, html};

use super::receive::MAX_FILE_MEGABYTES;
use super::state::{DECISION_MINUTES, Phase, Upload, UploadPreview};
use crate::AppState;
use crate::pages::{Page, page, url, view};
use crate::view::{components, format, input};

const TAB: &str = "Import";

pub(super) fn form(app: &AppState, error: Option<&str>) -> Page {
    let recent = app.service.uploads.recent();
    let main = html! {
        div.heading { div { h1 { "Import" } p { "Load history from a spreadsheet, a downtime log or a sensor export." } } }
        div.figures {
            form.card.entry method="post" action="upload" enctype="multipart/form-data" aria-label="Upload a file" {
                h2 { "Upload a file" }
                @if let Some(error) = error { p.notice.critical role="alert" { (format::capitalised(error)) "." } }
                label {
                    "File" input type="file" name="file" required;
                    small {
                        "CSV, Excel, JSON, Parquet or Avro, also zipped, of at most " (MAX_FILE_MEGABYTES) " MB. \
                         You see a preview before anything is stored."
                    }
                }
                button.button.primary { "Preview" }
            }
            @if !recent.is_empty() {
                (card("Recent uploads", html! {
                    ul.rejects {
                        @for upload in &recent {
                            li {
                                a.name href=(url("upload", &[("id", &upload.id)])) { bdi { (upload.name) } }
                                small { (status(&upload.phase())) }
                            }
                        }
                    }
                }))
            }
        }
    };
    page(app, TAB, TAB, main)
}

/// Also tells whether the page will change by itself.
pub(super) fn upload(app: &AppState, upload: &Upload) -> (Page, bool) {
    let phase = upload.phase();
    let decide = |action| url("upload", &[("id", &upload.id), ("action", action)]);
    let main = html! {
        div.heading {
            div { h1 { bdi { (upload.name) } } p { (status(&phase)) } }
            div.actions {
                @match &phase {
                    Phase::Busy => {},
                    Phase::Previewed(preview) => {
                        form method="post" action=(decide("discard")) { button.button { "Discard" } }
                        @if preview.event_count > 0 {
                            form method="post" action=(decide("import")) {
                                button.button.primary { "Import " (format::count(preview.event_count as usize, "event")) }
                            }
                        }
                    },
                    _ => {
                        a.button href="upload" { "Upload another file" }
                        a.button.primary href="./" { "See the plant" }
                    },
                }
            }
        }
        @match &phase {
            Phase::Busy => {
                @let (stage, percent) = upload.progress.get();
                div.card.entry role="status" {
                    label { (format::capitalised(stage)) ": " (percent) "%" progress max="100" value=(percent) {} }
                    small { "You can leave this page. The work goes on." }
                }
            },
            Phase::Previewed(preview) | Phase::Imported(preview) => (details(app, preview)),
            Phase::Discarded => p {
                "Nothing was stored, and the file is deleted. That also happens to a preview that nobody confirms in "
                (DECISION_MINUTES) " minutes."
            },
            Phase::Failed(problem) => div.notice.critical role="alert" { @for line in problem.lines() { p { (line) } } },
        }
    };
    (page(app, TAB, TAB, main), matches!(phase, Phase::Busy))
}

fn status(phase: &Phase) -> &'static str {
    match phase {
        Phase::Busy => "In progress.",
        Phase::Previewed(preview) if preview.event_count == 0 => "No row is usable, so there is nothing to import.",
        Phase::Previewed(_) => "This is a preview. Nothing is stored until you import it.",
        Phase::Imported(_) => "Imported. Events that were there already count once.",
        Phase::Discarded => "Discarded.",
        Phase::Failed(_) => "Failed.",
    }
}

fn details(app: &AppState, preview: &UploadPreview) -> Markup {
    let UploadPreview { account, machines, events, rejects, notices, .. } = preview;
    let lines = |lines: &[String]| html! { ul.rejects { @for line in lines { li { (line) } } } };
    html! {
        div.stack {
            @if let Some(settings) = &preview.guessed_settings { (guesses(&preview.guesses, settings)) }
            (card("What the file holds", lines(account)))
            @if !notices.is_empty() { (card("Notices", lines(notices))) }
            @if !rejects.is_empty() {
                (card("Rejects", html! {
                    (input::rejects(rejects, &view(app)))
                    (components::truncation_note(rejects.len(), preview.reject_count as usize, "rejects"))
                }))
            }
            @if !machines.is_empty() {
                (card(&format::count(preview.machine_count, "machine"), html! {
                    ul.rejects { li { @for (at, name) in machines.iter().enumerate() { @if at > 0 { ", " } bdi { (name) } } } }
                    (components::truncation_note(machines.len(), preview.machine_count, "machines"))
                }))
            }
            @if !events.is_empty() {
                (card("First events", html! { ul.rejects { li { @for event in events { code { (event) } } } } }))
            }
        }
    }
}

fn guesses(guesses: &[(String, Vec<[String; 3]>)], settings: &str) -> Markup {
    let content = html! {
        p.foot { "The settings do not read this file, so Wearline has guessed. Check the guesses against the events below." }
        table.plain {
            @for (title, keys) in guesses {
                tbody {
                    tr { td colspan="2" { strong { bdi { (title) } } } }
                    @for [key, value, reason] in keys { tr { td { (key) } td { code { (value) } small { (reason) } } } }
                }
            }
        }
        details.foot {
            summary { "The settings for this file" }
            div.entry {
                label {
                    "To change a guess, add this to the end of the settings file, edit it, and upload the file again."
                    textarea readonly rows="20" { (settings) }
                    small { "Readings give a date or an alert only if a [[parameter]] describes them. Reload the service after you add one." }
                }
            }
        }
    };
    card("Guessed columns", content)
}

fn card(title: &str, content: Markup) -> Markup {
    html! { section.card.flush { header { h2 { (title) } } (content) } }
}
