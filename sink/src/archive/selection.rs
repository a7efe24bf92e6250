//! Reads a part of the archive's events.

use std::collections::BTreeSet;

use wearline_schemas::{Collect, Event, EventType, Reject};

use super::history::{MAX_STOP_BYTES, ReadError, read_events};
use super::store::FileStore;

/// Which events to read. The default is all of them.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Only those of these machines.
    pub machines: Option<BTreeSet<String>>,
    /// Only those of this type.
    pub event_type: Option<EventType>,
}

struct Each<F>(F);

impl<F: FnMut(Event<'_>)> Collect for Each<F> {
    fn event(&mut self, event: Event<'_>) {
        self.0(event);
    }

    fn reject(&mut self, _: Reject) {}
}

pub(super) fn read_selected(
    store: &dyn FileStore,
    selection: &Selection,
    collect: &mut impl Collect,
    progress: &dyn Fn(u64),
) -> Result<(), ReadError> {
    let mut filter = Each(|event: Event<'_>| {
        if selection.machines.as_ref().is_none_or(|names| names.contains(event.machine))
            && selection.event_type.is_none_or(|wanted| wanted == event.event_type())
        {
            collect.event(event);
        }
    });
    read_events(store, MAX_STOP_BYTES, &mut filter, progress)
        .or_else(|error| if error.to_string().contains("holds no archived events") { Ok(()) } else { Err(error) })
}

pub(super) fn machines(store: &dyn FileStore) -> Result<BTreeSet<String>, ReadError> {
    let mut names = BTreeSet::new();
    let mut add = Each(|event: Event<'_>| names.extend([event.machine.to_owned()]));
    read_selected(store, &Selection::default(), &mut add, &|_| {})?;
    Ok(names)
}
