//! The markup of the forms.

use std::collections::BTreeSet;

use maud::{Markup, html};
use ring::rand::{SystemRandom, generate};
use wearline_schemas::{Action, EventType, StopKind};

use super::questions::tasks_of;
use super::{FormError, RecordForm};
use crate::AppState;
use crate::entries::TYPES;
use crate::pages::{Page, page, url};
use crate::view::format;

const MAX_SUGGESTIONS: usize = 1_000;

fn title(event_type: EventType) -> &'static str {
    match event_type {
        EventType::Maintenance => "Replacement or other work",
        EventType::Stop => "Breakdown or other stop",
        EventType::Usage => "Meter reading",
        _ => "Hand measurement",
    }
}

/// Every form. The one that `filled` is for has its values, and the others only its machine.
pub(super) fn all_forms(app: &AppState, filled: &RecordForm) -> Page {
    let blank = |event_type| RecordForm {
        stated_type: Some(event_type),
        machine: filled.machine.clone(),
        ..Default::default()
    };
    let main = html! {
        div.heading {
            div { h1 { "Record" } p { "What you enter here is used like any other event. You can correct it later." } }
            nav.actions aria-label="Forms" {
                @for event_type in TYPES { a.button href={ "#" (event_type) } { (title(event_type)) } }
            }
        }
        div.figures {
            @for event_type in TYPES {
                @let fields = if filled.event_type() == event_type { filled } else { &blank(event_type) };
                (card(app, fields, None))
            }
        }
        (suggestions(app, filled.machine.trim()))
    };
    page(app, "Record", "Record", main)
}

/// The submitted form alone, so that its error is in sight on a phone.
pub(super) fn again(app: &AppState, sent: &RecordForm, form_error: &FormError) -> Page {
    let (heading, back) = if sent.original.is_empty() { ("Record", "record") } else { ("Correct an entry", "entries") };
    let main = html! {
        div.heading {
            div { h1 { (heading) } }
            div.actions { a.button href=(url(back, &[("machine", sent.machine.trim())])) { "Cancel" } }
        }
        div.narrow { (card(app, sent, Some(form_error))) }
        (suggestions(app, sent.machine.trim()))
    };
    page(app, "Record", heading, main)
}

/// The form that corrects an entry, for the list of entries.
pub(crate) fn correction_form(app: &AppState, fields: &RecordForm) -> Markup {
    html! { form.entry method="post" action="record" aria-label="Correction" autocomplete="off" { (body(app, fields)) } }
}

fn card(app: &AppState, fields: &RecordForm, form_error: Option<&FormError>) -> Markup {
    let (id, title) = (fields.event_type(), title(fields.event_type()));
    html! {
        form.card.entry id=(id) method="post" action="record" aria-label=(title) autocomplete="off" {
            h2 { (title) }
            @match form_error {
                Some(FormError::Invalid(text)) => p.notice.critical role="alert" { (text) },
                Some(FormError::NotStored(error)) => {
                    p.notice.critical role="alert" { (format::capitalised(&error.message)) }
                    @if fields.confirmed { input type="hidden" name="confirmed" value="true"; }
                },
                Some(FormError::NeedsConfirmation(questions)) => div.notice.warning role="alert" {
                    @for question in questions { p { (question) } }
                    p { "Correct the form, or confirm it." }
                    label.check { input type="checkbox" name="confirmed" value="true"; "This is what I mean" }
                },
                None => {},
            }
            @let token = if form_error.is_some() { fields.token.clone() } else { new_token() };
            input type="hidden" name="token" value=(token);
            (body(app, fields))
        }
    }
}

fn new_token() -> String {
    // Without randomness, only the same values with the same time are taken as one entry.
    generate(&SystemRandom::new()).map_or(String::new(), |bytes| format!("{:x}", u64::from_le_bytes(bytes.expose())))
}

