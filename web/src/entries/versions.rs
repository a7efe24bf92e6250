//! Groups a machine's events into entries, by the rules with which a rebuild resolves versions.

use std::collections::{BTreeMap, BTreeSet};

use wearline_schemas::{Body, Event, EventType, Time};

use super::{Loaded, SUCCESSOR_ID, fingerprint};

/// An id that comes with this many separate events names no one event. One fewer is enough if they came in order.
const REUSED_ID_EVENTS: usize = 4;

/// One thing that was entered, and all that has happened to it.
pub(crate) struct Entry<'a> {
    /// Names it in links. It is also the id of a correction that cannot keep the entry's own.
    pub key: String,
    /// Oldest first. There is at least one, and the first is no withdrawal.
    pub steps: Vec<Step<'a>>,
    /// Oldest first, without those that are withdrawn.
    pub(super) versions: Vec<Version<'a>>,
}

#[derive(Clone)]
pub(crate) struct Version<'a> {
    pub event: Event<'a>,
    /// A later event with the same identity replaces this one.
    pub(super) identity: String,
    pub(super) has_reused_id: bool,
}

/// One change to an entry.
pub(crate) struct Step<'a> {
    pub kind: StepKind,
    /// The new version, or the withdrawal.
    pub event: Event<'a>,
    pub is_archived: bool,
    /// The version that counted afterwards.
    pub outcome: Option<Version<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StepKind {
    Entered,
    Corrected,
    Withdrawn,
    /// An earlier version was sent again.
    Restored,
}

impl<'a> Entry<'a> {
    /// The version that counts. `None` if the entry is withdrawn.
    pub(crate) fn current(&self) -> Option<&Version<'a>> {
        self.versions.last()
    }

    /// The version that counts, or else the last one that did.
    pub(crate) fn latest(&self) -> &Event<'a> {
        self.steps.iter().rev().find_map(|step| step.outcome.as_ref()).map_or(&self.steps[0].event, |it| &it.event)
    }

    /// The version that counted before the last step.
    pub(crate) fn previous(&self) -> Option<&Version<'a>> {
        self.steps.iter().rev().nth(1)?.outcome.as_ref()
    }

    pub(crate) fn last_kind(&self) -> StepKind {
        self.steps.last().map_or(StepKind::Entered, |step| step.kind)
    }

    fn add(&mut self, version: Version<'a>, is_archived: bool) {
        let event = version.event;
        // A stop's opening may arrive after its closing.
        let has_closed = |current: &Version<'_>| {
            let Event { time, details, .. } = current.event;
            time == event.time && end_of(&current.event).is_some() && event.details.revision <= details.revision
        };
        if end_of(&event).is_none() && self.current().is_some_and(has_closed) {
            return;
        }
        // A withdrawal and a version with one revision were sent together, as one change.
        let is_same_change = |step: &mut Step<'_>| {
            step.kind == StepKind::Withdrawn
                && event.details.revision > 0
                && step.event.details.revision == event.details.revision
        };
        self.steps.pop_if(is_same_change);
        let says_the_same = |step: &Step<'_>| facts(&step.event) == facts(&event);
        let kind = match self.steps.last() {
            None => StepKind::Entered,
            // It was sent again only because the withdrawal of another entry matched it too.
            Some(last) if says_the_same(last) && author(&last.event) == author(&event) => {
                return self.versions.push(version);
            }
            Some(last) if !says_the_same(last) && self.steps.iter().any(says_the_same) => StepKind::Restored,
            Some(_) if event.id.is_none() => StepKind::Entered,
            Some(_) => StepKind::Corrected,
        };
        self.versions.push(version.clone());
        self.steps.push(Step { kind, event, is_archived, outcome: Some(version) });
    }

    /// Returns whether it took anything. The versions that a withdrawn one had corrected go with it.
    fn withdraw(&mut self, withdrawal: Event<'a>, is_archived: bool) -> bool {
        let before = self.versions.len();
        while let Some(identity) =
            self.current().filter(|it| withdrawal.withdraws(&it.event)).map(|it| it.identity.clone())
        {
            self.versions.retain(|version| version.identity != identity);
        }
        let has_taken = self.versions.len() < before;
        if has_taken {
            let outcome = self.current().cloned();
            self.steps.push(Step { kind: StepKind::Withdrawn, event: withdrawal, is_archived, outcome });
        }
        has_taken
    }
}

