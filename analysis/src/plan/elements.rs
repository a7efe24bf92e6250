//! The elements to plan for. Each value comes from the options, or else from the settings, or else from history.

use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::ElementSettings;
use wearline_config::plan::values::{Cost, Exponent, Hours, Variation};
use wearline_models::lifetime::{Law, Lifetime, MIN_FAILURES, observed_survival};
use wearline_models::planning::inspection::{Path, Wearing};
use wearline_schemas::plant::{ParameterSettings, matches};

use super::lives::{ElementLives, LifeFits};
use super::options::required;
use super::records::MaintenanceRecords;
use crate::error::{AnalysisError, insufficient_data, invalid_option};
use crate::format::{law_name, number};
use crate::observer::Observer;

const TABLE: &str = "[[plan.element]]";

/// Which elements to plan for, and what is known of them. Each list is empty, or has one value for all the elements, or
/// has one for each.
#[derive(Clone, Debug, Default)]
pub struct ElementOptions {
    /// Without a history, only `[[parameter]]` entries for machines that match this pattern are used. `None` is `*`.
    pub machine: Option<String>,
    /// Their names. If empty, all those in the settings and the history.
    pub element: Vec<String>,
    /// The parameter that shows wear. By default, the one that wears out first.
    pub parameter: Vec<String>,
    /// The mean life, if run to failure.
    pub mean_life: Vec<Hours>,
    /// The standard deviation of life divided by its mean.
    pub cv: Vec<Variation>,
    /// The family of the life distribution. By default the best fit to history, or else Weibull.
    pub life: Vec<Law>,
    /// Wear is (age / life) to this power. By default it is fitted to history, or else 1.
    pub exponent: Vec<Exponent>,
    /// The cost of a failure, including the replacement that it forces.
    pub failure_cost: Vec<Cost>,
    /// The cost of a planned replacement.
    pub replacement_cost: Vec<Cost>,
}

/// An element, with the life distribution that a plan assumes for it.
#[derive(Debug, Serialize)]
pub struct PlannedElement {
    /// Its index among the elements that the lists of options refer to, and their number.
    #[serde(skip)]
    position: (usize, usize),
    /// `None` for a single element that was described only by options.
    #[serde(rename = "element")]
    pub name: Option<String>,
    /// The parameter or index that shows its wear, if one is known.
    pub parameter: Option<String>,
    /// The family of the distribution.
    pub life: Law,
    /// In [`PlannedElement::unit`], if run to failure.
    pub mean_life: f64,
    /// The standard deviation of life divided by its mean.
    pub cv: f64,
    /// The family's scale parameter, in the unit of `mean_life`.
    pub scale: f64,
    /// The family's shape parameter.
    pub shape: f64,
    /// Wear is (age / life) to this power.
    pub exponent: f64,
    /// The fits to history, if the mean life or the cv came from there.
    pub history: Option<LifeFits>,
    #[serde(skip)]
    pub(super) wearing: Wearing,
    /// Its `[[plan.element]]` entry, merged with the options, its `[[parameter]]` entry and `[plan]`.
    #[serde(skip)]
    pub(super) given: ElementSettings,
    #[serde(skip)]
    pub(super) entry: Option<ParameterSettings>,
    #[serde(skip)]
    pub(super) lives: Option<ElementLives>,
    #[serde(skip)]
    pub(super) warnings: Vec<String>,
}

impl ElementOptions {
    /// An element with too little history is left out with a warning, unless it was asked for by name.
    pub(super) fn resolve(
        &self,
        settings: &Settings,
        records: Option<&MaintenanceRecords>,
        observer: &dyn Observer,
    ) -> Result<Vec<PlannedElement>, AnalysisError> {
        let names = self.names(settings, records);
        let parameters = settings.plant_settings().parameter;
        let mut elements = Vec::new();
        for (at, name) in names.iter().enumerate() {
            let position = (at, names.len());
            let parameter = pick(&self.parameter, "parameter", position)?;
            let lives = records
                .zip(name.as_deref())
                .map(|(records, name)| ElementLives::of(records, &parameters, name, parameter.as_deref()));
            let entry = match &lives {
                Some(lives) => lives.entry.clone(),
                None => only_matching_entry(
                    &parameters,
                    self.machine.as_deref().unwrap_or("*"),
                    name.as_deref(),
                    parameter.as_deref(),
                ),
            };
            if let (Some(parameter), None) = (&parameter, &entry) {
                return Err(invalid_option(
                    "parameter",
                    format!("no one [[parameter]] entry with a limit and readings is {parameter:?}"),
                ));
            }
            let given = self.merged_settings(settings, name.as_deref(), entry.as_ref(), position)?;
            match PlannedElement::new(position, name.clone(), given, entry, lives) {
                Err(AnalysisError::InsufficientData(error)) if self.element.is_empty() && names.len() > 1 => {
                    observer.warn(&format!("left out: {error}"));
                }
                element => elements.push(element?),
            }
        }
        if elements.is_empty() {
            return Err(insufficient_data("the history shows no element's life; give --mean-life and --cv instead"));
        }
        Ok(elements)
    }

