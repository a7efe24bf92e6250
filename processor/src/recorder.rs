//! A machine's whole history, read exactly as a live machine reads it, for learning and planning.

use wearline_models::wear::{IndexRow, Key, Point};
use wearline_schemas::detail::StopSpan;
use wearline_schemas::plant::Clock;
use wearline_schemas::{Action, Event, Notice, Span, Time};

use crate::context::MachineContext;
use crate::detail::{planned_and_idle_stops, text};
use crate::machine::{ElementFailures, Machine, Outputs};
use crate::plant::{ParameterSpec, Plant};
use crate::series::{Series, members};
use crate::timeline::{EntryKind, Outage, TimelineEntry};
use crate::verdict::Verdict;
use crate::wear::{DegradationPath, LoadedLife, points};

/// Collects one machine's whole history. Its memory grows with the history, and it makes no forecasts.
pub struct Recorder(Machine, Outputs);

/// A machine's history. Every list is oldest first.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    /// The machine's name.
    pub machine: String,
    /// The time of its first event.
    pub start: Time,
    /// The time of its newest event, or the end of a failure that lasted longer.
    pub end: Time,
    /// The time that it ran between `start` and `end`.
    pub operating_hours: f64,
    /// The growth of its usage counter in that time.
    pub usage: f64,
    /// Without micro-stops. Overlapping stops are merged into one.
    pub failures: Vec<RecordedFailure>,
    /// Planned and idle stops.
    pub planned_and_idle_stops: Vec<StopSpan>,
    /// Every maintenance event, including inspections.
    pub work: Vec<RecordedWork>,
    /// Grouped by element and parameter.
    pub lives: Vec<RecordedLife>,
}

/// One failure, after overlapping and nearby stops are merged.
#[derive(Clone, Debug)]
pub struct RecordedFailure {
    /// The start of its first stop.
    pub start: Time,
    /// `None` if it is not over, or its end was lost.
    pub end: Option<Time>,
    /// The machine's operating time at `start`.
    pub operating_hours: f64,
    /// The machine's usage at `start`.
    pub usage: f64,
    /// The working time that it cost.
    pub downtime_hours: f64,
    /// The first element that one of its stops named.
    pub element: Option<String>,
}

/// One maintenance event.
#[derive(Clone, Debug)]
pub struct RecordedWork {
    /// When the work was done.
    pub time: Time,
    /// The machine's operating time at `time`.
    pub operating_hours: f64,
    /// The machine's usage at `time`.
    pub usage: f64,
    /// The kind of work.
    pub action: Action,
    /// `None` for work on the whole machine.
    pub element: Option<String>,
}

/// One life of a parameter that has levels, or of an index.
#[derive(Clone, Debug)]
pub struct RecordedLife {
    /// The entry of the settings that describes it.
    pub key: Key,
    /// The element's own name, where `key` may hold a pattern.
    pub element: String,
    /// The name of the parameter or index.
    pub parameter: String,
    /// Whether `parameter` names an index.
    pub is_index: bool,
    /// The clock on which ages are measured.
    pub clock: Clock,
    /// Where age is 0: the replacement if `start_known`, and otherwise the first reading.
    pub start: Time,
    /// Whether the life began with a replacement, entered or inferred.
    pub start_known: bool,
    /// The replacement that ended it, entered or inferred.
    pub end: Option<Time>,
    /// The time and the age of the failure that ended it: one of this element or of none, after which the part
    /// did not go on wearing.
    pub failure: Option<(Time, f64)>,
    /// The value at which wear is 0.
    pub nominal: f64,
    /// The value at which wear is 1. Of two limits, the one that the readings moved towards.
    pub limit: f64,
    /// The wear at `maintain_at`.
    pub level: f64,
    /// The mean time of each window, without spikes. Above 16,384 windows, neighbours are merged.
    pub times: Vec<Time>,
    /// The age and wear at each of `times`. Empty for an index that has no weights yet.
    pub points: Vec<Point>,
    /// For an index, its inputs at each of `times`. Empty for a parameter.
    pub rows: Vec<IndexRow>,
}

