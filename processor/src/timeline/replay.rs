//! Incremental replay of the tail: a new entry costs only as much as the entries after it.

use wearline_schemas::Time;

use super::downtime_state::DowntimeState;
use super::entry::{StopOutcome, TimelineEntry, stop_outcome};
use super::statistics::Outage;
use crate::plant::MachineProfile;
use crate::time::CurvePoint;

/// Corrections mostly concern the latest entries, so a snapshot is kept this many entries before the end.
const SNAPSHOT_DISTANCE: usize = 24;

/// A cache that is rebuilt from the tail, and never saved.
#[derive(Clone, Debug, Default)]
pub(super) struct TailReplay {
    end: ReplayPosition,
    snapshot: Option<Box<ReplayPosition>>,
    /// The state at `end`, advanced to the present.
    pub present: DowntimeState,
    pub points: Vec<CurvePoint>,
    /// How many entries it has replayed.
    pub steps: u64,
}

#[derive(Clone, Debug, Default)]
struct ReplayPosition {
    downtime_state: DowntimeState,
    entries: usize,
    points: usize,
    /// How many entries were read to decide the outcomes of open stops.
    looked_ahead: usize,
}

impl ReplayPosition {
    fn step(
        &mut self,
        tail: &[TimelineEntry],
        profile: &MachineProfile,
        points: &mut Vec<CurvePoint>,
    ) -> Option<Outage> {
        let entry = &tail[self.entries];
        let has_unknown_length = entry.is_date_only_stop() && entry.is_failure();
        let (stop_outcome, looked) = if entry.is_open_stop() && !has_unknown_length {
            stop_outcome(tail, self.entries, profile.open_stop)
        } else if entry.assumed_end == Some(entry.time) {
            (StopOutcome::Lost, 0)
        } else {
            (StopOutcome::Ongoing, 0)
        };
        self.downtime_state.advance(entry.time, profile, points);
        self.entries += 1;
        self.points = points.len();
        self.looked_ahead = self.looked_ahead.max(looked);
        if entry.is_date_only_stop() {
            let neighbours = (&tail[..self.entries - 1], &tail[self.entries..]);
            return self.downtime_state.apply_date_only(&entry.believed(), neighbours, stop_outcome, profile);
        }
        self.downtime_state.apply(&entry.believed(), stop_outcome, profile)
    }
}

impl TailReplay {
    pub(super) fn new(
        downtime_state: DowntimeState,
        points: &[CurvePoint],
        tail: &[TimelineEntry],
        profile: &MachineProfile,
    ) -> TailReplay {
        let end = ReplayPosition { downtime_state, points: points.len(), ..ReplayPosition::default() };
        let mut replay = TailReplay { end, points: points.to_vec(), ..TailReplay::default() };
        replay.replay_rest(tail, profile);
        replay
    }

    /// Replays a tail that has changed from an index on. Returns false if that needs a full replay.
    pub(super) fn follow(&mut self, tail: &[TimelineEntry], changed_from: usize, profile: &MachineProfile) -> bool {
        let is_sure = |entry| !self.end.downtime_state.may_change_open_stop(entry, profile.open_stop);
        if changed_from < self.end.entries || !tail[self.end.entries..].iter().all(is_sure) {
            match self
                .snapshot
                .as_deref()
                .filter(|position| position.entries.max(position.looked_ahead) <= changed_from)
            {
                Some(position) => self.end = position.clone(),
                None => return false,
            }
        }
        self.replay_rest(tail, profile);
        true
    }

    fn replay_rest(&mut self, tail: &[TimelineEntry], profile: &MachineProfile) {
        // Drop this reference to the statistics, or `Arc::make_mut` would have to copy them.
        self.present.statistics = Default::default();
        self.points.truncate(self.end.points);
        while self.end.entries < tail.len() {
            if self.end.entries + SNAPSHOT_DISTANCE == tail.len() {
                self.snapshot = Some(Box::new(self.end.clone()));
            }
            self.end.step(tail, profile, &mut self.points);
            self.steps += 1;
        }
        self.present = self.end.downtime_state.clone();
        self.points.push(self.present.point());
    }

    pub(super) fn advance(&mut self, to: Time, profile: &MachineProfile) {
        self.points.pop();
        self.present.advance(to.max(self.present.known_until()), profile, &mut self.points);
        self.points.push(self.present.point());
    }

    /// Ignores shifts.
    pub(super) fn runs_at(&self, time: Time) -> bool {
        if time >= self.end.downtime_state.time {
            return self.end.downtime_state.runs_at(time);
        }
        let points = &self.points[..self.end.points];
        match points.split_at(points.partition_point(|point| point.time <= time)) {
            ([.., before], after) => after.first().unwrap_or(&self.end.downtime_state.point()).value > before.value,
            ([], _) => true,
        }
    }
}

/// The state after the first `count` entries.
pub(super) fn read(
    downtime_state: DowntimeState,
    tail: &[TimelineEntry],
    count: usize,
    profile: &MachineProfile,
    points: &mut Vec<CurvePoint>,
) -> DowntimeState {
    let mut position = ReplayPosition { downtime_state, ..ReplayPosition::default() };
    while position.entries < count {
        position.step(tail, profile, points);
    }
    position.downtime_state
}

pub(super) fn past_outages(
    downtime_state: DowntimeState,
    tail: &[TimelineEntry],
    profile: &MachineProfile,
) -> Vec<Outage> {
    let (mut position, mut points) = (ReplayPosition { downtime_state, ..ReplayPosition::default() }, Vec::new());
    tail.iter().filter_map(|_| position.step(tail, profile, &mut points)).collect()
}