fn body(app: &AppState, fields: &RecordForm) -> Markup {
    let is_correction = !fields.original.is_empty();
    let zone = format::zone(&app.service.context.timezone);
    html! {
        input type="hidden" name="type" value=(fields.event_type());
        @if is_correction {
            @let (revision, keeps_id) = (fields.revision.to_string(), fields.keeps_id.to_string());
            @let RecordForm { original, entry, withdraw, keep, .. } = fields;
            @let names = ["original", "entry", "revision", "keeps_id", "withdraw", "keep"];
            @for (name, value) in names.iter().zip([original, entry, &revision, &keeps_id, withdraw, keep]) {
                input type="hidden" name=(name) value=(value);
            }
        }
        label { "Machine" input name="machine" value=(fields.machine) list="machines" required; }
        @match fields.event_type() {
            EventType::Maintenance => (work_fields(fields)),
            EventType::Stop => (stop_fields(fields, &zone)),
            EventType::Usage => label {
                "Value" input name="value" value=(fields.value) type="number" step="any" required;
                small { "What the hour meter, odometer or cycle counter shows." }
            },
            _ => {
                label { "Element" input name="element" value=(fields.element) list="elements" required; }
                label { "Parameter" input name="parameter" value=(fields.parameter) list="parameters" required; }
                label { "Value" input name="value" value=(fields.value) type="number" step="any" required; }
            },
        }
        @if fields.event_type() != EventType::Stop {
            label { "Time" (time_input("time", &fields.time)) small { "Empty means now. Time zone: " (zone) "." } }
        }
        (author_fields(&fields.by, &fields.note, if is_correction { "Why" } else { "Note" }))
        button.button.primary { @if is_correction { "Save the correction" } @else { "Record" } }
    }
}

/// Who makes an entry or a change, and why.
pub(crate) fn author_fields(by: &str, note: &str, note_label: &str) -> Markup {
    html! {
        div.pair {
            label { "Your name" input name="by" value=(by) maxlength="60" autocomplete="name"; }
            label { (note_label) input name="note" value=(note) maxlength="1000"; }
        }
    }
}

fn work_fields(fields: &RecordForm) -> Markup {
    html! {
        label {
            "Element" input name="element" value=(fields.element) list="elements";
            small { "Empty means every element." }
        }
        label {
            "Work"
            select name="action" {
                @for &word in Action::WORDS {
                    option value=(word) selected[fields.action == Action::from_word(word)] { (format::capitalised(word)) }
                }
            }
            small {
                "Replace and overhaul start a new life, and a new forecast. Calibrate means that a sensor was swapped "
                "or adjusted. Retire takes the element, or with none the machine, out of service."
            }
        }
        div.pair {
            label {
                "Task" input name="task" value=(fields.task) list="tasks";
                small { "The routine task that this work completes. A service needs one." }
            }
            label {
                "Calibrated sensor" input name="parameter" value=(fields.parameter) list="parameters";
                small { "Only for a calibration. Empty means every sensor." }
            }
        }
        label { "Cost" input name="cost" value=(fields.cost) type="number" step="any" min="0"; }
    }
}

fn stop_fields(fields: &RecordForm, zone: &str) -> Markup {
    let kinds = [(StopKind::Failure, "Breakdown"), (StopKind::Planned, "Planned stop"), (StopKind::Idle, "Idle")];
    html! {
        div.pair {
            label {
                "Element" input name="element" value=(fields.element) list="elements";
                small { "The one that failed, if it is known." }
            }
            label {
                "Kind"
                select name="kind" {
                    @for (kind, name) in kinds { option value=(kind) selected[fields.kind == Some(kind)] { (name) } }
                }
                small { "Only a breakdown counts as a failure." }
            }
        }
        label { "Reason" input name="reason" value=(fields.reason); }
        label {
            "Start" (time_input("time", &fields.time))
            small { "Empty means now, or with a duration that the stop has just ended. Time zone: " (zone) "." }
        }
        div.pair {
            label { "End" (time_input("end", &fields.end)) small { "Empty while it is still stopped." } }
            label { "Or duration" input name="duration" value=(fields.duration); small { "Like 45m or 1:30." } }
        }
    }
}

fn time_input(name: &str, value: &str) -> Markup {
    // By default a browser takes only whole minutes from the value that it was given.
    let has_seconds = value.parse::<jiff::civil::DateTime>().is_ok_and(|it| it.second() > 0 || it.millisecond() > 0);
    html! { input name=(name) value=(value) type="datetime-local" step=[has_seconds.then_some("any")]; }
}

pub(crate) fn suggestions(app: &AppState, machine: &str) -> Markup {
    let machine = app.present_name(machine);
    let ranked = app.service.output_cache.ranked(&app.status_context());
    let elements = app.service.output_cache.projection(machine).unwrap_or_default().elements;
    let parameters = elements.iter().flat_map(|element| &element.parameters);
    let list = |names: &mut dyn Iterator<Item = &String>| {
        html! { @for name in names.take(MAX_SUGGESTIONS).collect::<BTreeSet<_>>() { option value=(name) {} } }
    };
    html! {
        datalist #machines { (list(&mut ranked.iter().map(|machine| &machine.summary.machine))) }
        datalist #elements data-live { (list(&mut elements.iter().map(|element| &element.element))) }
        datalist #tasks data-live { (list(&mut tasks_of(app, machine).map(|task| &task.name))) }
        datalist #parameters data-live { (list(&mut parameters.map(|parameter| &parameter.parameter))) }
    }
}
