//! The flags that describe elements, and the text and chart of an element's life.

use std::io::{self, Write};

use clap::Args;
use wearline_analysis::format::{count, law_name, number};
use wearline_analysis::plan::{ElementOptions, LifeFit, LifeFits, LifeSource, PlannedElement};
use wearline_common::printable;
use wearline_config::plan::values::{self, Cost, Exponent, Hours, Variation};
use wearline_models::lifetime::Law;
use wearline_web::report::Figure;

use super::output::curve;
use crate::terminal;

const MAX_DRAWN_STEPS: usize = 200;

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
    #[arg(long, value_name = "LAW", value_delimiter = ',', value_parser = values::parse_law)]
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

impl ElementFlags {
    pub(super) fn into_options(self, machine: &str) -> ElementOptions {
        let ElementFlags { element, parameter, mean_life, cv, life, exponent, failure_cost, replacement_cost } = self;
        let machine = Some(machine.to_owned());
        ElementOptions { machine, element, parameter, mean_life, cv, life, exponent, failure_cost, replacement_cost }
    }
}

/// Writes the life distribution and, if it was fitted to history, how the candidates compare.
pub(super) fn write_life(out: &mut impl Write, element: &PlannedElement) -> io::Result<()> {
    let (mean, cv, exponent) = (number(element.mean_life), number(element.cv), number(element.exponent));
    let (label, law, unit) = (printable(element.label()), law_name(element.life), element.unit());
    writeln!(out, "Life of {label}: {law}, mean {mean} {unit}, cv {cv}, wear exponent {exponent}.")?;
    element.history.as_ref().map_or(Ok(()), |history| write_fits(out, history))
}

fn write_fits(out: &mut impl Write, history: &LifeFits) -> io::Result<()> {
    let (lives, censored) = (history.lives, history.lives - history.failures);
    let ended = match history.source {
        LifeSource::Wear => format!("{} that failed or were followed to the limit by their wear", history.failures),
        LifeSource::Failures => count(history.failures as u64, "failure"),
    };
    writeln!(out, "Fitted to {lives} lives: {ended}, and {censored} censored.")?;
    let row = |(rank, fit): (usize, &LifeFit)| {
        let remark = match rank {
            0 => "chosen",
            _ if history.is_close_to_best(fit) => "about as good",
            _ => "",
        };
        let likelihood = format!("{:.1}", fit.log_likelihood);
        vec![law_name(fit.life).to_owned(), number(fit.mean_life), number(fit.cv), likelihood, remark.to_owned()]
    };
    let rows: Vec<_> = history.fits.iter().enumerate().map(row).collect();
    terminal::table(out, &["Law", "Mean", "cv", "Log likelihood"], &rows)
}

pub(super) fn survival_figure(element: &PlannedElement) -> Figure {
    let lifetime = element.lifetime();
    let figure =
        Figure::new(format!("Life of {}", element.label()), format!("age, {}", element.unit()), "share still working")
            .line(law_name(element.life), curve(0.0, lifetime.quantile(0.995), |age| lifetime.survival(age)));
    let Some(steps) = element.observed_survival() else { return figure };
    figure.dots("observed", steps.iter().copied().step_by(steps.len().div_ceil(MAX_DRAWN_STEPS).max(1)))
}
