//! Lists of notices.

use maud::{Markup, html};
use wearline_common::ListedNotice;
use wearline_schemas::Time;

use super::{ViewContext, components, format};
use crate::notices::is_quarantine;

/// A card with the first `limit` notices, or nothing if there are none. `all_url` leads to the rest.
pub(crate) fn card(notices: &[ListedNotice], limit: usize, all_url: Option<&str>, view: &ViewContext) -> Markup {
    html! {
        @if !notices.is_empty() {
            section.card.flush {
                header { h2 { "Notices" } }
                (list(&notices[..notices.len().min(limit)], view))
                @match all_url.filter(|_| notices.len() > limit) {
                    Some(url) => p.foot { a href=(url) { "All " (format::count(notices.len(), "notice")) } },
                    None => (components::truncation_note(limit, notices.len(), "notices")),
                }
            }
        }
    }
}

pub(crate) fn list(notices: &[ListedNotice], view: &ViewContext) -> Markup {
    html! {
        ul.notices {
            @for ListedNotice { subject, notice, time } in notices {
                li {
                    strong.critical[is_quarantine(notice)] { (format::capitalised(&notice.kind.replace('_', " "))) }
                    small {
                        @if let Some(machine) = &subject.machine { span { (view.machine(machine)) } }
                        @for name in [&subject.part, &notice.element, &notice.parameter].into_iter().flatten() {
                            span { bdi { (name) } }
                        }
                        @if *time != Time::EPOCH { span { time datetime=(time) { (format::time(*time, view.zone)) } } }
                    }
                    p { (notice.message) }
                }
            }
        }
    }
}
