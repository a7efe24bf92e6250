//! The elements to plan for. Each figure comes from a flag, else from the settings, else from history.

use std::io::{self, Write};

use anyhow::anyhow;
use clap::Args;
use serde::Serialize;
use wearline_config::Settings;
use wearline_config::plan::ElementSettings;
use wearline_config::plan::values::{self, Cost, Exponent, Hours, Variation};
use wearline_models::lifetime::{Law, Lifetime, MIN_FAILURES, observed_survival};
use wearline_models::planning::inspection::{Path, Wearing};
use wearline_schemas::plant::{ParameterSettings, matches};
use wearline_web::report::Figure;

use super::lives::{Lives, Summary};
use super::records::Records;
use super::{Common, curve, figure, refuse, required, warn};
use crate::{Failure, terminal};

const TABLE: &str = "[[plan.element]]";

/// Each list has one value for all the elements, or one for each.
#[derive(Args)]
#[command(next_help_heading = "Elements (one value for all, or one for each, with commas)")]
pub(super) struct ElementFlags {
    /// The elements to plan for [default: all in the settings and the history]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    element: Vec<String>,
    /// The parameter that shows wear [default: the one that wears out first]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    parameter: Vec<String>,
    /// The mean life, if run to failure
    #[arg(long, value_name = "HOURS", value_delimiter = ',', allow_hyphen_values = true)]
    mean_life: Vec<Hours>,
    /// The standard deviation of life over its mean
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    cv: Vec<Variation>,
    /// The law of life: weibull, normal, dn or dm [default: the best fit to history, or weibull]
    #[arg(long, value_name = "LAW", value_delimiter = ',', value_parser = values::law)]
    life: Vec<Law>,
    /// Wear is (age / life) to this power [default: fitted to history, or 1]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true)]
    exponent: Vec<Exponent>,
    /// The cost of a failure, with the replacement that it forces
    #[arg(long, value_name = "COST", value_delimiter = ',', allow_hyphen_values = true)]
    failure_cost: Vec<Cost>,
    /// The cost of a planned replacement
    #[arg(long, value_name = "COST", value_delimiter = ',', allow_hyphen_values = true)]
    replacement_cost: Vec<Cost>,
}

