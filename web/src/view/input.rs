//! Input that was not used: rejects, and topics and tags that no mapping took.

use maud::{Markup, html};
use wearline_ingest::UnmatchedEntry;
use wearline_schemas::Reject;

use super::{ViewContext, format};

/// How much of a reject's payload a page shows. The API and the archive have the rest.
const PAYLOAD_BYTES: usize = 600;

pub(crate) fn rejects(rejects: &[Reject], view: &ViewContext) -> Markup {
    html! {
        ul.rejects {
            @for reject in rejects {
                @let cut = reject.payload.floor_char_boundary(PAYLOAD_BYTES);
                li {
                    strong { (reject.reason) }
                    small {
                        bdi { (reject.source) } " · " bdi { (reject.position) }
                        @if let Some(time) = reject.time { " · " (format::time(time, view.zone)) }
                    }
                    @if cut > 0 { code { (reject.payload[..cut]) @if cut < reject.payload.len() { "…" } } }
                }
            }
        }
    }
}

pub(crate) fn unmatched(entries: &[UnmatchedEntry], view: &ViewContext) -> Markup {
    html! {
        ul.rejects {
            @for entry in entries {
                li {
                    strong { bdi { (entry.topic) } @if let Some(tag) = &entry.tag { " › " bdi { (tag) } } }
                    small {
                        @if entry.tag.is_some() { "No mapping takes this tag" } @else { "No mapping takes this topic" }
                        " · " bdi { (entry.source) } " · seen " (format::count(entry.count as usize, "time"))
                        @if let Some(time) = entry.last_seen { ", last on " (format::time(time, view.zone)) }
                    }
                    @if !entry.sample.is_empty() { code { (entry.sample) } }
                }
            }
        }
    }
}
