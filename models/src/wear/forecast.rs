//! Combines the forecast from the unit's own readings with the forecast from earlier lives.

use libm::log;

use super::calibration::Adjustment;
use super::fleet::{FleetStatistics, complete};
use super::group::LifeGroup;
use super::interval::{Interval, RemainingLife};
use super::life::Life;
use super::members::MemberProfile;
use super::series::CleanSeries;
use super::similarity::SimilarityForecast;
use super::trend::TrendFit;
use super::{History, MeanSpeed, Model, Point, PowerLaw};

/// The half-width, in log remaining time, of a classic formula's interval if the readings give none.
const CLASSIC_EDGE: f64 = 1.0;

/// A model fitted to the present life, which can forecast any wear level.
#[derive(Clone, Debug)]
pub struct Fit {
    series: CleanSeries,
    /// The wear that `series` counts as 1.
    level: f64,
    trend: Option<TrendFit>,
    basis: ForecastBasis,
    /// From the fleet's calibration. It is the same for every level, which keeps their dates in order.
    adjustment: Option<Adjustment>,
}

#[derive(Clone, Debug)]
enum ForecastBasis {
    Readings,
    Fleet(Box<SimilarityForecast>),
    OwnLives(Box<SimilarityForecast>),
    MeanSpeed(MeanSpeed),
    PowerLaw(PowerLaw),
}

/// Fits a life that is due at the wear `level`. `None` means no date: nothing shows that the level will be reached.
/// With a fleet, [`Model::Auto`] always has one.
pub fn fit(history: &History, model: Model, level: f64) -> Option<Fit> {
    fit_index(history, model, level, &[])
}

/// As [`fit`], for an index. `members` has a profile for each of its parameters, in the order of the settings.
pub fn fit_index(history: &History, model: Model, level: f64, members: &[MemberProfile]) -> Option<Fit> {
    let mut fit = fit_uncalibrated(history, history.fleet.map(|fleet| &*fleet.statistics), model, level)?;
    if let Some(calibration) = history.fleet.and_then(|fleet| fleet.calibration.as_ref()) {
        fit.adjustment = fit.uncalibrated().map(|forecast| calibration.adjustment(&forecast, members));
    }
    Some(fit)
}

/// `fleet` stands in for that of `history`.
pub(super) fn fit_uncalibrated(
    history: &History,
    fleet: Option<&FleetStatistics>,
    model: Model,
    level: f64,
) -> Option<Fit> {
    let series = CleanSeries::new(history.points, history.start_known, level)?;
    let trend = TrendFit::fit(&series, history.start_known);
    let basis = match model {
        Model::Auto if series.last().wear >= 1.0 => ForecastBasis::Readings,
        Model::Auto => from_lives(history, fleet, &series, trend.is_some()).unwrap_or(ForecastBasis::Readings),
        Model::MeanSpeed => {
            let pair = |point: &Point| (point.age, point.wear);
            let first = history.points.first().filter(|_| !history.start_known).map(pair);
            ForecastBasis::MeanSpeed(MeanSpeed::new(pair(history.points.last()?), first)?)
        }
        Model::PowerLaw => ForecastBasis::PowerLaw(PowerLaw::fit(history.points)?),
    };
    let has_date = match basis {
        ForecastBasis::Readings => trend.is_some() || series.last().wear >= 1.0,
        ForecastBasis::Fleet(_) | ForecastBasis::OwnLives(_) => true,
        ForecastBasis::MeanSpeed(formula) => formula.reach(level).is_some(),
        ForecastBasis::PowerLaw(formula) => formula.reach(level).is_some(),
    };
    has_date.then_some(Fit { series, level, trend, basis, adjustment: None })
}

fn from_lives(
    history: &History,
    fleet: Option<&FleetStatistics>,
    series: &CleanSeries,
    is_wearing: bool,
) -> Option<ForecastBasis> {
    if fleet.is_none() && history.own_lives.is_empty() {
        return None;
    }
    let own_lives = &history.own_lives[history.own_lives.len().saturating_sub(Life::MAX_OWN)..];
    let own = LifeGroup::of(own_lives.iter().filter_map(|life| complete(life, None)));
    let similarity = SimilarityForecast::of(series, history.start_known, fleet, own.as_ref())?;
    if fleet.is_some() {
        return Some(ForecastBasis::Fleet(Box::new(similarity)));
    }
    (is_wearing || similarity.is_trusted()).then(|| ForecastBasis::OwnLives(Box::new(similarity)))
}

/// A forecast from a fleet, of the level at which its lives finished, before calibration.
#[derive(Clone, Copy, Debug)]
pub(super) struct Uncalibrated {
    /// The age from which `remaining` counts.
    pub age: f64,
    pub remaining: RemainingLife,
    /// From 1 for a unit that looks like the fleet, to 0 for one that does not.
    pub likeness: f64,
    /// Whether the unit was watched from new.
    pub is_seen_whole: bool,
}

