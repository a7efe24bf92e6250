//! One pass over the tail, kept so that a new entry costs only as much as the entries after it.

use wearline_schemas::Time;

use super::accounts::Outage;
use super::entry::{Entry, Fate, fate};
use super::ledger::Ledger;
use crate::plant::Profile;
use crate::time::Knot;

/// Corrections mostly concern the latest entries, so a bookmark is left this far from the end.
const BOOKMARK_DISTANCE: usize = 24;

/// Nothing here is saved: it all follows from the tail.
#[derive(Clone, Debug, Default)]
pub(super) struct Pass {
    end: Place,
    bookmark: Option<Box<Place>>,
    /// `end`, carried on to the present.
    pub present: Ledger,
    pub knots: Vec<Knot>,
}

#[derive(Clone, Debug, Default)]
struct Place {
    ledger: Ledger,
    entries: usize,
    knots: usize,
    /// How many entries were looked at, to learn the fate of open stops.
    looked_ahead: usize,
}

impl Place {
    fn step(&mut self, tail: &[Entry], profile: &Profile, knots: &mut Vec<Knot>) -> Option<Outage> {
        let entry = &tail[self.entries];
        let (fate, looked) =
            if entry.is_open_stop() { fate(tail, self.entries, profile.open_stop) } else { (Fate::Lasts, 0) };
        self.ledger.advance(entry.time, profile, knots);
        self.entries += 1;
        self.knots = knots.len();
        self.looked_ahead = self.looked_ahead.max(looked);
        self.ledger.apply(entry, fate, profile)
    }
}

impl Pass {
    pub(super) fn new(ledger: Ledger, knots: &[Knot], tail: &[Entry], profile: &Profile) -> Pass {
        let end = Place { ledger, knots: knots.len(), ..Place::default() };
        let mut pass = Pass { end, knots: knots.to_vec(), ..Pass::default() };
        pass.read_on(tail, profile);
        pass
    }

    /// Reads a tail that has changed from an index on. Returns false if that needs a new pass.
    pub(super) fn follow(&mut self, tail: &[Entry], changed_from: usize, profile: &Profile) -> bool {
        let is_sure = |entry| !self.end.ledger.is_in_doubt_after(entry, profile.open_stop);
        if changed_from < self.end.entries || !tail[self.end.entries..].iter().all(is_sure) {
            match self.bookmark.as_deref().filter(|place| place.entries.max(place.looked_ahead) <= changed_from) {
                Some(place) => self.end = place.clone(),
                None => return false,
            }
        }
        self.read_on(tail, profile);
        true
    }

    fn read_on(&mut self, tail: &[Entry], profile: &Profile) {
        // The present shares the accounts, which would have to be copied to change.
        self.present.accounts = Default::default();
        self.knots.truncate(self.end.knots);
        while self.end.entries < tail.len() {
            if self.end.entries + BOOKMARK_DISTANCE == tail.len() {
                self.bookmark = Some(Box::new(self.end.clone()));
            }
            self.end.step(tail, profile, &mut self.knots);
        }
        self.present = self.end.ledger.clone();
        self.knots.push(self.present.knot());
    }

    pub(super) fn advance(&mut self, to: Time, profile: &Profile) {
        self.knots.pop();
        self.present.advance(to.max(self.present.known_until()), profile, &mut self.knots);
        self.knots.push(self.present.knot());
    }

    /// Shifts aside.
    pub(super) fn runs_at(&self, time: Time) -> bool {
        if time >= self.end.ledger.time {
            return self.end.ledger.runs_at(time);
        }
        let knots = &self.knots[..self.end.knots];
        match knots.split_at(knots.partition_point(|knot| knot.time <= time)) {
            ([.., before], after) => after.first().unwrap_or(&self.end.ledger.knot()).value > before.value,
            ([], _) => true,
        }
    }
}

/// The ledger after the first `count` entries.
pub(super) fn read(ledger: Ledger, tail: &[Entry], count: usize, profile: &Profile, knots: &mut Vec<Knot>) -> Ledger {
    let mut place = Place { ledger, ..Place::default() };
    while place.entries < count {
        place.step(tail, profile, knots);
    }
    place.ledger
}

pub(super) fn past_outages(ledger: Ledger, tail: &[Entry], profile: &Profile) -> Vec<Outage> {
    let (mut place, mut knots) = (Place { ledger, ..Place::default() }, Vec::new());
    tail.iter().filter_map(|_| place.step(tail, profile, &mut knots)).collect()
}