/// The windows of one parameter that has conditions.
#[derive(Clone, Debug)]
pub struct RecordedLoads {
    /// The entry of the settings that names the conditions.
    pub key: Key,
    /// The parameter that follows them.
    pub parameter: String,
    /// As in the settings.
    pub conditions: Vec<String>,
    /// Work on the element ends one and begins the next.
    pub lives: Vec<LoadedLife>,
}

impl Recorder {
    /// A recorder with no history. Later calls must pass the same `plant`.
    pub fn new(name: &str, plant: &Plant) -> Recorder {
        let mut machine = Machine::new(name, plant);
        machine.profile.is_recording = true;
        Recorder(machine, Outputs::default())
    }

    /// Records one event, with the deduplication and limits of a live machine. Readings of what is retired are left out.
    pub fn apply(&mut self, plant: &Plant, event: &Event) -> Verdict {
        self.1.items.clear();
        if let Some(notice) = self.0.stray_reading(event, plant) {
            if !self.1.notices.contains(&notice) {
                self.1.notices.push(notice);
            }
            return Verdict::New;
        }
        self.0.apply(plant, event, &mut self.1)
    }

    /// Removes the notices that the events have raised.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.1.notices)
    }

    /// The `near_miss` notices of all the events so far, which [`Recorder::take_notices`] does not give.
    pub fn near_misses(&self) -> Vec<Notice> {
        self.0.all_near_misses().cloned().collect()
    }

    /// Ends the recording, and keeps only what shows the effect of load.
    pub fn loaded_lives(self) -> Vec<RecordedLoads> {
        let of = |series: Series| {
            let follower = series.tracker?.follower?;
            let (key, conditions) = (follower.spec.key.clone(), follower.spec.names.clone());
            Some(RecordedLoads { key, parameter: series.parameter.into(), conditions, lives: follower.recorded })
        };
        self.0.series.all.into_iter().filter_map(of).collect()
    }

    /// Ends the recording. The present lives are included, with no `end`.
    pub fn finish(mut self, plant: &Plant) -> Recording {
        self.0.update_loads();
        let Machine { name, mut timeline, usage, profile, series, .. } = self.0;
        let context = MachineContext::new(&mut timeline, &usage, &profile);
        let (timeline, outages) = (context.clocks.timeline, context.clocks.timeline.outages(&profile));
        let failure = |(outage, is_over): &(Outage, bool)| RecordedFailure {
            start: outage.start,
            end: (*is_over && !outage.end_was_lost).then_some(outage.end),
            operating_hours: outage.operating.hours(),
            usage: context.clocks.read(Clock::Usage, outage.start),
            downtime_hours: outage.downtime.hours(),
            element: text(&outage.element),
        };
        let work = |entry: &TimelineEntry| {
            let EntryKind::Work(action) = entry.kind else { return None };
            let time = time_of_work(entry, &outages);
            let operating_hours = context.clocks.read(Clock::Operating, time);
            let usage = context.clocks.read(Clock::Usage, time);
            Some(RecordedWork { time, operating_hours, usage, action, element: text(&entry.element) })
        };
        let mut work: Vec<_> = timeline.entries().iter().filter_map(work).collect();
        work.sort_by_key(|each| each.time);
        let lives = |series| ElementLives { series, outages: &outages, context: &context }.all(&name, plant);
        Recording {
            start: timeline.origin(),
            end: timeline.now(),
            operating_hours: timeline.present().operating.hours(),
            usage: context.clocks.read(Clock::Usage, timeline.now()),
            failures: outages.iter().filter(|(outage, _)| outage.counted).map(failure).collect(),
            planned_and_idle_stops: planned_and_idle_stops(timeline.entries()),
            work,
            lives: series.by_element().flat_map(lives).collect(),
            machine: name,
        }
    }
}

