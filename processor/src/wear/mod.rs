//! From readings to a due date.
//!
//! A [`Track`] folds a parameter's readings into windows and bins, one life at a time. Its [`Path`] is that life with
//! the spikes taken out, and an index blends several paths into one. [`assess`] turns a path into figures.

mod assess;
mod bins;
mod gauge;
mod index;
mod inference;
mod life;
mod path;
mod spikes;
mod track;
mod window;

pub(crate) use assess::{Memo, Outlook, assess, ending, points, summarise};
pub(crate) use gauge::Gauge;
pub(crate) use index::Members;
pub(crate) use path::{Path, Sample};
pub(crate) use track::Track;
use wearline_schemas::{Span, Time};

use crate::plant::Profile;
use crate::time::{Clocks, Usage};
use crate::timeline::Timeline;

/// A machine's clocks and settings at its present time.
pub(crate) struct Surroundings<'a> {
    pub clocks: Clocks<'a>,
    pub profile: &'a Profile,
    pub window: Span,
}

impl<'a> Surroundings<'a> {
    pub(crate) fn new(timeline: &'a mut Timeline, usage: &'a Usage, profile: &'a Profile) -> Surroundings<'a> {
        timeline.catch_up(profile);
        Surroundings { clocks: Clocks::new(timeline, usage, &profile.calendar), profile, window: profile.window }
    }

    pub(crate) fn runs_at(&self, time: Time) -> bool {
        self.clocks.timeline.runs_at(time, self.profile)
    }
}
