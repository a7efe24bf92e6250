//! An element's lives in history, and the distributions (laws) fitted to them.
//!
//! ElementLives come from its wear if there are enough readings, and otherwise from its failures and replacements.

use std::collections::BTreeMap;

use serde::Serialize;
use wearline_models::lifetime::{Law, MIN_FAILURES, Observation, WearPaths, fit};
use wearline_models::planning::inspection::Path;
use wearline_processor::{RecordedLife, Recording};
use wearline_schemas::plant::{Clock, Level, Nominal, ParameterSettings};

use super::life_ends::{FatalFailures, life_ends};
use super::records::MaintenanceRecords;

/// With fewer failures, the coefficient of variation is uncertain by a fifth or more.
const FEW_FAILURES: usize = 15;
/// A law whose log likelihood is this near the best one's explains the lives about as well.
const CLOSE_LIKELIHOOD: f64 = 2.0;
/// A life whose start was not seen counts if it was first read with no more wear than this.
const NEW_WEAR: f64 = 0.1;

#[derive(Debug)]
pub(super) struct ElementLives {
    pub observations: Vec<Observation>,
    /// The lives whose wear is known up to their end.
    pub paths: Vec<Path>,
    source: LifeSource,
    /// Failures that followed another with no replacement between them.
    repaired: usize,
    assumed_jams: usize,
    /// The parameter or index that shows its wear. The next five fields describe it.
    pub parameter: Option<String>,
    pub entry: Option<ParameterSettings>,
    pub is_index: bool,
    pub exponent: Option<f64>,
    pub mean_nominal: Option<f64>,
    pub on_usage: bool,
    /// Converts ages, which may be operating hours or usage, to calendar time.
    pub calendar_hours_per_age: f64,
    pub repair_hours: Option<f64>,
}

/// How the lengths of an element's lives were found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LifeSource {
    /// From readings, extrapolated to the limit where needed.
    Wear,
    /// From the operating time between failures and replacements.
    Failures,
}

/// The distributions that were fitted to an element's lives, by maximum likelihood.
#[derive(Debug, Serialize)]
pub struct LifeFits {
    /// Where the lives came from.
    pub source: LifeSource,
    /// The number of lives, including the censored ones.
    pub lives: usize,
    /// The number of lives whose end is known. All others are censored.
    pub failures: usize,
    /// The most likely first.
    pub fits: Vec<LifeFit>,
    #[serde(skip)]
    longest: f64,
    #[serde(skip)]
    repaired: usize,
    #[serde(skip)]
    assumed_jams: usize,
}

/// One fitted life distribution.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct LifeFit {
    /// The family of the distribution.
    pub life: Law,
    /// In hours, or in units of usage.
    pub mean_life: f64,
    /// The standard deviation of life divided by its mean.
    pub cv: f64,
    /// The family's scale parameter, in the unit of `mean_life`.
    pub scale: f64,
    /// The family's shape parameter.
    pub shape: f64,
    /// Higher is better.
    pub log_likelihood: f64,
}

impl ElementLives {
    /// If the element has several parameters and none is named, uses the one that wears out first.
    pub(super) fn of(
        records: &MaintenanceRecords,
        entries: &[ParameterSettings],
        element: &str,
        parameter: Option<&str>,
    ) -> ElementLives {
        let mut fleets: BTreeMap<_, Vec<&RecordedLife>> = BTreeMap::new();
        for life in records.machines.iter().flat_map(|machine| &machine.lives) {
            let whole = life.points.first().is_some_and(|first| life.start_known || first.wear <= NEW_WEAR);
            if whole && life.element == element && parameter.is_none_or(|name| name == life.parameter) {
                fleets.entry((&life.parameter, &life.key.machine)).or_default().push(life);
            }
        }
        let worn = fleets.values().map(|lives| ElementLives::from_wear(lives, entries));
        let worn = worn.min_by(|a, b| a.mean_calendar_hours().total_cmp(&b.mean_calendar_hours()));
        let fatal = FatalFailures::of(records, element);
        let repair_hours = records.mean_downtime(fatal.of_machines.iter().flatten().copied());
        let logged = ElementLives::from_failures(records, &fatal, element);
        match worn {
            Some(worn) if worn.failures() >= MIN_FAILURES.min(logged.failures()) => {
                ElementLives { repair_hours, ..worn }
            }
            Some(ElementLives { parameter, entry, is_index, exponent, mean_nominal, .. }) => {
                ElementLives { parameter, entry, is_index, exponent, mean_nominal, repair_hours, ..logged }
            }
            None => ElementLives { repair_hours, ..logged },
        }
    }

