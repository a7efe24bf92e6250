//! What a machine's state remembers, shaped for drawing.

use wearline_schemas::detail::{Cause, ForecastStep, IntensityCurve, MachineDetail, StopSpan, WearCurve, Work};
use wearline_schemas::plant::{Level, Nominal};
use wearline_schemas::{MachineState, StopKind};

use crate::Name;
use crate::series::SeriesList;
use crate::timeline::{Account, Entry, Kind, add_cause};
use crate::wear::{Outlook, Surroundings};

const FORECAST_STEPS: u32 = 12;

pub(crate) fn detail(outlooks: &[Outlook], series: &SeriesList, around: &Surroundings) -> MachineDetail {
    let timeline = around.clocks.timeline;
    let accounts = &timeline.present().accounts;
    let failed = accounts.elements.iter().filter(|(_, account)| account.failures > 0);
    let accounts = [(None, &accounts.machine)].into_iter().chain(failed.map(|(name, account)| (Some(name), account)));
    let work = |entry: &Entry| match entry.kind {
        Kind::Work(action) => Some(Work { time: entry.time, action, element: text(&entry.element) }),
        _ => None,
    };
    MachineDetail {
        curves: outlooks.iter().map(|outlook| wear_curve(outlook, series, around)).collect(),
        intensity: accounts.map(|(element, account)| intensity_curve(element, account)).collect(),
        stops: stops(around),
        causes: causes(around),
        maintenance: timeline.entries().iter().filter_map(work).collect(),
    }
}

fn wear_curve(outlook: &Outlook, series: &SeriesList, around: &Surroundings) -> WearCurve {
    let settings = &outlook.spec.settings;
    let found = series.search(&outlook.element, &outlook.figures.parameter).ok();
    let past = found.and_then(|at| series.all[at].track.as_ref()?.former_path(around));
    let paths = || past.iter().chain(&outlook.path);
    let mut replacements: Vec<_> = paths().filter_map(|path| path.start).chain(outlook.figures.life_start).collect();
    replacements.dedup();
    let levels = |level: Option<Level>| level.map_or_else(Vec::new, |level| level.values().to_vec());
    WearCurve {
        element: outlook.element.to_string(),
        parameter: outlook.figures.parameter.clone(),
        unit: settings.unit.clone(),
        nominal: if let Nominal::Value(value) = settings.nominal {
            Some(value)
        } else {
            outlook.gauge.map(|gauge| gauge.nominal)
        },
        maintain_at: levels(settings.maintain_at),
        limit: levels(settings.limit),
        points: paths().flat_map(|path| &path.samples).map(|sample| (sample.time, sample.value)).collect(),
        replacements,
        forecast: forecast(outlook, around).unwrap_or_default(),
    }
}

fn forecast(outlook: &Outlook, around: &Surroundings) -> Option<Vec<ForecastStep>> {
    let (gauge, last) = (outlook.gauge?, outlook.path.as_ref()?.last());
    let from = gauge.wear(last.value);
    let steps = (1..=FORECAST_STEPS).map(|step| from + (1.0 - from) * f64::from(step) / f64::from(FORECAST_STEPS));
    let mut levels: Vec<f64> = steps.chain([gauge.wear(gauge.maintain_at)]).filter(|level| *level > from).collect();
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    let dates = outlook.figures.due.and_then(|_| outlook.dates_of(&levels, &around.clocks))?;
    let step = |(level, [due, earliest, latest]): (f64, [Option<_>; 3])| {
        Some(ForecastStep { value: gauge.value(level), due: due.filter(|due| *due > last.time)?, earliest, latest })
    };
    let present =
        ForecastStep { value: last.value, due: last.time, earliest: Some(last.time), latest: Some(last.time) };
    let steps: Vec<_> = [present].into_iter().chain(levels.into_iter().zip(dates).filter_map(step)).collect();
    (steps.len() > 1).then_some(steps)
}

fn intensity_curve(element: Option<&Name>, account: &Account) -> IntensityCurve {
    let earlier = account.failures - account.recent.len() as u64;
    let numbered = account.recent.iter().zip(earlier + 1..).filter(|((_, operating), _)| operating.hours() > 0.0);
    let chart = account.intensity.chart();
    IntensityCurve {
        element: element.map(|name| name.to_string()),
        points: numbered.map(|((time, operating), count)| (*time, count as f64 / operating.hours())).collect(),
        mean: chart.mean,
        ucl: chart.ucl,
    }
}

fn stops(around: &Surroundings) -> Vec<StopSpan> {
    let timeline = around.clocks.timeline;
    let failures = timeline.outages(around.profile).into_iter().filter(|(outage, _)| outage.counted);
    let failures = failures.map(|(outage, is_over)| StopSpan {
        start: outage.start,
        end: is_over.then_some(outage.end),
        kind: StopKind::Failure,
        element: text(&outage.element),
        reason: text(&outage.reason),
    });
    let mut stops: Vec<StopSpan> = failures.chain(rests(timeline.entries())).collect();
    stops.sort_by_key(|stop| stop.start);
    stops
}

/// The planned and idle stops, whether they were sent as stops or as states.
pub(crate) fn rests(entries: &[Entry]) -> Vec<StopSpan> {
    let mut rests: Vec<StopSpan> = Vec::new();
    let mut open: Vec<(usize, &Entry)> = Vec::new();
    for entry in entries {
        let ends = |began: &Entry| match (began.kind, entry.kind) {
            (Kind::State(_), Kind::State(state)) => {
                state != MachineState::Running && state != MachineState::Fault && began.kind != entry.kind
                    || entry.resumes(&began.element)
            }
            _ => entry.resumes(&began.element) || (began.kind == entry.kind && entry.time > began.time),
        };
        open.extract_if(.., |(_, began)| ends(began)).for_each(|(at, _)| rests[at].end = Some(entry.time));
        let kind = match entry.kind {
            Kind::State(_) if open.iter().any(|(_, began)| began.kind == entry.kind) => continue,
            Kind::State(MachineState::Planned) | Kind::Stop(StopKind::Planned) => StopKind::Planned,
            Kind::State(MachineState::Idle | MachineState::Off) | Kind::Stop(StopKind::Idle) => StopKind::Idle,
            _ => continue,
        };
        // A stop that was sent open and then closed is read closed first.
        if entry.is_open_stop() && rests.last().is_some_and(|last| (last.start, last.kind) == (entry.time, kind)) {
            continue;
        }
        if entry.end.is_none() {
            open.push((rests.len(), entry));
        }
        rests.push(StopSpan {
            start: entry.time,
            end: entry.end,
            kind,
            element: text(&entry.element),
            reason: text(&entry.reason),
        });
    }
    rests
}

fn causes(around: &Surroundings) -> Vec<Cause> {
    let ledger = around.clocks.timeline.present();
    let mut totals = ledger.accounts.causes.clone();
    ledger.outage.iter().for_each(|outage| add_cause(&mut totals, outage));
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