/// Work of which only the date is known follows that day's failure of its element, which is what called for it.
fn time_of_work(work: &TimelineEntry, outages: &[(Outage, bool)]) -> Time {
    let later = &outages[outages.partition_point(|(outage, _)| outage.start < work.time)..];
    let day_end = work.time + Span::from_days(1);
    let same_day =
        later.iter().map(|(outage, _)| outage).take_while(|it| work.date_only.is_some() && it.start < day_end);
    let concerns =
        |outage: &&Outage| outage.element.is_none() || work.element.is_none() || outage.element == work.element;
    same_day.filter(concerns).last().map_or(work.time, |outage| outage.start)
}

/// The lives of one element.
struct ElementLives<'a> {
    series: &'a [Series],
    outages: &'a [(Outage, bool)],
    context: &'a MachineContext<'a>,
}

impl ElementLives<'_> {
    fn all(&self, machine: &str, plant: &Plant) -> Vec<RecordedLife> {
        let of = |series: &Series| {
            series.tracker.as_ref().map(|tracker| tracker.all_paths(self.context)).unwrap_or_default()
        };
        let paths: Vec<Vec<(DegradationPath, Option<Time>)>> = self.series.iter().map(of).collect();
        let failures_in = |paths: &[(DegradationPath, Option<Time>)]| {
            let lives = paths.iter().map(|(path, _)| path);
            ElementFailures::new(self.outages, &self.series[0].element, lives, &self.context.clocks)
        };
        let mut lives = Vec::new();
        for (series, paths) in self.series.iter().zip(&paths) {
            let Some(tracker) = series.tracker.as_ref() else { continue };
            let failures = failures_in(paths);
            lives.extend(
                paths
                    .iter()
                    .filter_map(|(path, end)| self.life(&tracker.spec, &series.parameter, path, *end, &failures)),
            );
        }
        for index in plant.indexes_of(machine, &self.series[0].element) {
            let leader = self.series.iter().position(|series| *series.parameter == *index.parameters[0]);
            let Some(leader) = leader else { continue };
            let failures = failures_in(&paths[leader]);
            for (leading, end) in &paths[leader] {
                let alongside = |at: usize| {
                    paths[at].iter().map(|(path, _)| path).rfind(|path| path.start <= Some(leading.last().time))
                };
                let Some(members) = members(index, self.series, alongside) else { continue };
                let (blended, times) = (members.path(index), members.times());
                let Some(mut life) = self.life(
                    &index.spec,
                    &index.spec.settings.name,
                    blended.as_ref().unwrap_or(leading),
                    *end,
                    &failures,
                ) else {
                    continue;
                };
                let age = |time| {
                    self.context.clocks.read(life.clock, time) - self.context.clocks.read(life.clock, life.start)
                };
                life.rows = times
                    .iter()
                    .map(|(time, _)| IndexRow { age: age(*time).max(0.0), inputs: members.inputs_at(*time) })
                    .collect();
                life.times = times.into_iter().map(|(time, _)| time).collect();
                life.points.retain(|_| blended.is_some());
                lives.push(RecordedLife { is_index: true, ..life });
            }
        }
        lives
    }

    fn life(
        &self,
        spec: &ParameterSpec,
        parameter: &str,
        path: &DegradationPath,
        end: Option<Time>,
        failures: &ElementFailures,
    ) -> Option<RecordedLife> {
        let (settings, clocks, element) = (&spec.settings, &self.context.clocks, &self.series[0].element);
        let thresholds = path.thresholds(settings).filter(|thresholds| thresholds.measures_wear())?;
        let age = |time| clocks.read(settings.clock, time) - clocks.read(settings.clock, path.origin());
        Some(RecordedLife {
            key: spec.key(),
            element: element.to_string(),
            parameter: parameter.to_owned(),
            is_index: false,
            clock: settings.clock,
            start: path.origin(),
            start_known: path.start.is_some(),
            end,
            failure: failures.final_failure(path, end).map(|time| (time, age(time))),
            nominal: thresholds.nominal,
            limit: thresholds.limit,
            level: thresholds.wear(thresholds.maintain_at),
            times: path.wear_samples().iter().map(|sample| sample.time).collect(),
            points: points(path, settings, &thresholds, clocks),
            rows: Vec::new(),
        })
    }
}
