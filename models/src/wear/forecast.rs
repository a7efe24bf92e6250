//! One forecast from the unit's own readings and from earlier lives.

use libm::log;

use super::fleet::complete;
use super::group::Group;
use super::interval::{Interval, Remaining};
use super::life::Life;
use super::likeness::Likeness;
use super::path::Path;
use super::series::Series;
use super::{History, MeanSpeed, Model, Point, PowerLaw};

/// The edges in log remaining time of a classic formula's interval, where the readings show no better ones.
const CLASSIC_EDGE: f64 = 1.0;

/// A fitted life.
#[derive(Clone, Debug)]
pub struct Fit {
    series: Series,
    /// The wear that `series` counts as 1.
    level: f64,
    path: Option<Path>,
    basis: Basis,
}

#[derive(Clone, Debug)]
enum Basis {
    Readings,
    Lives(Box<Likeness>, &'static str),
    MeanSpeed(MeanSpeed),
    PowerLaw(PowerLaw),
}

/// Fits a life that is due at the wear `level`. `None` means no date: nothing shows that the level will be reached.
pub fn fit(history: &History, model: Model, level: f64) -> Option<Fit> {
    let series = Series::new(history.points, history.start_known, level)?;
    let path = Path::fit(&series, history.start_known);
    let basis = match model {
        Model::Auto if series.last().wear >= 1.0 => Basis::Readings,
        Model::Auto => from_lives(history, &series, path.is_some()).unwrap_or(Basis::Readings),
        Model::MeanSpeed => {
            let pair = |point: &Point| (point.age, point.wear);
            let first = history.points.first().filter(|_| !history.start_known).map(pair);
            Basis::MeanSpeed(MeanSpeed::new(pair(history.points.last()?), first)?)
        }
        Model::PowerLaw => Basis::PowerLaw(PowerLaw::fit(history.points)?),
    };
    let has_date = match basis {
        Basis::Readings => path.is_some() || series.last().wear >= 1.0,
        Basis::Lives(..) => true,
        Basis::MeanSpeed(formula) => formula.reach(level).is_some(),
        Basis::PowerLaw(formula) => formula.reach(level).is_some(),
    };
    has_date.then_some(Fit { series, level, path, basis })
}

fn from_lives(history: &History, series: &Series, is_wearing: bool) -> Option<Basis> {
    if history.fleet.is_none() && history.own_lives.is_empty() {
        return None;
    }
    let fleet = history.fleet.map(|fleet| &*fleet.experience);
    let own_lives = &history.own_lives[history.own_lives.len().saturating_sub(Life::MOST_OWN)..];
    let own = Group::of(own_lives.iter().filter_map(|life| complete(life, None)));
    let likeness = Likeness::of(series, history.start_known, fleet, own.as_ref())?;
    let name = if fleet.is_some() { "fleet" } else { "earlier-lives" };
    (is_wearing || likeness.is_trusted()).then(|| Basis::Lives(Box::new(likeness), name))
}

impl Fit {
    /// What the forecast mainly rests on: `linear`, `slowing`, `power` or `exponential` for the unit's own readings,
    /// `fleet`, `earlier-lives`, `mean-speed`, `power-law`, or `reached`.
    pub fn name(&self) -> &'static str {
        match (&self.basis, &self.path) {
            (Basis::MeanSpeed(_), _) => "mean-speed",
            (Basis::PowerLaw(_), _) => "power-law",
            (Basis::Lives(likeness, name), _) if likeness.is_trusted() => name,
            (_, Some(path)) => path.name(),
            (_, None) => "reached",
        }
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

    fn classic_age(&self, level: f64) -> Option<Option<f64>> {
        match self.basis {
            Basis::MeanSpeed(formula) => Some(formula.reach(level)),
            Basis::PowerLaw(formula) => Some(formula.reach(level)),
            Basis::Readings | Basis::Lives(..) => None,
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

    fn remaining(&self, level: f64) -> Option<Remaining> {
        let share = level / self.level;
        let own = self.path.as_ref().and_then(|path| path.remaining(share));
        if let Some(age) = self.classic_age(level) {
            // A classic formula has no interval of its own: it gets one that also holds what the readings suggest.
            let median = log(age? - self.series.last().age);
            let (below, above) = own.map_or((CLASSIC_EDGE, CLASSIC_EDGE), |own| {
                (own.below + (median - own.median).max(0.0), own.above + (own.median - median).max(0.0))
            });
            return Some(Remaining { median, below, above });
        }
        let Basis::Lives(likeness, _) = &self.basis else { return own };
        let wear = self.path.as_ref().map_or_else(|| self.series.mean_over(0.9, 1.0), |path| path.wear);
        likeness.remaining_to(share, wear, own)
    }
}
