//! Gives the parameters with `conditions` the load of their windows.

use wearline_schemas::Time;

use super::{Machine, Outputs};
use crate::conditions::{Load, meanings};
use crate::wear::Sample;

const LATE_WITHOUT_LOAD: &str = "late_without_load";
const MISSING_CONDITION: &str = "missing_condition";

impl Machine {
    /// Call it before anything reads or closes an open window.
    #[inline]
    pub(crate) fn update_loads(&mut self) {
        if self.has_followers {
            (0..self.series.all.len()).for_each(|at| self.update_load(at));
        }
    }

    pub(super) fn update_load(&mut self, at: usize) {
        let Some(tracker) = self.series.all[at].tracker.as_ref().filter(|tracker| tracker.follower.is_some()) else {
            return;
        };
        let Some(load) = tracker.newest_reading().map(|reading| self.load_at(at, reading.time)) else { return };
        let follower = self.series.all[at].tracker.as_mut().and_then(|tracker| tracker.follower.as_mut());
        // A window can stay open for longer than its conditions are kept.
        if let Some(follower) =
            follower.filter(|follower| load != Load::Unknown || !matches!(follower.load, Load::Known(_)))
        {
            follower.load = load;
        }
    }

    /// Call it before a reading is added. Returns the reading, which is brought to the reference load if it is late,
    /// or `None` if that cannot be done.
    pub(super) fn prepare_load(&mut self, at: usize, reading: Sample, out: &mut Outputs) -> Option<Sample> {
        let tracker = self.series.all[at].tracker.as_ref().filter(|tracker| tracker.follower.is_some());
        let Some((tracker, newest)) = tracker.and_then(|each| Some((each, each.newest_reading()?))) else {
            return Some(reading);
        };
        if tracker.is_before_open_window(reading.time) {
            let value = tracker.at_equal_load(reading.value, &self.load_at(at, reading.time));
            if value.is_none() {
                let message = format!(
                    "Late readings of {} on {} were left out of its forecast, because the load of their time is no \
                     longer known. Send history in order of time.",
                    self.series.all[at].parameter, self.series.all[at].element
                );
                self.report(LATE_WITHOUT_LOAD, Some(at), message, newest.time, out);
            }
            return Some(Sample { value: value?, ..reading });
        }
        if tracker.is_past_open_window(reading.time) {
            self.update_load(at);
            self.review_conditions(at, newest.time, out);
        }
        Some(reading)
    }

    fn load_at(&self, at: usize, time: Time) -> Load {
        let mut values = Vec::new();
        for (_, value) in self.conditions_at(at, time) {
            match value {
                None => return Load::Missing,
                Some(value) => values.push(value),
            }
        }
        values.into_iter().collect::<Option<_>>().map_or(Load::Unknown, Load::Known)
    }

    /// Each condition's name, with `None` if it has never had a reading, and `Some(None)` if it has none for the time.
    fn conditions_at(&self, at: usize, time: Time) -> impl Iterator<Item = (&str, Option<Option<f64>>)> {
        let series = &self.series.all[at];
        let follower = series.tracker.as_ref().and_then(|tracker| tracker.follower.as_ref());
        follower.into_iter().flat_map(|follower| &follower.spec.names).map(move |name| {
            let windows = meanings(name, &series.element).find_map(|(element, parameter)| {
                self.series.all[self.series.search(element, parameter).ok()?].as_condition.as_ref()
            });
            (name.as_str(), windows.map(|windows| windows.value_at(time, self.profile.window)))
        })
    }

    fn review_conditions(&mut self, at: usize, time: Time, out: &mut Outputs) {
        let series = &self.series.all[at];
        let (element, parameter) = (&series.element, &*series.parameter);
        let Some(follower) = series.tracker.as_ref().and_then(|tracker| tracker.follower.as_ref()) else { return };
        let lacking = self.conditions_at(at, time).find(|(_, value)| value.flatten().is_none());
        let message = match lacking.filter(|_| !matches!(follower.load, Load::Known(_))) {
            Some((name, None)) => format!(
                "{parameter} on {element} follows {name}, which has had no reading. Its values are taken as they are. \
                 Check the name in `conditions`, and write `element/parameter` for another element's."
            ),
            Some((name, _)) => format!(
                "{parameter} on {element} follows {name}, which has no readings for the same time. Until it has, only \
                 the limit of {parameter} is watched. Check that sensor, and that both are sent in order of time."
            ),
            None => return self.notices.set(MISSING_CONDITION, Some((element, parameter)), false, &mut out.notices),
        };
        self.notices.report(MISSING_CONDITION, Some((element, parameter)), message, None, &mut out.notices);
    }
}
