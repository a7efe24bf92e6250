//! A machine's whole history, read exactly as a live machine reads it, for learning and planning.

use wearline_models::wear::{IndexRow, Key, Point};
use wearline_schemas::detail::StopSpan;
use wearline_schemas::plant::Clock;
use wearline_schemas::{Action, Event, Time};

use crate::detail::{rests, text};
use crate::machine::final_failure;
use crate::plant::Spec;
use crate::series::{Series, members};
use crate::timeline::{Entry, Kind, Outage};
use crate::wear::{Path, Surroundings, points};
use crate::{Machine, Outputs, Plant, Verdict};

/// Its memory grows with the history, and it forecasts nothing.
pub struct Recorder(Machine);

/// Every list is oldest first, with the lives grouped by element and parameter.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub machine: String,
    pub start: Time,
    pub end: Time,
    pub operating_hours: f64,
    pub failures: Vec<RecordedFailure>,
    /// Planned and idle stops.
    pub rests: Vec<StopSpan>,
    pub work: Vec<RecordedWork>,
    pub lives: Vec<RecordedLife>,
}

#[derive(Clone, Debug)]
pub struct RecordedFailure {
    pub start: Time,
    /// `None` if it is not over, or its end was lost.
    pub end: Option<Time>,
    /// The machine's, at its start.
    pub operating_hours: f64,
    pub downtime_hours: f64,
    pub element: Option<String>,
}

#[derive(Clone, Debug)]
pub struct RecordedWork {
    pub time: Time,
    pub operating_hours: f64,
    pub action: Action,
    pub element: Option<String>,
}

/// One life of a parameter that has levels, or of an index.
#[derive(Clone, Debug)]
pub struct RecordedLife {
    /// The entry of the settings that describes it.
    pub key: Key,
    pub element: String,
    pub parameter: String,
    pub is_index: bool,
    pub clock: Clock,
    /// Where age is 0: the replacement if `start_known`, and otherwise the first reading.
    pub start: Time,
    pub start_known: bool,
    /// The replacement that ended it, entered or inferred.
    pub end: Option<Time>,
    /// The time and the age of the failure that ended it: one of this element, or of none.
    pub failure: Option<(Time, f64)>,
    /// The values at which wear is 0 and 1, on the side that it moved towards.
    pub nominal: f64,
    pub limit: f64,
    /// The wear at `maintain_at`.
    pub level: f64,
    /// The mean time of each window, without spikes. Only past 16,384 of them are neighbours merged.
    pub times: Vec<Time>,
    /// One for each time. An index that has no weights yet has none.
    pub points: Vec<Point>,
    /// One for each time, for an index.
    pub rows: Vec<IndexRow>,
}

impl Recorder {
    pub fn new(name: &str, plant: &Plant) -> Recorder {
        let mut machine = Machine::new(name, plant);
        machine.profile.is_recording = true;
        Recorder(machine)
    }

    pub fn apply(&mut self, plant: &Plant, event: &Event) -> Verdict {
        self.0.apply(plant, event, &mut Outputs::default())
    }

    pub fn finish(self, plant: &Plant) -> Recording {
        let Machine { name, mut timeline, usage, profile, series, .. } = self.0;
        let around = Surroundings::new(&mut timeline, &usage, &profile);
        let (timeline, outages) = (around.clocks.timeline, around.clocks.timeline.outages(&profile));
        let failure = |(outage, is_over): &(Outage, bool)| RecordedFailure {
            start: outage.start,
            end: (*is_over && !outage.end_was_lost).then_some(outage.end),
            operating_hours: outage.operating.hours(),
            downtime_hours: outage.downtime.hours(),
            element: text(&outage.element),
        };
        let work = |entry: &Entry| {
            let Kind::Work(action) = entry.kind else { return None };
            let operating_hours = around.clocks.read(Clock::Operating, entry.time);
            Some(RecordedWork { time: entry.time, operating_hours, action, element: text(&entry.element) })
        };
        let lives = |series| Lives { series, outages: &outages, around: &around }.all(&name, plant);
        Recording {
            start: timeline.origin(),
            end: timeline.now(),
            operating_hours: timeline.present().operating.hours(),
            failures: outages.iter().filter(|(outage, _)| outage.counted).map(failure).collect(),
            rests: rests(timeline.entries()),
            work: timeline.entries().iter().filter_map(work).collect(),
            lives: series.by_element().flat_map(lives).collect(),
            machine: name,
        }
    }
}

/// The lives of one element.
struct Lives<'a> {
    series: &'a [Series],
    outages: &'a [(Outage, bool)],
    around: &'a Surroundings<'a>,
}

impl Lives<'_> {
    fn all(&self, machine: &str, plant: &Plant) -> Vec<RecordedLife> {
        let of = |series: &Series| series.track.as_ref().map(|track| track.all_paths(self.around)).unwrap_or_default();
        let paths: Vec<Vec<(Path, Option<Time>)>> = self.series.iter().map(of).collect();
        let mut lives = Vec::new();
        for (series, paths) in self.series.iter().zip(&paths) {
            let Some(track) = series.track.as_ref() else { continue };
            lives.extend(paths.iter().filter_map(|(path, end)| self.life(&track.spec, &series.parameter, path, *end)));
        }
        for index in plant.indexes_of(machine, &self.series[0].element) {
            let leader = self.series.iter().position(|series| *series.parameter == *index.parameters[0]);
            for (leading, end) in leader.iter().flat_map(|at| &paths[*at]) {
                let alongside = |at: usize| {
                    paths[at].iter().map(|(path, _)| path).rfind(|path| path.start <= Some(leading.last().time))
                };
                let Some(members) = members(index, self.series, alongside) else { continue };
                let (blended, times) = (members.path(index), members.times());
                let Some(mut life) =
                    self.life(&index.spec, &index.spec.settings.name, blended.as_ref().unwrap_or(leading), *end)
                else {
                    continue;
                };
                let age =
                    |time| self.around.clocks.read(life.clock, time) - self.around.clocks.read(life.clock, life.start);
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

    fn life(&self, spec: &Spec, parameter: &str, path: &Path, end: Option<Time>) -> Option<RecordedLife> {
        let (settings, clocks, element) = (&spec.settings, &self.around.clocks, &self.series[0].element);
        let gauge = path.gauge(settings).filter(|gauge| gauge.measures_wear())?;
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
            failure: final_failure(self.outages, element, path, end).map(|time| (time, age(time))),
            nominal: gauge.nominal,
            limit: gauge.limit,
            level: gauge.wear(gauge.maintain_at),
            times: path.samples.iter().map(|sample| sample.time).collect(),
            points: points(path, settings, &gauge, clocks),
            rows: Vec::new(),
        })
    }
}