    /// If nothing names any element, there is one for each mean life that was given.
    fn names(&self, settings: &Settings, records: Option<&MaintenanceRecords>) -> Vec<Option<String>> {
        let mut names = self.element.clone();
        if names.is_empty() {
            names.extend(settings.plan.element.iter().map(|element| element.name.clone()));
            let recorded = records.map(MaintenanceRecords::elements).unwrap_or_default();
            names.extend(recorded.into_iter().filter(|name| !names.contains(name)).collect::<Vec<_>>());
        }
        match self.mean_life.len() {
            _ if !names.is_empty() => names.into_iter().map(Some).collect(),
            0 if records.is_some() => Vec::new(),
            0 | 1 => vec![None],
            count => (1..=count).map(|number| Some(format!("element {number}"))).collect(),
        }
    }

    fn merged_settings(
        &self,
        settings: &Settings,
        name: Option<&str>,
        entry: Option<&ParameterSettings>,
        position: (usize, usize),
    ) -> Result<ElementSettings, AnalysisError> {
        let plan = &settings.plan;
        let own = plan.element.iter().find(|element| Some(&*element.name) == name).cloned().unwrap_or_default();
        let of_entry = |cost: fn(&ParameterSettings) -> Option<f64>| entry.and_then(cost).map(Cost);
        let failure_cost = own.failure_cost.or(of_entry(|entry| entry.failure_cost)).or(plan.failure_cost);
        let replacement_cost =
            own.replacement_cost.or(of_entry(|entry| entry.replacement_cost)).or(plan.replacement_cost);
        Ok(ElementSettings {
            life: pick(&self.life, "life", position)?.or(own.life),
            mean_life: pick(&self.mean_life, "mean-life", position)?.or(own.mean_life),
            cv: pick(&self.cv, "cv", position)?.or(own.cv),
            exponent: pick(&self.exponent, "exponent", position)?.or(own.exponent),
            failure_cost: pick(&self.failure_cost, "failure-cost", position)?.or(failure_cost),
            replacement_cost: pick(&self.replacement_cost, "replacement-cost", position)?.or(replacement_cost),
            inspection_cost: own.inspection_cost.or(of_entry(|entry| entry.inspection_cost)).or(plan.inspection_cost),
            repair_time: own.repair_time.or(plan.repair_time),
            replacement_time: own.replacement_time.or(plan.replacement_time),
            name: own.name,
        })
    }
}

fn pick<T: Clone>(values: &[T], option: &'static str, (at, count): (usize, usize)) -> Result<Option<T>, AnalysisError> {
    match values.len() {
        0 | 1 => Ok(values.first().cloned()),
        given if given == count => Ok(Some(values[at].clone())),
        given => Err(invalid_option(
            option,
            format!("{given} values for {count} elements; give one for all, or one for each"),
        )),
    }
}

/// The `[[parameter]]` entry with a level that matches these names, if there is exactly one.
fn only_matching_entry(
    entries: &[ParameterSettings],
    machines: &str,
    element: Option<&str>,
    parameter: Option<&str>,
) -> Option<ParameterSettings> {
    let mut matching = entries.iter().filter(|entry| {
        entry.has_levels()
            && (matches(&entry.machine, machines) || matches(machines, &entry.machine))
            && element.is_none_or(|element| matches(&entry.element, element))
            && parameter.is_none_or(|parameter| matches(&entry.name, parameter))
    });
    matching.next().filter(|_| matching.next().is_none()).cloned()
}

