//! The order in which things happen to a machine.
//!
//! The first event past the end of a window closes it, before that event counts: the alerts are judged and a
//! projection is published. A tick does the same without an event. Judging changes nothing but the alerts, so the
//! figures do not depend on where ticks fall.

mod events;
mod survey;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use wearline_schemas::detail::MachineDetail;
use wearline_schemas::{Event, Output, Projection, Span, Tick, Time};

use crate::Verdict;
use survey::IndexLives;
pub(crate) use survey::final_failure;

use crate::alerts::{Book, Court};
use crate::plant::{Plant, Profile};
use crate::seen::{Marks, mark};
use crate::series::SeriesList;
use crate::time::Usage;
use crate::timeline::Timeline;
use crate::wear::{Outlook, Surroundings};
use crate::{Name, detail, projection};

/// What events and ticks have caused, in order.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    pub items: Vec<Output>,
    /// Without them, the alerts are the same.
    pub with_projections: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Machine {
    pub(crate) name: String,
    /// Of the settings under which it last ran.
    plant_mark: u64,
    newest: Option<Time>,
    /// The end of the newest event's window.
    window_end: Time,
    /// Something has changed since the alerts were last judged.
    is_unjudged: bool,
    /// It has sent more than readings that the settings do not describe.
    is_described: bool,
    /// The hash of the last published projection's id.
    published: u64,
    ids: Marks,
    /// `[limits] parameters` bounds it.
    elements: BTreeSet<Name>,
    pub(crate) series: SeriesList,
    index_lives: IndexLives,
    pub(crate) timeline: Timeline,
    pub(crate) usage: Usage,
    alerts: Book,
    #[serde(skip)]
    pub(crate) profile: Profile,
}

impl Machine {
    pub fn new(name: &str, plant: &Plant) -> Machine {
        Machine {
            name: name.to_owned(),
            plant_mark: plant.mark,
            newest: None,
            window_end: Time::MIN,
            is_unjudged: false,
            is_described: false,
            published: 0,
            ids: Marks::default(),
            elements: BTreeSet::new(),
            series: SeriesList::default(),
            index_lives: IndexLives::default(),
            timeline: Timeline::default(),
            usage: Usage::default(),
            alerts: Book::default(),
            profile: plant.profile(name),
        }
    }

