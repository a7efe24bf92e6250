//! The data for a machine's charts, taken from its state.

use wearline_schemas::detail::{Cause, ForecastStep, IntensityCurve, MachineDetail, StopSpan, WearCurve, Work};
use wearline_schemas::plant::{Level, Nominal};
use wearline_schemas::{MachineState, StopKind};

use crate::context::MachineContext;
use crate::name::Name;
use crate::series::SeriesList;
use crate::timeline::{EntryKind, FailureHistory, TimelineEntry, add_cause};
use crate::wear::Assessment;

const FORECAST_STEPS: u32 = 12;

pub(crate) fn detail(assessments: &[Assessment], series: &SeriesList, context: &MachineContext) -> MachineDetail {
    let timeline = context.clocks.timeline;
    let statistics = &timeline.present().statistics;
    let failed = statistics.elements.iter().filter(|(_, history)| history.failures > 0);
    let statistics =
        [(None, &statistics.machine)].into_iter().chain(failed.map(|(name, history)| (Some(name), history)));
    let work = |entry: &TimelineEntry| match entry.kind {
        EntryKind::Work(action) => Some(Work { time: entry.time, action, element: text(&entry.element) }),
        _ => None,
    };
    MachineDetail {
        curves: assessments.iter().map(|assessment| wear_curve(assessment, series, context)).collect(),
        intensity: statistics.map(|(element, history)| intensity_curve(element, history)).collect(),
        stops: stops(context),
        causes: causes(context),
        maintenance: timeline.entries().iter().filter_map(work).collect(),
    }
}

fn wear_curve(assessment: &Assessment, series: &SeriesList, context: &MachineContext) -> WearCurve {
    let settings = &assessment.spec.settings;
    let found = series.search(&assessment.element, &assessment.figures.parameter).ok();
    let past = found.and_then(|at| series.all[at].tracker.as_ref()?.former_path(context));
    let paths = || past.iter().chain(&assessment.path);
    let mut replacements: Vec<_> = paths().filter_map(|path| path.start).chain(assessment.figures.life_start).collect();
    replacements.dedup();
    let levels = |level: Option<Level>| level.map_or_else(Vec::new, |level| level.values().to_vec());
    WearCurve {
        element: assessment.element.to_string(),
        parameter: assessment.figures.parameter.clone(),
        unit: settings.unit.clone(),
        nominal: if let Nominal::Value(value) = settings.nominal {
            Some(value)
        } else {
            assessment.thresholds.map(|thresholds| thresholds.nominal)
        },
        maintain_at: levels(settings.maintain_at),
        limit: levels(settings.limit),
        points: paths().flat_map(|path| &path.samples).map(|sample| (sample.time, sample.value)).collect(),
        replacements,
        forecast: forecast(assessment, context).unwrap_or_default(),
    }
}

fn forecast(assessment: &Assessment, context: &MachineContext) -> Option<Vec<ForecastStep>> {
    let (thresholds, last) = (assessment.thresholds?, assessment.path.as_ref()?.last());
    let from = thresholds.wear(last.value);
    let steps = (1..=FORECAST_STEPS).map(|step| from + (1.0 - from) * f64::from(step) / f64::from(FORECAST_STEPS));
    let mut levels: Vec<f64> =
        steps.chain([thresholds.wear(thresholds.maintain_at)]).filter(|level| *level > from).collect();
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    let dates = assessment.figures.due.and_then(|_| assessment.dates_of(&levels, &context.clocks))?;
    let step = |(level, [due, earliest, latest]): (f64, [Option<_>; 3])| {
        Some(ForecastStep {
            value: thresholds.value(level),
            due: due.filter(|due| *due > last.time)?,
            earliest,
            latest,
        })
    };
    let present =
        ForecastStep { value: last.value, due: last.time, earliest: Some(last.time), latest: Some(last.time) };
    let steps: Vec<_> = [present].into_iter().chain(levels.into_iter().zip(dates).filter_map(step)).collect();
    (steps.len() > 1).then_some(steps)
}

