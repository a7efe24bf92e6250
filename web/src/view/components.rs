//! Small HTML components that several views use.

use jiff::tz::TimeZone;
use maud::{Markup, html};
use wearline_schemas::{ElementProjection, Status};

use super::format;
use crate::chart::{Colour, percent};
use crate::status::{DueDate, deciding_task};
use crate::summary::WearSummary;

/// The ticks of the due date scale, as hours from now and a label. They are drawn evenly spaced.
const SCALE: [(f64, &str); 5] = [(0.0, "now"), (24.0, "day"), (168.0, "week"), (730.5, "month"), (8_766.0, "year")];

pub(crate) fn status_colour(status: Status) -> Colour {
    match status {
        Status::Critical | Status::Due => Colour::Critical,
        Status::Soon => Colour::Warning,
        Status::Unknown => Colour::Muted,
        Status::Ok => Colour::Good,
    }
}

/// The colour of its status, except that unusual readings never look healthy.
pub(crate) fn date_colour(due_date: DueDate) -> Colour {
    if due_date.is_unusual { Colour::Warning } else { status_colour(due_date.status) }
}

/// The status as a word, where the due date's label and colour do not tell it.
pub(crate) fn status_badge(DueDate { status, is_unusual, .. }: DueDate) -> Markup {
    html! {
        @if is_unusual {
            " " span.badge.warning { "unusual" }
        } @else if matches!(status, Status::Critical | Status::Unknown) {
            " " span class={ "badge " (status_colour(status).class()) } { (status.as_str()) }
        }
    }
}

/// " · failure expected 5 Jan", where the date to plan for is earlier than that.
pub(crate) fn median_note(due_date: DueDate, zone: &TimeZone) -> Markup {
    html! {
        @if let Some(median) = due_date.later_median { " · failure expected " (format::date(median, due_date.now, zone)) }
    }
}

/// " · task grease", if a task gives the element its date.
pub(crate) fn task_note(element: &ElementProjection) -> Markup {
    html! { @if let Some(task) = deciding_task(element) { " · task " bdi { (task.task) } } }
}

/// " · stale, last good reading 5 Jan", or nothing.
pub(crate) fn stale_note(due_date: DueDate, zone: &TimeZone) -> Markup {
    html! {
        @if let Some(stale) = due_date.stale {
            " · " span.caveat { (stale.describe(|time| format::date(time, due_date.now, zone))) }
        }
    }
}

/// " · data 90 days old", or nothing.
pub(crate) fn old_data_note(due_date: DueDate) -> Markup {
    html! { @if let Some(age) = due_date.old_data() { " · " span.caveat { (age) } } }
}

pub(crate) fn tile(label: &str, value: &str, note: &str, colour: Option<Colour>) -> Markup {
    html! {
        div.card.tile {
            span { (label) }
            strong class=[colour.map(Colour::class)] { (value) }
            small { (note) }
        }
    }
}

pub(crate) fn empty(title: &str, advice: &str) -> Markup {
    html! { div.empty { strong { (title) } p { (advice) } } }
}

/// "Showing 10 of 25 things.", or nothing if the whole list is shown.
pub(crate) fn truncation_note(shown: usize, total: usize, things: &str) -> Markup {
    html! {
        @if shown < total {
            p.foot { "Showing " (format::integer(shown)) " of " (format::integer(total)) " " (things) "." }
        }
    }
}

/// The 90% interval as text. Returns `None` if there is none, or if both ends are equal.
pub(crate) fn interval(due_date: DueDate, zone: &TimeZone) -> Option<String> {
    match (due_date.earliest?, due_date.latest) {
        (earliest, Some(latest)) if earliest == latest => None,
        (earliest, Some(latest)) => Some(format::period([earliest, latest], due_date.now, zone)),
        (earliest, None) => Some(format!("{} or later", format::date(earliest, due_date.now, zone))),
    }
}

/// The column of wear has a title only if a row has a value in it.
pub(crate) fn ranking_head(subject: &str, has_wear: bool) -> Markup {
    html! {
        thead {
            tr {
                th.rank { "#" }
                th { (subject) }
                @if has_wear {
                    th title="0% is as new, the notch is the maintenance level, and 100% is the limit" { "Wear" }
                } @else {
                    th {}
                }
                th { "Due" }
                th.when title="The dot is the date to plan for, and the bar the 90% interval" {
                    svg.scale role="img" aria-label="90% interval" {
                        @for (hours, label) in SCALE {
                            text x=(scale_position(hours)) y="11" text-anchor="middle" { (label) }
                        }
                    }
                }
            }
        }
    }
}

pub(crate) fn due_cell(due_date: DueDate, zone: &TimeZone) -> Markup {
    let colour = date_colour(due_date).class();
    html! {
        td.due {
            strong class=(colour) { (due_date.label()) }
            @if let Some(due) = due_date.due {
                small {
                    @if due_date.status == Status::Critical { "since " }
                    time datetime=(due) title=(format::time(due, zone)) { (format::date(due, due_date.now, zone)) }
                }
            }
        }
    }
}

/// Two table cells: the due date, and its interval as a bar and as text.
pub(crate) fn due_cells(due_date: DueDate, zone: &TimeZone) -> Markup {
    let colour = date_colour(due_date).class();
    html! {
        (due_cell(due_date, zone))
        td.when {
            @if let Some(hours) = due_date.hours_left() {
                svg class={ "interval " (colour) } aria-hidden="true" {
                    line.track x2="100%" y1="7" y2="7" {}
                    @for (hours, _) in SCALE {
                        line.track x1=(scale_position(hours)) x2=(scale_position(hours)) y1="3" y2="11" {}
                    }
                    @if let Some(earliest) = due_date.earliest {
                        @let latest = due_date.latest.map_or(f64::MAX, |latest| (latest - due_date.now).hours());
                        @let earliest = (earliest - due_date.now).hours();
                        line.range x1=(scale_position(earliest)) x2=(scale_position(latest)) y1="7" y2="7" {}
                    }
                    circle cx=(scale_position(hours)) cy="7" r="4.5" {}
                }
                @if let Some(interval) = interval(due_date, zone) { small { "90%: " (interval) } }
            }
        }
    }
}

/// The horizontal position of `hours` on [`SCALE`], as a CSS percentage.
fn scale_position(hours: f64) -> String {
    let steps: f64 = SCALE.windows(2).map(|ends| ((hours - ends[0].0) / (ends[1].0 - ends[0].0)).clamp(0.0, 1.0)).sum();
    percent(steps / (SCALE.len() - 1) as f64)
}

/// Wear from new (empty) to the limit (full), with a notch at the maintenance level.
pub(crate) fn wear_cell(wear: Option<WearSummary>) -> Markup {
    html! {
        td.wear {
            @if let Some(WearSummary { now, maintain_at }) = wear {
                @let colour = if now >= 1.0 { Colour::Critical } else { Colour::Series(0) };
                span {
                    svg class={ "meter " (colour.class()) } aria-hidden="true" {
                        rect.track width="100%" y="3" height="6" rx="3" {}
                        rect width=(percent(now)) y="3" height="6" rx="3" {}
                        @if let Some(level) = maintain_at { line x1=(percent(level)) x2=(percent(level)) y2="12" {} }
                    }
                    (format::percentage(Some(now.max(0.0))))
                }
            }
        }
    }
}
