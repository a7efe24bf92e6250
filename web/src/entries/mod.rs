//! A machine's entries: the events that people can correct or withdraw, each with all its versions.
//!
//! They come from the archive, and from what this instance has accepted since.

mod change;
mod recent;
mod versions;

use std::collections::{BTreeSet, BinaryHeap};
use std::sync::Arc;
use std::time::Duration;

use ring::digest;
use wearline_schemas::{Collect, Event, EventType, Reject, Time};
use wearline_sink::archive::{Archive, Selection};

pub(crate) use change::{Change, Changes};
pub(crate) use recent::{Recent, Sender};
pub(crate) use versions::{Entry, Step, StepKind, resolve};

use crate::App;

/// The types of event that are listed. States are many, and come from controllers.
pub(crate) const TYPES: [EventType; 4] =
    [EventType::Maintenance, EventType::Stop, EventType::Reading, EventType::Usage];
/// The most events that are read of one type. As many again may be revisions.
pub(crate) const MAX_PER_TYPE: usize = 2_000;
/// The start of the id of an entry that was made in a form.
pub(crate) const FORM_ID: &str = "form-";
/// The start of the id of a correction that cannot keep its entry's id. The rest says which entry it continues.
const SUCCESSOR_ID: &str = "fix-";

/// Hands the selected events of the archive to a function, or says why it cannot. It may block.
pub type ArchiveLookup = Arc<dyn Fn(&Selection, &mut dyn FnMut(Event<'_>)) -> Result<(), String> + Send + Sync>;

/// Reads from this archive.
pub fn archive_lookup(archive: Archive) -> ArchiveLookup {
    Arc::new(move |selection, each| {
        archive.read_selected(selection, &mut EachEvent(each), &|_| {}).map_err(|error| error.to_string())
    })
}

struct EachEvent<'a>(&'a mut dyn FnMut(Event<'_>));

impl Collect for EachEvent<'_> {
    fn event(&mut self, event: Event<'_>) {
        self.0(event);
    }

    fn reject(&mut self, _: Reject) {}
}

/// An event that owns its text.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OwnedEvent(Box<[u8]>);

impl OwnedEvent {
    pub(crate) fn new(event: &Event<'_>) -> OwnedEvent {
        OwnedEvent(postcard::to_io(event, Vec::new()).expect("writing to memory cannot fail").into())
    }

    pub(crate) fn get(&self) -> Event<'_> {
        postcard::from_bytes(&self.0).expect("it was written by `new`")
    }
}

/// Whether an event belongs in the list. A reading with no id and no details comes from a sensor.
pub(crate) fn is_listed(event: &Event<'_>) -> bool {
    match event.event_type() {
        EventType::Reading => event.id.is_some() || event.details.has_content(),
        other => other == EventType::Withdrawal || TYPES.contains(&other),
    }
}

/// Sixteen hexadecimal digits. They become part of stored ids, so the function must not change.
pub(crate) fn fingerprint(text: &str) -> String {
    digest::digest(&digest::SHA256, text.as_bytes()).as_ref()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// One machine's listed events, in no order.
#[derive(Default)]
pub(crate) struct Loaded {
    pub archived: Vec<OwnedEvent>,
    /// These may be archived too.
    pub recent: Vec<OwnedEvent>,
    /// Whether some were left out to stay within [`MAX_PER_TYPE`].
    pub is_partial: bool,
    /// Why the archive could not be read.
    pub problem: Option<String>,
}

/// Reads the events of these types, under all the machine's names. Of too many, it keeps those nearest to `around`.
pub(crate) async fn load(app: &App, machine: &str, types: &[EventType], around: Time, patience: Duration) -> Loaded {
    let names = app.names_of(machine);
    let mut recent = app.recent.of(&names);
    let types = [types, &[EventType::Withdrawal]].concat();
    recent.retain(|event| types.contains(&event.get().event_type()));
    let read = app.run_with_permit(&app.archive_permits, move |app| read(&app.service.archive, names, &types, around));
    let outcome = match tokio::time::timeout(patience, read).await {
        Ok(outcome) => outcome.unwrap_or_else(|error| Err(error.message)),
        Err(_) => Err(format!("it took over {} seconds. Choosing one type of entry is quicker", patience.as_secs())),
    };
    Loaded { recent, ..outcome.unwrap_or_else(|problem| Loaded { problem: Some(problem), ..Loaded::default() }) }
}

fn read(archive: &ArchiveLookup, names: BTreeSet<String>, types: &[EventType], around: Time) -> Result<Loaded, String> {
    let mut loaded = Loaded::default();
    let mut selection = Selection { machines: Some(names), ..Selection::default() };
    for &event_type in types {
        selection.event_type = Some(event_type);
        // A revision may have moved its entry far in time, so those are kept by their order of arrival.
        let [mut plain, mut revisions] = [Nearest::default(), Nearest::default()];
        archive(&selection, &mut |event| {
            if event.details.revision > 0 || event_type == EventType::Withdrawal {
                revisions.offer(i64::MAX.abs_diff(event.details.sequence.unwrap_or_default()), &event);
            } else if is_listed(&event) {
                plain.offer(around.micros().abs_diff(event.time.micros()), &event);
            }
        })?;
        for nearest in [plain, revisions] {
            loaded.is_partial |= nearest.offered > MAX_PER_TYPE;
            let mut kept = nearest.kept.into_vec();
            kept.sort_by_key(|(_, position, _)| *position);
            loaded.archived.extend(kept.into_iter().map(|(.., event)| event));
        }
    }
    Ok(loaded)
}

/// Keeps the events with the least distance, each with its position in the input.
#[derive(Default)]
struct Nearest {
    kept: BinaryHeap<(u64, usize, OwnedEvent)>,
    offered: usize,
}

impl Nearest {
    fn offer(&mut self, distance: u64, event: &Event<'_>) {
        self.offered += 1;
        if self.kept.len() == MAX_PER_TYPE {
            if self.kept.peek().is_some_and(|(farthest, ..)| *farthest <= distance) {
                return;
            }
            self.kept.pop();
        }
        self.kept.push((distance, self.offered, OwnedEvent::new(event)));
    }
}