#[derive(Serialize)]
pub(super) struct Element {
    /// Its place among those that lists of flags refer to, and their number.
    #[serde(skip)]
    place: (usize, usize),
    #[serde(rename = "element")]
    pub name: Option<String>,
    pub parameter: Option<String>,
    life: Law,
    mean_life: f64,
    cv: f64,
    scale: f64,
    shape: f64,
    exponent: f64,
    history: Option<Summary>,
    #[serde(skip)]
    pub wearing: Wearing,
    /// Its `[[plan.element]]` entry, with the costs of its flags, its `[[parameter]]` and `[plan]` merged in.
    #[serde(skip)]
    pub given: ElementSettings,
    #[serde(skip)]
    pub entry: Option<ParameterSettings>,
    #[serde(skip)]
    pub lives: Option<Lives>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl ElementFlags {
    /// An element with too little history is left out with a warning, unless it was asked for by name.
    pub(super) fn resolve(
        &self,
        common: &Common,
        settings: &Settings,
        records: Option<&Records>,
    ) -> Result<Vec<Element>, Failure> {
        let names = self.names(settings, records);
        let parameters = settings.plant_settings().parameter;
        let mut elements = Vec::new();
        for (at, name) in names.iter().enumerate() {
            let place = (at, names.len());
            let parameter = pick(&self.parameter, "parameter", place)?;
            let lives = records
                .zip(name.as_deref())
                .map(|(records, name)| Lives::of(records, &parameters, name, parameter.as_deref()));
            let entry = match &lives {
                Some(lives) => lives.entry.clone(),
                None => sole_entry(&parameters, &common.machine, name.as_deref(), parameter.as_deref()),
            };
            if let (Some(parameter), None) = (&parameter, &entry) {
                return Err(refuse(
                    "parameter",
                    format!("no one [[parameter]] entry with a limit and readings is {parameter:?}"),
                ));
            }
            let given = self.given(settings, name.as_deref(), entry.as_ref(), place)?;
            match Element::new(place, name.clone(), given, entry, lives) {
                Err(Failure::Failed(error)) if self.element.is_empty() && names.len() > 1 => {
                    warn(&format!("left out: {error}"))?
                }
                element => elements.push(element?),
            }
        }
        if elements.is_empty() {
            return Err(anyhow!("the history shows no element's life; give --mean-life and --cv instead").into());
        }
        Ok(elements)
    }

    /// With nothing to name them by, there are as many as mean lives.
    fn names(&self, settings: &Settings, records: Option<&Records>) -> Vec<Option<String>> {
        let mut names = self.element.clone();
        if names.is_empty() {
            names.extend(settings.plan.element.iter().map(|element| element.name.clone()));
            let recorded = records.map(Records::elements).unwrap_or_default();
            names.extend(recorded.into_iter().filter(|name| !names.contains(name)).collect::<Vec<_>>());
        }
        match self.mean_life.len() {
            _ if !names.is_empty() => names.into_iter().map(Some).collect(),
            0 if records.is_some() => Vec::new(),
            0 | 1 => vec![None],
            count => (1..=count).map(|number| Some(format!("element {number}"))).collect(),
        }
    }

    fn given(
        &self,
        settings: &Settings,
        name: Option<&str>,
        entry: Option<&ParameterSettings>,
        place: (usize, usize),
    ) -> Result<ElementSettings, Failure> {
        let plan = &settings.plan;
        let own = plan.element.iter().find(|element| Some(&*element.name) == name).cloned().unwrap_or_default();
        let of_entry = |cost: fn(&ParameterSettings) -> Option<f64>| entry.and_then(cost).map(Cost);
        let failure_cost = own.failure_cost.or(of_entry(|entry| entry.failure_cost)).or(plan.failure_cost);
        let replacement_cost =
            own.replacement_cost.or(of_entry(|entry| entry.replacement_cost)).or(plan.replacement_cost);
        Ok(ElementSettings {
            life: pick(&self.life, "life", place)?.or(own.life),
            mean_life: pick(&self.mean_life, "mean-life", place)?.or(own.mean_life),
            cv: pick(&self.cv, "cv", place)?.or(own.cv),
            exponent: pick(&self.exponent, "exponent", place)?.or(own.exponent),
            failure_cost: pick(&self.failure_cost, "failure-cost", place)?.or(failure_cost),
            replacement_cost: pick(&self.replacement_cost, "replacement-cost", place)?.or(replacement_cost),
            inspection_cost: own.inspection_cost.or(of_entry(|entry| entry.inspection_cost)).or(plan.inspection_cost),
            repair_time: own.repair_time.or(plan.repair_time),
            replacement_time: own.replacement_time.or(plan.replacement_time),
            name: own.name,
        })
    }
}

fn pick<T: Clone>(values: &[T], flag: &str, (at, count): (usize, usize)) -> Result<Option<T>, Failure> {
    match values.len() {
        0 | 1 => Ok(values.first().cloned()),
        given if given == count => Ok(Some(values[at].clone())),
        given => Err(refuse(flag, format!("{given} values for {count} elements; give one for all, or one for each"))),
    }
}

/// The `[[parameter]]` entry that is meant, if only one can be.
fn sole_entry(
    entries: &[ParameterSettings],
    machines: &str,
    element: Option<&str>,
    parameter: Option<&str>,
) -> Option<ParameterSettings> {
    let mut meant = entries.iter().filter(|entry| {
        entry.limit.or(entry.maintain_at).is_some()
            && (matches(&entry.machine, machines) || matches(machines, &entry.machine))
            && element.is_none_or(|element| matches(&entry.element, element))
            && parameter.is_none_or(|parameter| matches(&entry.name, parameter))
    });
    meant.next().filter(|_| meant.next().is_none()).cloned()
}

impl Element {
    fn new(
        place: (usize, usize),
        name: Option<String>,
        given: ElementSettings,
        entry: Option<ParameterSettings>,
        lives: Option<Lives>,
    ) -> Result<Element, Failure> {
        let label = name.as_deref().unwrap_or("the element");
        let fitting = lives.as_ref().filter(|_| given.mean_life.is_none() || given.cv.is_none());
        let history = fitting.map(|lives| lives.summary(given.life));
        let fitted = history.as_ref().and_then(Summary::best);
        if let (Some(history), None) = (&history, fitted) {
            let seen = history.failures;
            let cure = format!("give its --mean-life and --cv, or a {TABLE} entry");
            return Err(anyhow!("{label} has {seen} of the {MIN_FAILURES} failures that a fit needs; {cure}").into());
        }
        let purpose = format!("for the life of {label}, unless history files are named");
        let mean_life = given.mean_life.map(|hours| hours.0).or(fitted.map(|fitted| fitted.mean_life));
        let mean_life = required(mean_life, "mean-life", TABLE, &purpose)?;
        let cv = required(given.cv.map(|cv| cv.0).or(fitted.map(|fitted| fitted.cv)), "cv", TABLE, &purpose)?;
        let life = given.life.or(fitted.map(|fitted| fitted.life)).unwrap_or(Law::Weibull);
        let lifetime = Lifetime::from_moments(life, mean_life, cv).ok_or_else(|| {
            refuse(
                "cv",
                format!("a {} life takes at most {}, and {label} has {cv}", law_name(life), life.variations().end()),
            )
        })?;

        let mut warnings = history.as_ref().map(Summary::doubts).unwrap_or_default();
        let exponent = given.exponent.map(|exponent| exponent.0).or(lives.as_ref().and_then(|lives| lives.exponent));
        if exponent.is_none() && lives.is_some() {
            warnings.push("no readings show its wear, so inspections are assumed to measure a steady one".to_owned());
        }
        let exponent = exponent.unwrap_or(1.0);
        Ok(Element {
            warnings: warnings.iter().map(|warning| format!("{label}: {warning}")).collect(),
            parameter: lives
                .as_ref()
                .map_or(entry.as_ref().map(|entry| entry.name.clone()), |lives| lives.parameter.clone()),
            wearing: Wearing { lifetime, exponent },
            scale: lifetime.scale,
            shape: lifetime.shape,
            place,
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

    pub(super) fn label(&self) -> &str {
        self.name.as_deref().unwrap_or("the element")
    }

    /// Its own value in a list of flags.
    pub(super) fn pick<T: Clone>(&self, values: &[T], flag: &str) -> Result<Option<T>, Failure> {
        pick(values, flag, self.place)
    }

    /// The costs of a failure and of a planned replacement.
    pub(super) fn costs(&self, purpose: &str) -> Result<(f64, f64), Failure> {
        let purpose = format!("for {} {purpose}", self.label());
        let failure = required(self.given.failure_cost, "failure-cost", "[plan]", &purpose)?;
        Ok((failure.0, required(self.given.replacement_cost, "replacement-cost", "[plan]", &purpose)?.0))
    }

    pub(super) fn paths(&self) -> &[Path] {
        self.lives.as_ref().map_or(&[], |lives| &lives.paths)
    }

    /// The unit of its ages.
    pub(super) fn unit(&self) -> &'static str {
        if self.lives.as_ref().is_some_and(|lives| lives.on_usage) { "usage units" } else { "h" }
    }

    /// Its life and, where that was fitted, the choice between the laws.
    pub(super) fn write_life(&self, out: &mut impl Write) -> io::Result<()> {
        let (mean, cv, exponent) = (figure(self.mean_life), figure(self.cv), figure(self.exponent));
        let (label, law, unit) = (terminal::printable(self.label()), law_name(self.life), self.unit());
        writeln!(out, "Life of {label}: {law}, mean {mean} {unit}, cv {cv}, wear exponent {exponent}.")?;
        self.history.as_ref().map_or(Ok(()), |history| history.write_text(out))
    }

    pub(super) fn survival_figure(&self) -> Figure {
        let lifetime = self.wearing.lifetime;
        let drawn =
            Figure::new(format!("Life of {}", self.label()), format!("age, {}", self.unit()), "share still working")
                .line(law_name(self.life), curve(0.0, lifetime.quantile(0.995), |age| lifetime.survival(age)));
        let Some(lives) = &self.lives else { return drawn };
        let steps = observed_survival(&lives.observations);
        drawn.dots("observed", steps.iter().copied().step_by(steps.len().div_ceil(200).max(1)))
    }
}

pub(super) fn law_name(law: Law) -> &'static str {
    match law {
        Law::Weibull => "Weibull",
        Law::Normal => "normal",
        Law::Dn => "DN",
        Law::Dm => "DM",
    }
}
