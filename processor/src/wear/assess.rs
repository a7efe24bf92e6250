//! The figures of one parameter or index: the classic ones, and the forecast of its model.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use wearline_models::planning::inspection::{break_even_risk, skippable};
use wearline_models::wear::{self, Ending, Fit, History, Interval, Life, MeanSpeed, Model, Point, PowerLaw};
use wearline_schemas::plant::{ParameterSettings, WearModel};
use wearline_schemas::{ParameterProjection, Span, Time};

use super::evidence::Evidence;
use super::path::Crossing;
use super::weighing::{Forecast, weigh};
use super::{DegradationPath, Sample, Thresholds};
use crate::cbor;
use crate::clocks::Clocks;
use crate::name::Name;
use crate::plant::ParameterSpec;
use crate::plausibility::Step;

/// The risk that skipping inspections may take, where neither it nor the costs are set.
const DEFAULT_RISK: f64 = 0.01;
/// A life is kept for learning only if its wear grew by this share of the wear at `maintain_at`.
const MIN_GROWTH: f64 = 0.1;

/// The present condition and forecast of one parameter or index.
pub(crate) struct Assessment {
    pub element: Name,
    pub spec: Arc<ParameterSpec>,
    /// `None` until the life has a reading.
    pub path: Option<DegradationPath>,
    pub thresholds: Option<Thresholds>,
    pub own_lives: Vec<Life>,
    pub figures: ParameterProjection,
    /// The chance of reaching `limit` within the alert horizon, if it has a limit and a forecast.
    pub failure_chance: Option<f64>,
}

/// The results of the last fit, with a hash of its inputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct FitCache(Option<(u64, CachedFit)>);

#[derive(Clone, Copy, Debug)]
struct CachedFit {
    forecast: Option<Forecast>,
    evidence: Evidence,
    /// The age at which `limit` is expected.
    failure: Option<Interval>,
    power_law: Option<PowerLaw>,
}

/// Ages on a parameter's clock, and the dates that they stand for.
struct AgeScale<'a> {
    clocks: &'a Clocks<'a>,
    settings: &'a ParameterSettings,
    origin: f64,
}

impl<'a> AgeScale<'a> {
    fn new(path: &DegradationPath, settings: &'a ParameterSettings, clocks: &'a Clocks) -> AgeScale<'a> {
        AgeScale { clocks, settings, origin: clocks.read(settings.clock, path.origin()) }
    }

    fn at(&self, time: Time) -> f64 {
        (self.clocks.read(self.settings.clock, time) - self.origin).max(0.0)
    }

    fn date(&self, age: f64) -> Option<Time> {
        self.clocks.date(self.settings.clock, self.origin + age)
    }

    fn of_crossing(&self, Crossing { level, before, after }: Crossing) -> f64 {
        let share =
            if before == after { 0.0 } else { ((level - before.value) / (after.value - before.value)).clamp(0.0, 1.0) };
        self.at(before.time) + share * (self.at(after.time) - self.at(before.time))
    }
}

/// The wear that a forecast is fitted to: without its steps, and stretched so that the level stays where it is.
#[derive(Clone, Copy)]
struct FitScale {
    shift: f64,
    factor: f64,
}

impl FitScale {
    fn new(path: &DegradationPath, thresholds: &Thresholds) -> FitScale {
        let shift = thresholds.wear(thresholds.nominal + Step::offset_at(&path.steps, Time::MAX));
        let level = thresholds.wear(thresholds.maintain_at);
        let factor =
            if path.steps.is_empty() || level <= 0.0 { 1.0 } else { level / (level - shift).max(0.01 * level) };
        FitScale { shift, factor }
    }

    /// Where a wear that is still to come lies on this scale.
    fn of(self, wear: f64) -> f64 {
        (wear - self.shift) * self.factor
    }

    fn points(self, path: &DegradationPath, thresholds: &Thresholds, ages: &AgeScale) -> Vec<Point> {
        let point = |each: Sample| Point {
            age: ages.at(each.time),
            wear: thresholds.wear(each.value) * self.factor,
            windows: each.windows,
        };
        path.samples_without_steps().into_iter().map(point).collect()
    }
}