fn intensity_curve(element: Option<&Name>, history: &FailureHistory) -> IntensityCurve {
    let earlier = history.failures - history.recent.len() as u64;
    let numbered = history.recent.iter().zip(earlier + 1..).filter(|((_, operating), _)| operating.hours() > 0.0);
    let chart = history.intensity.chart();
    IntensityCurve {
        element: element.map(|name| name.to_string()),
        points: numbered.map(|((time, operating), count)| (*time, count as f64 / operating.hours())).collect(),
        mean: chart.mean,
        ucl: chart.ucl,
    }
}

fn stops(context: &MachineContext) -> Vec<StopSpan> {
    let timeline = context.clocks.timeline;
    let failures = timeline.outages(context.profile).into_iter().filter(|(outage, _)| outage.counted);
    let failures = failures.map(|(outage, is_over)| StopSpan {
        start: outage.start,
        end: is_over.then_some(outage.end),
        kind: StopKind::Failure,
        element: text(&outage.element),
        reason: text(&outage.reason),
    });
    let mut stops: Vec<StopSpan> = failures.chain(planned_and_idle_stops(timeline.entries())).collect();
    stops.sort_by_key(|stop| stop.start);
    stops
}

/// The planned and idle stops, whether they were sent as stops or as states.
pub(crate) fn planned_and_idle_stops(entries: &[TimelineEntry]) -> Vec<StopSpan> {
    let mut stops: Vec<StopSpan> = Vec::new();
    let mut open: Vec<(usize, &TimelineEntry)> = Vec::new();
    for entry in entries {
        let ends = |began: &TimelineEntry| match (began.kind, entry.kind) {
            (EntryKind::State(_), EntryKind::State(_)) if !entry.may_end(began.signal) => false,
            (EntryKind::State(_), EntryKind::State(state)) => {
                state != MachineState::Running && state != MachineState::Fault && began.kind != entry.kind
                    || entry.resumes(&began.element)
            }
            _ => entry.resumes(&began.element) || (began.kind == entry.kind && entry.time > began.time),
        };
        open.extract_if(.., |(_, began)| ends(began)).for_each(|(at, _)| stops[at].end = Some(entry.time));
        let kind = match entry.kind {
            EntryKind::State(_) if open.iter().any(|(_, began)| began.kind == entry.kind) => continue,
            EntryKind::State(MachineState::Planned) | EntryKind::Stop(StopKind::Planned) => StopKind::Planned,
            EntryKind::State(MachineState::Idle | MachineState::Off) | EntryKind::Stop(StopKind::Idle) => {
                StopKind::Idle
            }
            _ => continue,
        };
        // A stop that was sent both open and closed has two entries, and the closed one sorts first.
        if entry.is_open_stop() && stops.last().is_some_and(|last| (last.start, last.kind) == (entry.time, kind)) {
            continue;
        }
        if entry.end.is_none() {
            open.push((stops.len(), entry));
        }
        stops.push(StopSpan {
            start: entry.time,
            end: entry.assumed_end.or(entry.end),
            kind,
            element: text(&entry.element),
            reason: text(&entry.reason),
        });
    }
    stops
}

fn causes(context: &MachineContext) -> Vec<Cause> {
    let downtime_state = context.clocks.timeline.present();
    let mut totals = downtime_state.statistics.causes.clone();
    downtime_state.outage.iter().for_each(|outage| add_cause(&mut totals, outage));
    let mut causes: Vec<Cause> = totals
        .iter()
        .map(|((element, reason), (failures, downtime))| Cause {
            element: text(element),
            reason: text(reason),
            failures: *failures,
            downtime_hours: downtime.hours(),
        })
        .collect();
    causes.sort_by(|one, other| {
        other.downtime_hours.total_cmp(&one.downtime_hours).then(other.failures.cmp(&one.failures))
    });
    causes
}

pub(crate) fn text(name: &Option<Name>) -> Option<String> {
    name.as_deref().map(str::to_owned)
}
