//! A machine's withdrawals, and the search for those that match an event.

use foldhash::HashMap;
use wearline_schemas::{Body, Collect, Event, Reject, Time};

use super::spool;

/// A few events, kept in memory.
#[derive(Default)]
pub(super) struct StoredEvents(Vec<u8>);

impl StoredEvents {
    pub(super) fn push(&mut self, event: &Event<'_>) {
        spool::append(&mut self.0, event);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Event<'_>> {
        let mut rest = self.0.as_slice();
        std::iter::from_fn(move || {
            let event;
            (event, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(event)
        })
    }
}

impl Collect for StoredEvents {
    fn event(&mut self, event: Event<'_>) {
        self.push(&event);
    }

    fn reject(&mut self, _: Reject) {}
}

/// Finds the withdrawals of events that come in order of time, without trying each withdrawal on each event.
pub(super) struct WithdrawalSearch<'a> {
    /// In order of arrival, without duplicates.
    pub all: Vec<Event<'a>>,
    by_id: HashMap<&'a str, Vec<usize>>,
    /// Those with no id whose period has not begun, the next one last.
    ahead: Vec<usize>,
    /// Those whose period includes the time of the last event.
    active: Vec<usize>,
}

impl<'a> WithdrawalSearch<'a> {
    pub(super) fn new(withdrawals: impl Iterator<Item = Event<'a>>) -> Self {
        let mut all: Vec<_> = withdrawals.collect();
        all.sort_by_key(|withdrawal| withdrawal.details.sequence);
        let mut seen = foldhash::HashSet::default();
        all.retain(|withdrawal| seen.insert(withdrawal.content_hash()));
        let (mut by_id, mut ahead) = (HashMap::<_, Vec<_>>::default(), Vec::new());
        for (at, withdrawal) in all.iter().enumerate() {
            match withdrawal.id {
                Some(id) => by_id.entry(id).or_default().push(at),
                None => ahead.push(at),
            }
        }
        ahead.sort_by_key(|at| std::cmp::Reverse(all[*at].time));
        WithdrawalSearch { all, by_id, ahead, active: Vec::new() }
    }

    /// Indexes into `all`.
    #[inline]
    pub(super) fn matching(&mut self, event: &Event<'_>) -> Vec<usize> {
        if self.all.is_empty() {
            return Vec::new();
        }
        while let Some(at) = self.ahead.pop_if(|at| self.all[*at].time <= event.time) {
            self.active.push(at);
        }
        self.active.retain(|at| last_time(&self.all[*at]) >= event.time);
        let with_its_id = event.id.and_then(|id| self.by_id.get(id)).into_iter().flatten();
        self.active.iter().chain(with_its_id).copied().filter(|at| self.all[*at].withdraws(event)).collect()
    }
}

fn last_time(withdrawal: &Event<'_>) -> Time {
    match withdrawal.body {
        Body::Withdrawal { until: Some(until), .. } => until,
        _ => withdrawal.time,
    }
}
