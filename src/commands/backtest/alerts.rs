//! The alerts' scores for a person: tables for a terminal, and a chart.

use std::io::{self, Write};

use wearline_analysis::backtest::{AlertScores, IncidentKind, RuleScore, WarningScore};
use wearline_analysis::format::number;
use wearline_web::report::Figure;

use crate::terminal::{self, number_or_dash};

/// Longer lead times are shown in days.
const MAX_SHOWN_HOURS: f64 = 72.0;

const LEGEND: &str = "\
Warned: the alert was open when its element failed or reached a level, and was not raised too early.
Too early: more than --max-lead before, or in the first half of the time since the last replacement or repair.
Such an alert is false. If lives are not much longer than `horizon`, shorten that.
Late: it had already happened. Undecided: work or the end of the history came first, or the alert cleared too soon.
False: nothing followed in time. A year is a machine-year. Lead: from the first warning to the failure or the level.";

/// The rules that raised an alert, and then all together.
fn shown(scores: &AlertScores) -> impl Iterator<Item = &RuleScore> {
    scores.rules.iter().filter(|score| score.raised > 0).chain([&scores.all])
}

fn name(score: &RuleScore) -> String {
    score.rule.map_or("all", |rule| rule.as_str()).to_owned()
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn lead(hours: Option<f64>) -> String {
    match hours {
        None => "-".to_owned(),
        Some(hours @ ..1.0) => format!("{} min", number(hours * 60.0)),
        Some(hours @ ..MAX_SHOWN_HOURS) => format!("{} h", number(hours)),
        Some(hours) => format!("{} d", number(hours / 24.0)),
    }
}

fn outcome_row(score: &RuleScore) -> Vec<String> {
    let counts = [score.raised, score.warned, score.late, score.undecided, score.false_alerts];
    let rates = [number_or_dash(score.false_per_machine_year), score.time_open.map_or("-".to_owned(), percent)];
    [name(score)].into_iter().chain(counts.map(|count| count.to_string())).chain(rates).collect()
}

pub(super) fn write_tables(out: &mut impl Write, scores: &AlertScores) -> io::Result<()> {
    writeln!(out, "Alerts, machine-years: {}\n", number(scores.machine_years))?;
    let header = ["Rule", "Raised", "Warned", "Late", "Undecided", "False", "False a year", "Time open"];
    terminal::table(out, &header, &shown(scores).map(outcome_row).collect::<Vec<_>>())?;
    write_warnings(out, "Failures", scores, |score| &score.failures)?;
    write_warnings(out, "Levels reached", scores, |score| &score.levels_reached)?;
    writeln!(out, "\n{LEGEND}")
}

fn write_warnings(
    out: &mut impl Write,
    title: &str,
    scores: &AlertScores,
    of_kind: fn(&RuleScore) -> &WarningScore,
) -> io::Result<()> {
    let count = of_kind(&scores.all).count;
    writeln!(out, "\n{title}: {count}")?;
    if count == 0 {
        return Ok(());
    }
    let row = |score: &RuleScore| {
        let WarningScore { warned_of, median_lead_hours, shortest_lead_hours, .. } = *of_kind(score);
        let share = percent(warned_of as f64 / count as f64);
        vec![name(score), format!("{warned_of} ({share})"), lead(median_lead_hours), lead(shortest_lead_hours)]
    };
    let rows: Vec<_> = shown(scores).filter(|it| it.rule.is_none() || of_kind(it).warned_of > 0).map(row).collect();
    writeln!(out)?;
    terminal::table(out, &["Rule", "Warned of", "Median lead", "Shortest lead"], &rows)
}

/// The share of incidents that were warned of at least so long ahead.
pub(super) fn figure(scores: &AlertScores) -> Figure {
    let RuleScore { raised, false_alerts, false_per_machine_year, failures, levels_reached, .. } = &scores.all;
    let note = format!(
        "False alerts: {false_alerts} of {raised}, or {} a machine-year. Warned of: {} of {} failures, and {} of {} \
         levels reached.",
        number_or_dash(*false_per_machine_year),
        failures.warned_of,
        failures.count,
        levels_reached.warned_of,
        levels_reached.count,
    );
    let curve = |kind: IncidentKind, count: usize| {
        let incidents = scores.incidents.iter().filter(|incident| incident.kind == kind);
        let mut leads: Vec<f64> = incidents.filter_map(|incident| incident.lead_hours(None)).collect();
        leads.sort_by(|a, b| b.total_cmp(a));
        let share = |warned_of: usize| 100.0 * warned_of as f64 / count as f64;
        let steps = leads.iter().enumerate().flat_map(|(at, &lead)| [(lead, share(at)), (lead, share(at + 1))]);
        steps.chain((!leads.is_empty()).then(|| (0.0, share(leads.len())))).collect::<Vec<_>>()
    };
    Figure::new("Alerts: lead time", "hours ahead, at least", "% warned of")
        .note(note)
        .line("failures", curve(IncidentKind::Failure, failures.count))
        .line("levels reached", curve(IncidentKind::LevelReached, levels_reached.count))
}
