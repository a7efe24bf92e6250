//! What a service needs in order to replace a machine with one that was replayed from its history.

use wearline_schemas::{Body, Event, Notice, Span, Tick, Time};

use super::{Machine, Outputs};
use crate::plant::Plant;
use crate::state::StateError;

impl Machine {
    /// Whether it was loaded under settings that give its history another meaning.
    pub fn has_outdated_history(&self) -> bool {
        self.has_outdated_history
    }

    /// The time of its first event that counts.
    pub fn first_time(&self) -> Option<Time> {
        self.newest.map(|_| self.timeline.origin())
    }

    /// Whether applying this event now may give another result than a replay in order of time.
    pub fn is_late(&self, event: &Event) -> bool {
        let is_reading = matches!(event.body, Body::Reading { .. });
        event.time < self.newest() && (!is_reading || self.window_end - event.time > self.profile.window)
    }

    /// Whether it may already have a reading of this series with this time.
    pub fn may_have_reading(&self, element: &str, parameter: &str, time: Time) -> bool {
        self.series.search(element, parameter).is_ok_and(|at| {
            let timestamps = &self.series.all[at].timestamps;
            !timestamps.is_newest(time) && timestamps.holds_any(time, time + Span::from_micros(1))
        })
    }

    /// Takes the place of the machine that was saved as `former`, if there is one. Only what differs from that one's
    /// outputs is added to `out`, and an alert that is open in both keeps its id.
    ///
    /// Returns the former machine's notices that no longer apply.
    pub fn take_over(&mut self, former: Option<&[u8]>, plant: &Plant, out: &mut Outputs) -> Vec<Notice> {
        let former = former.and_then(|saved| Machine::read(saved).ok()).unwrap_or(Machine::new(&self.name, plant));
        // The time that had passed with no event has passed for this machine too.
        let (after, last_heard) = (self.newest(), self.newest().max(former.newest()));
        let quiet = former.timeline.quiet_until.map_or(Span::ZERO, |until| (until - last_heard).max(Span::ZERO));
        self.tick(plant, &Tick { machine: self.name.clone(), after, quiet }, &mut Outputs::default());

        let mut ended = former.notices.all();
        let notices = self.notices();
        ended.retain(|notice| !notices.contains(notice));
        self.published = former.published;
        self.alerts.take_over(former.alerts, after, &mut out.items);
        if self.newest.is_some() {
            self.publish(plant, None, out);
        }
        ended
    }

    /// As [`Machine::load`], for a state that may have been saved under an earlier name. Alerts carry the name, so
    /// those of another name are dropped, and the next evaluation raises them anew.
    pub fn load_as(name: &str, saved: &[u8], plant: &Plant) -> Result<Machine, StateError> {
        let mut machine = Machine::read(saved)?;
        if machine.name != name {
            (machine.name, machine.alerts, machine.needs_evaluation) = (name.to_owned(), Default::default(), true);
        }
        machine.bind(plant);
        Ok(machine)
    }

    /// Call it on loading, before the hash of all settings is replaced.
    pub(super) fn compare_history_settings(&mut self, plant: &Plant) {
        let hash = plant.history_hashes.of(&self.name);
        let is_same =
            self.history_hash.replace(hash).map_or(self.settings_hash == plant.settings_hash, |it| it == hash);
        self.has_outdated_history = !is_same && self.newest.is_some();
    }
}