    /// A life that was well worn at its last reading is extrapolated to its limit. Any other is censored.
    fn from_wear(lives: &[&RecordedLife], entries: &[ParameterSettings]) -> ElementLives {
        let mut paths = WearPaths::default();
        lives.iter().for_each(|life| paths.add(&life.points));
        let exponent = paths.exponent().map(|exponent| exponent.clamp(0.1, 10.0));
        let last_age = |life: &RecordedLife| life.points.last().map_or(0.0, |point| point.age);
        let observe = |life: &&RecordedLife| {
            let end = life.failure.map(|(_, age)| age).or(WearPaths::full_life(&life.points, exponent.unwrap_or(1.0)));
            Observation { watched_from: 0.0, age: end.unwrap_or(last_age(life)), failed: end.is_some() }
        };
        let path = |life: &&RecordedLife| {
            let seen = observe(life);
            (seen.failed && seen.age > 0.0).then(|| Path::new(&life.points, seen.age, life.failure.is_none()))
        };
        let first = lives[0];
        let described = |entry: &&ParameterSettings| {
            (&entry.machine, &entry.element, &entry.name) == (&first.key.machine, &first.key.element, &first.key.name)
        };
        let index =
            ParameterSettings { nominal: Nominal::Value(0.0), limit: Some(Level::One(1.0)), ..Default::default() };
        let hours = lives.iter().filter_map(|life| Some((*life.times.last()? - life.start).hours())).sum();
        ElementLives {
            observations: lives.iter().map(observe).filter(|life| life.age > 0.0).collect(),
            paths: lives.iter().filter_map(path).collect(),
            source: LifeSource::Wear,
            repaired: 0,
            assumed_jams: 0,
            parameter: Some(first.parameter.clone()),
            entry: if first.is_index { Some(index) } else { entries.iter().find(described).cloned() },
            is_index: first.is_index,
            exponent,
            mean_nominal: Some(lives.iter().map(|life| life.nominal).sum::<f64>() / lives.len() as f64),
            on_usage: first.clock == Clock::Usage,
            calendar_hours_per_age: hours_per_age(hours, lives.iter().map(|life| last_age(life)).sum()),
            repair_hours: None,
        }
    }

    fn from_failures(records: &MaintenanceRecords, fatal: &FatalFailures, element: &str) -> ElementLives {
        let (mut observations, mut repaired) = (Vec::new(), 0);
        for (machine, failures) in records.machines.iter().zip(&fatal.of_machines) {
            let (ends, unobserved_hours) = (life_ends(machine, failures, element), records.unobserved_hours(machine));
            for pair in ends.windows(2) {
                let [(start, after_failure), (end, failed)] = [pair[0], pair[1]];
                let life = Observation { watched_from: (unobserved_hours - start).max(0.0), age: end - start, failed };
                if life.age > life.watched_from {
                    observations.push(life);
                    repaired += usize::from(after_failure && failed);
                }
            }
        }
        let total = |hours: fn(&Recording) -> f64| records.machines.iter().map(hours).sum::<f64>();
        let calendar_hours = total(|machine| (machine.end - machine.start).hours());
        ElementLives {
            observations,
            paths: Vec::new(),
            source: LifeSource::Failures,
            repaired,
            assumed_jams: fatal.assumed_jams,
            parameter: None,
            entry: None,
            is_index: false,
            exponent: None,
            mean_nominal: None,
            on_usage: false,
            calendar_hours_per_age: hours_per_age(calendar_hours, total(|machine| machine.operating_hours)),
            repair_hours: None,
        }
    }

    /// Fits the law that is asked for, or else each of the three that describe wear.
    pub(super) fn fit(&self, law: Option<Law>) -> LifeFits {
        let laws = law.map_or(vec![Law::Weibull, Law::Dn, Law::Dm], |law| vec![law]);
        let fitted = laws.into_iter().filter_map(|law| fit(law, &self.observations)).map(|fitted| LifeFit {
            life: fitted.lifetime.law,
            mean_life: fitted.lifetime.mean(),
            cv: fitted.lifetime.variation(),
            scale: fitted.lifetime.scale,
            shape: fitted.lifetime.shape,
            log_likelihood: fitted.log_likelihood,
        });
        let mut fits: Vec<LifeFit> = fitted.collect();
        fits.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
        let longest = self.observations.iter().map(|life| life.age).fold(0.0, f64::max);
        let (source, lives, failures, repaired) =
            (self.source, self.observations.len(), self.failures(), self.repaired);
        LifeFits { source, lives, failures, fits, longest, repaired, assumed_jams: self.assumed_jams }
    }

    fn failures(&self) -> usize {
        self.observations.iter().filter(|life| life.failed).count()
    }

    /// A rough mean life, to compare parameters by. It is infinite if too few lives have ended to fit.
    fn mean_calendar_hours(&self) -> f64 {
        let ages: f64 = self.observations.iter().map(|life| life.age).sum();
        if self.failures() < MIN_FAILURES {
            f64::INFINITY
        } else {
            ages * self.calendar_hours_per_age / self.failures() as f64
        }
    }
}

fn hours_per_age(hours: f64, age: f64) -> f64 {
    if hours > 0.0 && age > 0.0 { hours / age } else { 1.0 }
}

impl LifeFits {
    pub(super) fn best(&self) -> Option<LifeFit> {
        self.fits.first().copied()
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.failures < FEW_FAILURES {
            warnings.push(format!("only {} lives have a known end, so the fit is rough", self.failures));
        }
        if self.source == LifeSource::Failures && self.best().is_some_and(|best| best.mean_life > self.longest) {
            warnings.push("the fitted mean is beyond every life seen, so it rests on the choice of law".to_owned());
        }
        if 2 * self.repaired > self.failures {
            warnings
                .push("most failures have no replacement entered, so each repair is taken to make it new".to_owned());
        }
        if self.assumed_jams > 0 {
            warnings.push(format!(
                "{} failures have no replacement entered, so they are taken for jams that did not end a life",
                self.assumed_jams
            ));
        }
        warnings
    }

    /// Whether `fit` explains the lives about as well as the best one.
    pub fn is_close_to_best(&self, fit: &LifeFit) -> bool {
        self.best().is_some_and(|best| best.log_likelihood - fit.log_likelihood < CLOSE_LIKELIHOOD)
    }
}
