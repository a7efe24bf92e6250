//! The events that withdraw an entry, or take it back to an earlier version.

use std::collections::BTreeSet;

use serde::Deserialize;
use wearline_schemas::{Body, Details, Event, Time};

use super::versions::{Entry, Version};
use super::{FORM_ID, Loaded, SUCCESSOR_ID};

/// Events to send in this order. Each field is a JSON array, or empty. A page holds them in hidden fields, so any
/// instance can take the form, and sending it twice changes nothing more.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Change {
    pub withdraw: String,
    /// The other entries that those withdrawals match too.
    pub keep: String,
    pub restore: String,
}

impl Change {
    /// Withdraws the entry that a form has just made.
    pub(crate) fn withdrawing_new(machine: &str, id: &str) -> Change {
        let event = Event { id: Some(id), ..Event::new(machine, Time::EPOCH, BY_ID) };
        Change { withdraw: array([event]), ..Change::default() }
    }
}

const BY_ID: Body<'static> = Body::Withdrawal { of: None, until: None, element: None, parameter: None };

/// Plans changes to one machine's entries.
pub(crate) struct Changes<'a> {
    entries: &'a [Entry<'a>],
    /// Above every revision that the machine has, so that no event of a change is a duplicate.
    pub revision: u32,
}

impl<'a> Changes<'a> {
    pub(crate) fn new(entries: &'a [Entry<'a>], loaded: &Loaded) -> Changes<'a> {
        let events = loaded.archived.iter().chain(&loaded.recent);
        let revision = events.filter_map(|event| event.get().details.revision.checked_add(1)).max().unwrap_or(1);
        Changes { entries, revision }
    }

    /// Makes `target` the version that counts. With `None`, withdraws the entry.
    pub(crate) fn set(&self, entry: &Entry<'_>, target: Option<&Version<'_>>) -> Change {
        // Events under one name share a partition, and so keep their order.
        let machine = entry.latest().machine;
        let replaced = target.filter(|target| target.has_own_id()).map(|target| &target.identity);
        let mut withdrawals = Vec::new();
        let mut seen = BTreeSet::from_iter(replaced);
        for version in entry.versions.iter().rev().filter(|version| seen.insert(&version.identity)) {
            let details = Details { revision: self.revision, ..Details::default() };
            let withdrawal = Event { machine, details, ..withdrawal_of(version) };
            if !withdrawals.contains(&withdrawal) {
                withdrawals.push(withdrawal);
            }
        }
        let others = self.entries.iter().filter(|other| other.key != entry.key);
        let keep = others.filter_map(|other| {
            let current = other.current().filter(|it| withdrawals.iter().any(|each| each.withdraws(&it.event)))?;
            Some(self.sent_again(current, other, machine))
        });
        let restore = target.map(|target| self.sent_again(target, entry, machine));
        Change { keep: array(keep), restore: array(restore), withdraw: array(withdrawals) }
    }

    fn sent_again<'e>(&self, version: &Version<'e>, entry: &'e Entry<'_>, machine: &'e str) -> Event<'e> {
        // With a revision, a reused id would correct all the other events that have it.
        let id = if version.has_reused_id { Some(entry.key.as_str()) } else { version.event.id };
        Event { machine, id, details: Details { revision: self.revision, ..version.event.details }, ..version.event }
    }
}

/// The narrowest withdrawal that matches the version.
fn withdrawal_of<'a>(version: &Version<'a>) -> Event<'a> {
    let event = version.event;
    if version.has_own_id() && event.id.is_some_and(|id| id.starts_with(FORM_ID) || id.starts_with(SUCCESSOR_ID)) {
        return Event { time: Time::EPOCH, body: BY_ID, ..event };
    }
    // Another program's id may be that of events of other types too, or of all the readings of a sensor.
    let (of, element, parameter) = (Some(event.event_type()), event.element(), event.parameter());
    Event { body: Body::Withdrawal { of, until: None, element, parameter }, ..event }
}

fn array<'a>(events: impl IntoIterator<Item = Event<'a>>) -> String {
    let items: Vec<_> = events.into_iter().map(|event| event.to_json()).collect();
    if items.is_empty() { String::new() } else { format!("[{}]", items.join(",")) }
}