pub(crate) fn points(
    path: &DegradationPath,
    settings: &ParameterSettings,
    thresholds: &Thresholds,
    clocks: &Clocks,
) -> Vec<Point> {
    let ages = AgeScale::new(path, settings, clocks);
    let samples = path.wear_samples().iter();
    samples
        .map(|each| Point { age: ages.at(each.time), wear: thresholds.wear(each.value), windows: each.windows })
        .collect()
}

pub(crate) fn ending(path: &DegradationPath, settings: &ParameterSettings, clocks: &Clocks) -> Ending {
    let crossing = path.thresholds(settings).and_then(|thresholds| path.crossing(&thresholds));
    crossing.map_or(Ending::Unfinished, |crossing| {
        Ending::Reached(AgeScale::new(path, settings, clocks).of_crossing(crossing))
    })
}

pub(crate) fn summarise(
    path: &DegradationPath,
    settings: &ParameterSettings,
    ending: Ending,
    clocks: &Clocks,
) -> Option<Life> {
    let thresholds = path.thresholds(settings)?;
    let level = thresholds.wear(thresholds.maintain_at);
    let growth = thresholds.wear(path.worn_value()) - thresholds.wear(path.first.value);
    let points = (growth >= MIN_GROWTH * level).then(|| points(path, settings, &thresholds, clocks))?;
    Life::from_points(&points, path.start.is_some(), level, ending)
}

pub(crate) fn assess(mut assessment: Assessment, fit_cache: &mut FitCache, clocks: &Clocks) -> Assessment {
    let mut figures = std::mem::take(&mut assessment.figures);
    let settings = &assessment.spec.settings;
    figures.unit.clone_from(&settings.unit);
    if let Some(path) = &assessment.path {
        let (value, effect) = (path.latest.value + path.offset, path.load_effect.unwrap_or(0.0));
        (figures.value, figures.at_equal_load) = (Some(value + effect), path.load_effect.map(|_| value));
        figures.normal_low.iter_mut().chain(&mut figures.normal_high).for_each(|edge| *edge += effect);
        figures.last_good.get_or_insert(path.newest_reading);
        figures.moving_range = path.previous.map(|previous| (path.latest.value - previous.value).abs());
        (figures.life_start, figures.life_inferred) = (path.start, path.inferred);
        assessment.thresholds = path.thresholds(settings);
        if let Some(thresholds) = &assessment.thresholds {
            let ages = AgeScale::new(path, settings, clocks);
            add_mean_speed(&mut figures, path, &ages);
            let (evidence, chance) = add_forecast(&mut figures, &assessment, path, thresholds, &ages, fit_cache);
            assessment.failure_chance = chance;
            assessment.path.iter_mut().for_each(|path| path.evidence = evidence);
        }
    }
    Assessment { figures, ..assessment }
}

/// The classic figures use the latest window, even if it is a spike.
fn add_mean_speed(figures: &mut ParameterProjection, path: &DegradationPath, ages: &AgeScale) {
    let Some(thresholds) =
        Thresholds::new(ages.settings, path.first.value, path.latest.value).filter(Thresholds::measures_wear)
    else {
        return;
    };
    let (wear, level) = (thresholds.wear(path.latest.value), thresholds.wear(thresholds.maintain_at));
    figures.wear = finite(wear.max(0.0));
    figures.maintain_wear = finite(level.max(0.0));
    let first = path.start.is_none().then(|| (0.0, thresholds.wear(path.first.value)));
    if let Some(formula) = MeanSpeed::new((ages.at(path.latest.time), wear), first) {
        figures.speed_per_hour =
            ages.clocks.per_hour(ages.settings.clock).and_then(|rate| finite(formula.speed * rate));
        figures.mean_speed_due = formula.reach(level).and_then(|age| ages.date(age));
    }
}

