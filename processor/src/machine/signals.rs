//! The signals that a machine has sent, and those of them whose names are probably slips.

use wearline_schemas::Notice;
use wearline_schemas::plant::matches;

use super::Machine;
use crate::plant::Plant;
use crate::signals::{Period, SeenSignal};

impl Machine {
    /// Every parameter that it has sent a reading of, sorted by element and parameter.
    pub fn signals<'a>(&'a self, plant: &'a Plant) -> impl Iterator<Item = SeenSignal<'a>> {
        self.series.all.iter().map(move |series| SeenSignal {
            names: [&self.name, &series.element, &series.parameter],
            // A parameter that the settings no longer describe keeps its tracker, hidden.
            is_described: series.as_condition.is_some()
                || series.tracker.as_ref().is_some_and(|tracker| {
                    !tracker.spec.is_hidden || plant.spec(&self.name, &series.element, &series.parameter).is_some()
                }),
            last_time: series.timestamps.newest(),
        })
    }

    /// Its present `near_miss` notices. They never pass through [`Outputs`](super::Outputs), because a sibling that
    /// arrives a moment later can show that a name was no slip.
    pub fn near_misses(&self) -> impl Iterator<Item = &Notice> {
        self.near_misses_in(Period::Present)
    }

    /// Like [`Machine::near_misses`], with the slips that the sender has since put right.
    pub fn all_near_misses(&self) -> impl Iterator<Item = &Notice> {
        self.near_misses_in(Period::WholeHistory)
    }

    fn near_misses_in(&self, period: Period) -> impl Iterator<Item = &Notice> {
        self.near_misses.notices(period, |[element, parameter], are_patterns| {
            if !are_patterns {
                return self.series.all[self.series.search(element, parameter).ok()?].timestamps.newest();
            }
            let all = self.series.all.iter();
            let matching = all.filter(|each| matches(parameter, &each.parameter) && matches(element, &each.element));
            matching.filter_map(|series| series.timestamps.newest()).max()
        })
    }
}