impl Fit {
    /// What the forecast mainly rests on: `linear`, `slowing`, `power` or `exponential` for the unit's own readings,
    /// `fleet`, `earlier-lives`, `mean-speed`, `power-law`, or `reached`.
    pub fn name(&self) -> &'static str {
        match (&self.basis, &self.trend) {
            (ForecastBasis::MeanSpeed(_), _) => "mean-speed",
            (ForecastBasis::PowerLaw(_), _) => "power-law",
            (ForecastBasis::Fleet(similarity), _) if similarity.is_trusted() || self.is_guess() => "fleet",
            (ForecastBasis::OwnLives(similarity), _) if similarity.is_trusted() => "earlier-lives",
            (_, Some(trend)) => trend.name(),
            (_, None) => "reached",
        }
    }

    /// Whether the date is only a wide guess, because the unit is unlike its fleet and its readings show no trend.
    /// Such a date is no reason for an alert.
    pub fn is_guess(&self) -> bool {
        let has_own_date = || self.trend.as_ref().is_some_and(|trend| trend.remaining(1.0).is_some());
        matches!(&self.basis, ForecastBasis::Fleet(similarity) if !similarity.is_trusted() && !has_own_date())
    }

    /// The age at which wear reaches `level`. For a level that it has passed, the age at which it did.
    pub fn reach(&self, level: f64) -> Option<Interval> {
        match self.passed(level) {
            Some(age) => Some(Interval::exactly(age)),
            None => Some(self.remaining(level)?.after(self.series.last().age)),
        }
        .filter(|interval| interval.latest.is_finite() && interval.earliest.is_finite())
    }

    /// The chance that wear has reached `level` by `age`.
    pub fn chance_by(&self, level: f64, age: f64) -> f64 {
        if let Some(passed_at) = self.passed(level) {
            return if age >= passed_at { 1.0 } else { 0.0 };
        }
        let ahead = age - self.series.last().age;
        self.remaining(level).filter(|_| ahead > 0.0).map_or(0.0, |remaining| remaining.chance_within(log(ahead)))
    }

    /// `None` unless the forecast rests on a fleet.
    pub(super) fn uncalibrated(&self) -> Option<Uncalibrated> {
        let ForecastBasis::Fleet(similarity) = &self.basis else { return None };
        Some(Uncalibrated {
            age: self.series.last().age,
            remaining: self.unadjusted(self.level)?,
            likeness: similarity.likeness(),
            is_seen_whole: similarity.is_seen_whole,
        })
    }

    /// The present wear, as a share of the level.
    fn wear(&self) -> f64 {
        self.trend.as_ref().map_or_else(|| self.series.mean_over(0.9, 1.0), |trend| trend.wear)
    }

    fn classic_age(&self, level: f64) -> Option<Option<f64>> {
        match self.basis {
            ForecastBasis::MeanSpeed(formula) => Some(formula.reach(level)),
            ForecastBasis::PowerLaw(formula) => Some(formula.reach(level)),
            ForecastBasis::Readings | ForecastBasis::Fleet(_) | ForecastBasis::OwnLives(_) => None,
        }
    }

    fn passed(&self, level: f64) -> Option<f64> {
        let last = self.series.last();
        match self.classic_age(level) {
            Some(age) => age.filter(|&age| age <= last.age),
            None if last.wear >= level / self.level => self.series.crossing(level / self.level),
            None => None,
        }
    }

    fn remaining(&self, level: f64) -> Option<RemainingLife> {
        let remaining = self.unadjusted(level)?;
        Some(self.adjustment.map_or(remaining, |adjustment| adjustment.apply(remaining)))
    }

    fn unadjusted(&self, level: f64) -> Option<RemainingLife> {
        let share = level / self.level;
        let own = self.trend.as_ref().and_then(|trend| trend.remaining(share));
        if let Some(age) = self.classic_age(level) {
            // A classic formula has no interval of its own: it gets one that also holds what the readings suggest.
            let median = log(age? - self.series.last().age);
            let (below, above) = own.map_or((CLASSIC_EDGE, CLASSIC_EDGE), |own| {
                (own.below + (median - own.median).max(0.0), own.above + (own.median - median).max(0.0))
            });
            return Some(RemainingLife { median, below, above });
        }
        match &self.basis {
            ForecastBasis::Fleet(similarity) if self.is_guess() => Some(similarity.guess(share, self.wear())),
            ForecastBasis::Fleet(similarity) | ForecastBasis::OwnLives(similarity) => {
                similarity.remaining_to(share, self.wear(), own)
            }
            ForecastBasis::Readings | ForecastBasis::MeanSpeed(_) | ForecastBasis::PowerLaw(_) => own,
        }
    }
}
