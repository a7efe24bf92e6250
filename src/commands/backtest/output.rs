//! The scores for a person: tables for a terminal, and charts.

use std::io::{self, Write};
use std::path::Path;

use wearline_analysis::backtest::{AlertScores, FleetScore, Method, MethodScore, Score};
use wearline_common::printable;
use wearline_config::priors::entry_label;
use wearline_web::report::{self, Figure};

use crate::terminal;

/// Larger errors are left off the charts, where they would flatten the rest.
const MAX_DRAWN_PERCENT: f64 = 100.0;
/// Of each fleet, the forecasts of this many lives are drawn one by one.
const MAX_DRAWN_LIVES: usize = 100;

fn capped_percent(share: Option<f64>, decimals: usize) -> String {
    match share {
        None => "-".to_owned(),
        Some(share) if share > 10.0 => ">1000%".to_owned(),
        Some(share) => format!("{:.decimals$}%", 100.0 * share),
    }
}

fn row(method: &MethodScore, score: &Score) -> Vec<String> {
    vec![
        capped_percent(Some(score.share), 0),
        method.method.title().to_owned(),
        capped_percent(score.error, 1),
        capped_percent(score.lateness, 1),
        capped_percent(Some(score.late), 0),
        capped_percent(score.coverage, 0),
        capped_percent(score.width, 0),
        capped_percent(Some(score.alpha_lambda), 0),
        score.missing.to_string(),
    ]
}

pub(super) fn write_tables(out: &mut impl Write, fleets: &[FleetScore], shown: &[f64], alpha: f64) -> io::Result<()> {
    for fleet in fleets {
        writeln!(out, "{}, finished lives: {}\n", printable(&entry_label(&fleet.key)), fleet.lives.len())?;
        let steps = fleet.methods[0].scores.iter().enumerate().filter(|(_, score)| shown.contains(&score.share));
        let rows =
            steps.flat_map(|(step, _)| fleet.methods.iter().map(move |method| row(method, &method.scores[step])));
        let header = ["At", "Method", "Error", "Lateness", "Late", "Coverage", "Width", "α-λ", "Missing"];
        terminal::table(out, &header, &rows.collect::<Vec<_>>())?;
        let horizon = |each: &MethodScore| {
            format!("{} {}", each.method.title(), capped_percent(Some(each.prognostic_horizon), 0))
        };
        writeln!(out, "\nPrognostic horizon: {}\n", fleet.methods.each_ref().map(horizon).join(", "))?;
    }
    let alpha = capped_percent(Some(alpha), 0);
    writeln!(
        out,
        "At, error, lateness, width and horizon are shares of the true life; all but the first are medians."
    )?;
    writeln!(
        out,
        "Late: forecasts after the truth. Coverage: 90% intervals that held it. A missing forecast is a miss."
    )?;
    writeln!(out, "α-λ: forecasts within {alpha} of the remaining life.")?;
    writeln!(out, "Horizon: how long before the end forecasts came within {alpha} of the life, and stayed there.")
}

pub(super) fn write_report(path: &Path, fleets: &[FleetScore], alerts: &AlertScores) -> anyhow::Result<()> {
    let figures: Vec<Figure> = fleets.iter().flat_map(figures).chain([super::alerts::figure(alerts)]).collect();
    Ok(report::write_figures(path, "Backtest", &figures)?)
}

fn figures(fleet: &FleetScore) -> [Figure; 3] {
    let figure = |what: &str, y_label: &str| {
        Figure::new(format!("{}: {what}", entry_label(&fleet.key)), "% of life passed", y_label)
    };
    let with_lines = |figure: Figure, value: fn(&Score) -> Option<f64>| {
        fleet.methods.iter().fold(figure, |figure, method| {
            let points: Vec<_> =
                method.scores.iter().filter_map(|score| chart_point(score.share, value(score)?)).collect();
            if points.is_empty() { figure } else { figure.line(method.method.title(), points) }
        })
    };
    let errors = figure("median error", "% of life").note("Errors of more than a life are not drawn.");
    [
        with_lines(errors, |score| score.error),
        with_lines(figure("intervals that held the truth", "%").level("aim", 90.0), |score| score.coverage),
        with_forecasts(figure("each forecast", "% of life too late"), fleet),
    ]
}

fn with_forecasts(figure: Figure, fleet: &FleetScore) -> Figure {
    let dues = fleet.lives.iter().take(MAX_DRAWN_LIVES).flat_map(|life| {
        life.forecasts.iter().filter_map(|each| chart_point(each.share, life.lateness(each.with_priors.due)))
    });
    figure.dots(Method::WithPriors.title(), dues).level("truth", 0.0)
}

/// Both as percentages, unless the value is too large to draw.
fn chart_point(share: f64, value: f64) -> Option<(f64, f64)> {
    Some((100.0 * share, 100.0 * value)).filter(|(_, percent)| percent.abs() <= MAX_DRAWN_PERCENT)
}