impl PlannedElement {
    fn new(
        position: (usize, usize),
        name: Option<String>,
        given: ElementSettings,
        entry: Option<ParameterSettings>,
        lives: Option<ElementLives>,
    ) -> Result<PlannedElement, AnalysisError> {
        let label = name.as_deref().unwrap_or("the element");
        let fitting = lives.as_ref().filter(|_| given.mean_life.is_none() || given.cv.is_none());
        let history = fitting.map(|lives| lives.fit(given.life));
        let fitted = history.as_ref().and_then(LifeFits::best);
        if let (Some(history), None) = (&history, fitted) {
            let seen = history.failures;
            let cure = format!("give its --mean-life and --cv, or a {TABLE} entry");
            return Err(insufficient_data(format!(
                "{label} has {seen} of the {MIN_FAILURES} failures that a fit needs; {cure}"
            )));
        }
        let purpose = format!("for the life of {label}, unless history files are named");
        let mean_life = given.mean_life.map(|hours| hours.0).or(fitted.map(|fitted| fitted.mean_life));
        let mean_life = required(mean_life, "mean-life", TABLE, &purpose)?;
        let cv = required(given.cv.map(|cv| cv.0).or(fitted.map(|fitted| fitted.cv)), "cv", TABLE, &purpose)?;
        let life = given.life.or(fitted.map(|fitted| fitted.life)).unwrap_or(Law::Weibull);
        let lifetime = Lifetime::from_moments(life, mean_life, cv).ok_or_else(|| {
            invalid_option(
                "cv",
                format!("a {} life takes at most {}, and {label} has {cv}", law_name(life), life.variations().end()),
            )
        })?;

        let mut warnings = history.as_ref().map(LifeFits::warnings).unwrap_or_default();
        let exponent = given.exponent.map(|exponent| exponent.0).or(lives.as_ref().and_then(|lives| lives.exponent));
        if exponent.is_none() && lives.is_some() {
            warnings.push("no readings show its wear, so inspections are assumed to measure a steady one".to_owned());
        }
        let exponent = exponent.unwrap_or(1.0);
        Ok(PlannedElement {
            warnings: warnings.iter().map(|warning| format!("{label}: {warning}")).collect(),
            parameter: lives
                .as_ref()
                .map_or(entry.as_ref().map(|entry| entry.name.clone()), |lives| lives.parameter.clone()),
            wearing: Wearing { lifetime, exponent },
            scale: lifetime.scale,
            shape: lifetime.shape,
            position,
            name,
            life,
            mean_life,
            cv,
            exponent,
            history,
            given,
            entry,
            lives,
        })
    }

    /// Its name, or "the element" if it has none.
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or("the element")
    }

    /// Its own value in a list of options.
    pub(super) fn pick<T: Clone>(&self, values: &[T], option: &'static str) -> Result<Option<T>, AnalysisError> {
        pick(values, option, self.position)
    }

    /// The costs of a failure and of a planned replacement.
    pub(super) fn costs(&self, purpose: &str) -> Result<(f64, f64), AnalysisError> {
        let purpose = format!("for {} {purpose}", self.label());
        let failure = required(self.given.failure_cost, "failure-cost", "[plan]", &purpose)?;
        Ok((failure.0, required(self.given.replacement_cost, "replacement-cost", "[plan]", &purpose)?.0))
    }

    pub(super) fn paths(&self) -> &[Path] {
        self.lives.as_ref().map_or(&[], |lives| &lives.paths)
    }

    /// The unit of its ages: `h` or `usage units`.
    pub fn unit(&self) -> &'static str {
        if self.lives.as_ref().is_some_and(|lives| lives.on_usage) { "usage units" } else { "h" }
    }

    /// Whether it was looked up in a history.
    pub fn has_history(&self) -> bool {
        self.lives.is_some()
    }

    /// Whether its wear is measured by an `[[index]]` and not by a `[[parameter]]`.
    pub fn is_index(&self) -> bool {
        self.lives.as_ref().is_some_and(|lives| lives.is_index)
    }

    /// The distribution that `life`, `scale` and `shape` describe.
    pub fn lifetime(&self) -> Lifetime {
        self.wearing.lifetime
    }

    /// The steps of its survival curve in history, each an age and the share still working. `None` without a history.
    pub fn observed_survival(&self) -> Option<Vec<(f64, f64)>> {
        self.lives.as_ref().map(|lives| observed_survival(&lives.observations))
    }

    /// Rejects an interval that would put too many inspections in one life to compute.
    pub(super) fn check_interval(&self, interval: Option<Hours>) -> Result<(), AnalysisError> {
        let shortest = self.wearing.lifetime.mean() / Wearing::MAX_INSPECTIONS;
        match interval {
            Some(Hours(interval)) if interval < shortest * (1.0 - 1e-9) => Err(invalid_option(
                "interval",
                format!("is too short for the life of {}; give {} or more", self.label(), number(shortest)),
            )),
            _ => Ok(()),
        }
    }
}