fn add_forecast(
    figures: &mut ParameterProjection,
    assessment: &Assessment,
    path: &DegradationPath,
    thresholds: &Thresholds,
    ages: &AgeScale,
    fit_cache: &mut FitCache,
) -> (Evidence, Option<f64>) {
    let settings = ages.settings;
    let (points, level) = (points(path, settings, thresholds, ages.clocks), thresholds.wear(thresholds.maintain_at));
    let scale = FitScale::new(path, thresholds);
    let without_steps = (!path.steps.is_empty() || path.resolution > 0.0).then(|| scale.points(path, thresholds, ages));
    let fitted_points = without_steps.as_ref().unwrap_or(&points);
    let key =
        key_of(points.iter().chain(without_steps.iter().flatten()), level, path.start.is_some(), &assessment.own_lives);
    let known = fit_cache.0.filter(|(known, _)| *known == key).map(|(_, fitted)| fitted);
    let fit =
        (known.is_none() || settings.inspection_interval.is_some()).then(|| assessment.fit_to(fitted_points)).flatten();
    let fitted = known.unwrap_or_else(|| {
        let forecast = fit.as_ref().and_then(|fit| Some((fit.name(), fit.reach(level)?)));
        let (forecast, evidence) = weigh(forecast, fitted_points, path, thresholds, assessment.spec.fleet.as_ref());
        let evidence = if fit.as_ref().is_some_and(Fit::is_guess) { evidence.min(Evidence::Weak) } else { evidence };
        let failure = match forecast.filter(|_| settings.limit.is_some()) {
            Some((_, interval)) if level >= 1.0 => Some(interval),
            _ if evidence == Evidence::Explained => None,
            forecast => forecast.and_then(|_| fit.as_ref()?.reach(scale.of(1.0))),
        };
        CachedFit { forecast, evidence, failure, power_law: PowerLaw::fit(&points) }
    });
    fit_cache.0 = Some((key, fitted));

    if let Some(law) = fitted.power_law {
        (figures.power_law_coefficient, figures.power_law_exponent) = (Some(law.coefficient), Some(law.exponent));
        figures.power_law_due = law.reach(level).and_then(|age| ages.date(age));
    }
    let crossing = path.believed_crossing(settings).filter(|_| settings.model == WearModel::Auto);
    // With priors there is always an interval, however far it reaches.
    let date = |age: f64| match assessment.spec.fleet {
        Some(_) => ages.clocks.date_at_most(settings.clock, ages.origin + age),
        None => ages.date(age),
    };
    let (name, due) = match (settings.model, crossing, fitted.forecast) {
        (WearModel::MeanSpeed, ..) => (settings.model.as_str(), figures.mean_speed_due),
        (WearModel::PowerLaw, ..) => (settings.model.as_str(), figures.power_law_due),
        (_, Some(crossing), _) => {
            let date = ages.date(ages.of_crossing(crossing)).unwrap_or(crossing.after.time);
            ("reached", Some(date.max(crossing.before.time).min(crossing.after.time)))
        }
        (_, None, Some((name, interval))) => (name, date(interval.due)),
        (_, None, None) => (settings.model.as_str(), None),
    };
    // A classic formula can lie in the future, although the value is past its level.
    let is_past = path.levels_reached(settings, path.trusted) > 0;
    let due = if is_past { Some(due.map_or(path.newest_reading, |due| due.min(path.newest_reading))) } else { due };
    figures.due = due;
    figures.model = (due.is_some() || settings.model != WearModel::Auto).then(|| name.to_owned());
    (figures.earliest, figures.latest) = match (due, fitted.forecast) {
        _ if crossing.is_some() => (due, due),
        (Some(due), Some((_, interval))) => {
            (date(interval.earliest).map(|date| date.min(due)), date(interval.latest).map(|date| date.max(due)))
        }
        _ => (None, None),
    };
    let is_due_at_failure =
        settings.limit.is_some() && settings.maintain_at.is_none_or(|level| Some(level) == settings.limit);
    figures.act_by = if is_due_at_failure { figures.earliest.or(due) } else { due };
    if let Some((fit, interval)) = fit.zip(settings.inspection_interval) {
        let next = next_inspection(&assessment.element, interval, ages.clocks);
        add_inspections(figures, &fit, scale.of(1.0), next, interval, ages);
    }
    let chance = |failure: Interval| {
        let age_at_horizon =
            ages.clocks.read_ahead(settings.clock, ages.clocks.now + ages.clocks.horizon) - ages.origin;
        failure.chance_by(age_at_horizon, fitted_points.last().map_or(0.0, |last| last.age))
    };
    let has_failed = settings.limit.is_some() && path.levels_reached(settings, path.trusted) == 2;
    (fitted.evidence, if has_failed { Some(1.0) } else { fitted.failure.map(chance).and_then(finite) })
}