impl<'a> Version<'a> {
    fn new(event: Event<'a>, has_reused_id: bool) -> Version<'a> {
        let (event_type, time) = (event.event_type(), event.time.micros());
        // A hash of this is stored in ids, so its form must not change.
        let identity = match (event.id, event.body) {
            (Some(id), Body::Reading { element, parameter, .. }) => {
                serde_json::json!([event_type, id, time, element, parameter]).to_string()
            }
            (Some(id), _) if has_reused_id => serde_json::json!([event_type, id, time, event.element()]).to_string(),
            (Some(id), _) => serde_json::json!([event_type, id]).to_string(),
            // A stop is often sent when it begins, and again when it ends. Those of one date are separate stops.
            (None, Body::Stop { kind, element, .. }) if !event.details.date_only => {
                serde_json::json!([time, kind, element]).to_string()
            }
            (None, _) => Event::new("", event.time, event.body).to_json(),
        };
        Version { event, identity, has_reused_id }
    }

    /// Whether a later event with its id corrects it.
    pub(crate) fn has_own_id(&self) -> bool {
        self.event.id.is_some() && !self.has_reused_id
    }

    fn entry_key(&self) -> String {
        let successor = self.event.id.filter(|id| id.starts_with(SUCCESSOR_ID) && !self.has_reused_id);
        successor.map_or_else(|| format!("{SUCCESSOR_ID}{}", fingerprint(&self.identity)), str::to_owned)
    }
}

/// What an event says about the machine.
fn facts<'a>(event: &Event<'a>) -> impl PartialEq + use<'a> {
    (event.time, event.body, event.details.cost)
}

fn author<'a>(event: &Event<'a>) -> [Option<&'a str>; 2] {
    [event.details.by, event.details.note]
}

/// The entries, the latest first.
pub(crate) fn resolve(loaded: &Loaded) -> Vec<Entry<'_>> {
    let events = in_order_of_arrival(loaded);
    let reused = reused_ids(&events);
    let mut entries = BTreeMap::<(EventType, String), Entry<'_>>::new();
    // Those that took nothing may have overtaken their event.
    let mut unmatched = Vec::new();
    for (event, is_archived) in events {
        if event.event_type() == EventType::Withdrawal {
            let taken =
                entries.values_mut().filter_map(|entry| entry.withdraw(event, is_archived).then_some(())).count();
            unmatched.extend((taken == 0).then_some((event, is_archived)));
            continue;
        }
        let version = Version::new(event, event.id.is_some_and(|id| reused.contains(&(event.event_type(), id))));
        let key = version.entry_key();
        let new = Entry { key: key.clone(), steps: Vec::new(), versions: Vec::new() };
        let entry = entries.entry((event.event_type(), key)).or_insert(new);
        entry.add(version, is_archived);
        if entry.steps.len() == 1 && event.details.revision == 0 {
            for &(withdrawal, is_archived) in &unmatched {
                entry.withdraw(withdrawal, is_archived);
            }
        }
    }
    let mut entries: Vec<_> = entries.into_values().collect();
    entries.sort_by_cached_key(|entry| std::cmp::Reverse((entry.latest().time, entry.steps[0].event.details.sequence)));
    entries
}

/// Each distinct event once, and whether it is archived.
fn in_order_of_arrival(loaded: &Loaded) -> Vec<(Event<'_>, bool)> {
    let mut seen = BTreeSet::new();
    let mut events = Vec::new();
    for (list, is_archived) in [(&loaded.archived, true), (&loaded.recent, false)] {
        let mut list: Vec<_> = list.iter().map(|event| event.get()).collect();
        list.sort_by_key(|event| event.details.sequence);
        let content = |event: &Event<'_>| Event { machine: "", ..*event }.to_json();
        events.extend(list.into_iter().filter(|event| seen.insert(content(event))).map(|event| (event, is_archived)));
    }
    // A machine's events are archived in their order of arrival, so the others came later.
    events
}

/// The ids that name something like a work order or an alarm's code.
fn reused_ids<'a>(events: &[(Event<'a>, bool)]) -> BTreeSet<(EventType, &'a str)> {
    let mut of_ids = BTreeMap::<_, Vec<_>>::new();
    for (event, _) in events.iter().filter(|(event, _)| event.event_type() != EventType::Reading) {
        if let Some(id) = event.id {
            of_ids.entry((event.event_type(), id)).or_default().push(event);
        }
    }
    of_ids.into_iter().filter(|(_, versions)| is_reused(versions)).map(|(key, _)| key).collect()
}

fn is_reused(versions: &[&Event<'_>]) -> bool {
    let precedes = |first: &Event<'_>, next: &Event<'_>| {
        first.time < next.time && end_of(first).unwrap_or(first.time) <= next.time
    };
    let mut separate: Vec<&Event<'_>> = Vec::new();
    for event in versions {
        let is_work = event.event_type() == EventType::Maintenance;
        let could_both_be_true = |other: &&Event<'_>| {
            precedes(event, other) || precedes(other, event) || is_work && event.element() != other.element()
        };
        if separate.len() < REUSED_ID_EVENTS && separate.iter().all(could_both_be_true) {
            separate.push(event);
        }
    }
    let times = || separate.iter().map(|event| event.time);
    let is_in_order = times().is_sorted() || times().rev().is_sorted();
    versions.iter().all(|event| event.details.revision == 0)
        && separate.len() + usize::from(is_in_order) >= REUSED_ID_EVENTS
}

fn end_of(event: &Event<'_>) -> Option<Time> {
    if let Body::Stop { end, .. } = event.body { end } else { None }
}