    /// Restores what is not saved.
    pub(crate) fn bind(&mut self, plant: &Plant) {
        self.profile = plant.profile(&self.name);
        self.timeline.read_again(&self.profile);
        (0..self.series.all.len()).for_each(|at| self.describe_series(at, plant));
        if let Some(newest) = self.newest.filter(|_| self.plant_mark != plant.mark) {
            self.window_end = newest.floor(self.profile.window) + self.profile.window;
            self.is_unjudged = true;
        }
        self.plant_mark = plant.mark;
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The time of its newest event, which for a stop is the start.
    pub fn newest(&self) -> Time {
        self.newest.unwrap_or(Time::MIN)
    }

    /// Whether a tick now would close a window or publish.
    pub fn needs_flush(&self) -> bool {
        self.is_unjudged
    }

    /// False for a machine that has sent only readings which the settings do not describe.
    pub fn has_projection(&self) -> bool {
        self.is_described || self.profile.silent_after.is_some() || self.alerts.open().next().is_some()
    }

    /// The quiet after which a tick would raise an alert that is not open yet.
    pub fn silent_after(&self) -> Option<Span> {
        self.silent_at().filter(|_| !self.alerts.is_silent()).map(|time| time - self.newest())
    }

    /// Starts loading what its next reading will likely need.
    #[inline]
    pub fn prefetch(&self) {
        self.series.prefetch_follower();
    }

    pub fn apply(&mut self, plant: &Plant, event: &Event, out: &mut Outputs) -> Verdict {
        let verdict = self.take(plant, event, out).unwrap_or_else(Verdict::Refused);
        if self.alerts.has_news {
            self.publish(plant, None, out);
        }
        verdict
    }

    /// Closes the open window and raises `silent`. It moves no clock, and is void if an event has overtaken it.
    pub fn tick(&mut self, plant: &Plant, tick: &Tick, out: &mut Outputs) {
        if self.newest != Some(tick.after) {
            return;
        }
        self.close_window(plant, out);
        if let Some(time) = self.silent_at().filter(|time| tick.after + tick.quiet >= *time) {
            self.court(plant, out).raise_silent(tick.after, time);
        }
        if self.alerts.has_news {
            self.publish(plant, None, out);
        }
    }

    pub fn projection(&mut self, plant: &Plant) -> Projection {
        let outlooks = self.survey(plant);
        self.project(plant, outlooks)
    }

    pub fn detail(&mut self, plant: &Plant) -> MachineDetail {
        let outlooks = self.survey(plant);
        detail::detail(&outlooks, &self.series, &Surroundings::new(&mut self.timeline, &self.usage, &self.profile))
    }

    /// Moves the machine's time to an event's, before the event counts.
    #[inline]
    fn pass_time(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        if Some(time) > self.newest {
            if time >= self.window_end {
                self.close_window(plant, out);
                self.window_end = time.floor(self.profile.window) + self.profile.window;
            }
            if self.profile.silent_after.is_some() || self.alerts.is_silent() {
                self.break_silence(plant, time, out);
            }
            self.newest = Some(time);
        }
        self.timeline.reach(time, &self.profile);
    }

    /// A gap in the log tells of a silence as well as a tick does.
    fn break_silence(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        let newest = self.newest();
        let may_be_gap = self.profile.silent_after.is_some_and(|quiet| time - newest > quiet);
        if let Some(silent_at) = may_be_gap.then(|| self.silent_at()).flatten().filter(|silent_at| time > *silent_at) {
            self.close_window(plant, out);
            self.court(plant, out).raise_silent(newest, silent_at);
        }
        if self.alerts.is_silent() {
            self.court(plant, out).clear_silent(newest, time);
        }
    }

    /// Only working time counts towards a silence.
    fn silent_at(&self) -> Option<Time> {
        Some(self.profile.calendar.after(self.newest?, self.profile.silent_after?))
    }

    fn close_window(&mut self, plant: &Plant, out: &mut Outputs) {
        if self.is_unjudged {
            let outlooks = self.judge(plant, None, out);
            self.publish(plant, Some(outlooks), out);
        }
    }

    /// `work` is the time of the maintenance that calls for this, if any.
    fn judge(&mut self, plant: &Plant, work: Option<Time>, out: &mut Outputs) -> Vec<Outlook> {
        self.is_unjudged = false;
        self.series.all.iter_mut().for_each(|series| series.is_unjudged = false);
        if self.profile.is_recording {
            return Vec::new();
        }
        let (outlooks, time) = (self.survey(plant), work.unwrap_or(self.newest()));
        let around = Surroundings::new(&mut self.timeline, &self.usage, &self.profile);
        let mut court = Court { book: &mut self.alerts, machine: &self.name, plant, out: &mut out.items };
        court.judge_all(&outlooks, &self.series, &around, time, work.is_some());
        outlooks
    }

    fn judge_intensity(&mut self, plant: &Plant, time: Time, out: &mut Outputs) {
        let around = Surroundings::new(&mut self.timeline, &self.usage, &self.profile);
        Court { book: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .judge_intensity(&around, time);
    }

    fn court<'a>(&'a mut self, plant: &'a Plant, out: &'a mut Outputs) -> Court<'a> {
        Court { book: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
    }

    /// A projection equal to the last is not published again.
    fn publish(&mut self, plant: &Plant, outlooks: Option<Vec<Outlook>>, out: &mut Outputs) {
        self.alerts.has_news = false;
        if !out.with_projections || !self.has_projection() {
            return;
        }
        let outlooks = outlooks.unwrap_or_else(|| self.survey(plant));
        let projection = self.project(plant, outlooks);
        let published = mark(&[projection.id.as_bytes()]);
        if std::mem::replace(&mut self.published, published) != published {
            out.items.push(Output::Projection(Box::new(projection)));
        }
    }

    fn project(&mut self, plant: &Plant, outlooks: Vec<Outlook>) -> Projection {
        let around = Surroundings::new(&mut self.timeline, &self.usage, &self.profile);
        projection::project(&self.name, outlooks, &self.alerts, self.usage.total(), plant, &around)
    }
}