fn add_inspections(
    figures: &mut ParameterProjection,
    fit: &Fit,
    limit: f64,
    next: Time,
    interval: Span,
    ages: &AgeScale,
) {
    let settings = ages.settings;
    let chance = |inspections: u32| {
        let time = next + Span::from_micros(interval.micros().saturating_mul(i64::from(inspections) - 1));
        fit.chance_by(limit, ages.clocks.read_ahead(settings.clock, time) - ages.origin)
    };
    let costs = settings.failure_cost.zip(settings.replacement_cost).zip(settings.inspection_cost);
    let break_even =
        costs.map(|((failure, replacement), inspection)| break_even_risk(failure, replacement, inspection));
    figures.limit_chance = finite(chance(1));
    figures.skippable_inspections =
        Some(skippable(chance, settings.inspection_risk.or(break_even).unwrap_or(DEFAULT_RISK)));
}

/// One interval after the element was last worked on or inspected, or after now if that has passed.
fn next_inspection(element: &str, interval: Span, clocks: &Clocks) -> Time {
    let statistics = &clocks.timeline.present().statistics;
    let last = statistics.machine.inspected.max(statistics.elements.get(element).and_then(|history| history.inspected));
    last.map(|last| last + interval).filter(|next| *next > clocks.now).unwrap_or(clocks.now + interval)
}

impl Assessment {
    fn fit_to(&self, points: &[Point]) -> Option<Fit> {
        let (path, thresholds) = (self.path.as_ref()?, self.thresholds.filter(Thresholds::measures_wear)?);
        let history = History {
            points,
            start_known: path.start.is_some(),
            fleet: self.spec.fleet.as_ref(),
            own_lives: &self.own_lives,
        };
        let model = match self.spec.settings.model {
            WearModel::Auto => Model::Auto,
            WearModel::MeanSpeed => Model::MeanSpeed,
            WearModel::PowerLaw => Model::PowerLaw,
        };
        wear::fit_index(&history, model, thresholds.wear(thresholds.maintain_at), &path.members)
    }

    /// When each of some wear levels will be reached: the date, the earliest and the latest.
    pub(crate) fn dates_of(&self, levels: &[f64], clocks: &Clocks) -> Option<Vec<[Option<Time>; 3]>> {
        let (path, settings) = (self.path.as_ref()?, &self.spec.settings);
        let (thresholds, ages) = (self.thresholds.as_ref()?, AgeScale::new(path, settings, clocks));
        let scale = FitScale::new(path, thresholds);
        let fit = self.fit_to(&scale.points(path, thresholds, &ages))?;
        let dates = |interval: Interval| [interval.due, interval.earliest, interval.latest].map(|age| ages.date(age));
        Some(levels.iter().map(|level| fit.reach(scale.of(*level)).map_or([None; 3], dates)).collect())
    }
}

/// The key of the fit cache. It is never stored, so it may change between releases.
fn key_of<'a>(points: impl Iterator<Item = &'a Point>, level: f64, start_known: bool, own_lives: &[Life]) -> u64 {
    let mut hasher = foldhash::quality::FixedState::default().build_hasher();
    for point in points {
        hasher.write_u64(point.age.to_bits());
        hasher.write_u64(point.wear.to_bits());
        hasher.write_u32(point.windows);
    }
    hasher.write_u64(level.to_bits());
    hasher.write_u8(u8::from(start_known));
    let mut lives = Vec::with_capacity(256 * own_lives.len());
    own_lives.iter().for_each(|life| cbor::append(life, &mut lives));
    hasher.write(&lives);
    hasher.finish()
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}
