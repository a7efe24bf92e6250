//! A machine's wear and failure intensity as figures.

use jiff::tz::TimeZone;
use wearline_schemas::detail::{ForecastStep, IntensityCurve, WearCurve};
use wearline_schemas::{ElementProjection, ParameterProjection, Projection, Time};

use super::{ViewContext, format};
use crate::chart::{Colour, Figure, seconds};
use crate::status::is_critical;

/// With more points than this, dots would hide the line.
const MAX_DOTS: usize = 20;
/// The normal band holds only for now, so it is a narrow box: this share of the time axis to each side.
const NORMAL_BAND_SHARE: f64 = 0.015;

pub(crate) fn has_levels(curve: &WearCurve) -> bool {
    !curve.maintain_at.is_empty() || !curve.limit.is_empty()
}

pub(crate) fn wear(curve: &WearCurve, projection: &Projection, view: &ViewContext) -> Figure {
    let element = projection.elements.iter().find(|element| element.element == curve.element);
    let parameter = element.and_then(|element| element.parameters.iter().find(|it| it.parameter == curve.parameter));
    let due = parameter.and_then(|parameter| parameter.due);
    let points = on_axis(&curve.points);
    let (start, now) = points.first().zip(points.last()).map_or((0.0, 0.0), |(first, last)| (first.0, last.0));
    let replacements: Vec<_> = curve.replacements.iter().map(|&time| seconds(time)).collect();
    let start = replacements.last().map_or(start, |newest| start.min(*newest));
    // The newest point may be the mean of many windows, and then the latest reading is later.
    let banded = parameter.filter(|parameter| normal_band(parameter).is_some());
    let now = banded.and_then(|parameter| parameter.last_good).map_or(now, |time| now.max(seconds(time)));
    let end = axis_end(&curve.forecast, due, start, replacements.last().map_or(now, |newest| now.max(*newest)));
    let unit = curve.unit.as_deref();
    let note = element.zip(parameter).map(|(element, parameter)| {
        let is_forecast = has_levels(curve) || parameter.due.is_some();
        let forecast = if is_forecast { forecast_note(parameter, element, projection, view) } else { String::new() };
        reading_note(parameter, curve, view) + &normal_note(parameter) + &forecast
    });

    let mut figure = Figure::new(format!("{} · {}", curve.element, curve.parameter), "", unit.unwrap_or_default())
        .over_time(start - (end - start) / 100.0..end, view.zone)
        .note(note.unwrap_or_default());
    for life in points.chunk_by(|a, b| !replacements.iter().any(|&at| a.0 < at && at <= b.0)) {
        figure = figure.line("Measured", life.iter().copied());
        if points.len() <= MAX_DOTS || life.len() == 1 {
            figure = figure.dots("Measured", life.iter().copied());
        }
    }
    if let Some(parameter) = banded {
        figure = with_normal_band(figure, parameter, now, NORMAL_BAND_SHARE * (end - start).max(60.0));
    }
    figure = with_forecast(figure, &curve.forecast, end);
    for (name, levels, colour) in
        [("Maintain at", &curve.maintain_at, Colour::Warning), ("Limit", &curve.limit, Colour::Critical)]
    {
        let values: Vec<_> = levels.iter().map(|&level| format::quantity(Some(level), unit)).collect();
        for &level in levels {
            figure = figure.level(format!("{name} {}", values.join(" and ")), level).with_colour(colour);
        }
    }
    if let Some(nominal) = curve.nominal {
        figure = figure.level("New", nominal).with_colour(Colour::Muted);
    }
    let shown = replacements.into_iter().filter(|at| *at >= start);
    shown.fold(figure, |figure, at| figure.mark("Replaced", at).with_colour(Colour::Good))
}

fn normal_band(parameter: &ParameterProjection) -> Option<(f64, f64)> {
    parameter.normal_low.zip(parameter.normal_high)
}

/// Draws the band around `now`, with the value that it applies to.
fn with_normal_band(figure: Figure, parameter: &ParameterProjection, now: f64, half_width: f64) -> Figure {
    let Some((low, high)) = normal_band(parameter) else { return figure };
    let (left, right) = (now - half_width, now + half_width);
    figure
        .band("Normal now", [(left, low), (right, low), (right, high), (left, high)])
        .with_colour(Colour::Series(4))
        .dots("Measured", parameter.value.map(|value| (now, value)))
}

fn with_forecast(figure: Figure, forecast: &[ForecastStep], end: f64) -> Figure {
    let edge = |time: fn(&ForecastStep) -> Option<Time>| {
        cut_at(end, forecast.iter().map(|step| (time(step).map_or(end, seconds), step.value)))
    };
    let figure = figure.line("Forecast", edge(|step| Some(step.due))).with_colour(Colour::Forecast);
    if forecast.iter().all(|step| step.earliest.is_none()) {
        return figure;
    }
    let (early, late) = (edge(|step| step.earliest.or(Some(step.due))), edge(|step| step.latest));
    // If the late edge leaves the chart, add a corner so that the band ends with a vertical side.
    let corner = early.last().zip(late.last()).map(|(early, late)| (late.0, early.1));
    figure
        .band("90% interval", early.into_iter().chain(corner).chain(late.into_iter().rev()))
        .with_colour(Colour::Forecast)
}

fn on_axis(points: &[(Time, f64)]) -> Vec<(f64, f64)> {
    points.iter().map(|&(time, value)| (seconds(time), value)).collect()
}

/// The end of the time axis: after the due date, but not so late that the history becomes too narrow to read.
fn axis_end(forecast: &[ForecastStep], due: Option<Time>, start: f64, now: f64) -> f64 {
    let wanted = forecast.last().map_or(now, |step| seconds(step.latest.unwrap_or(step.due)));
    let allowed = now + (now - start).max(due.map_or(0.0, |due| 1.4 * (seconds(due) - now)));
    let end = wanted.min(allowed).max(now);
    end + (end - start) / 50.0
}

/// Clips a polyline at x = `end`, interpolating its last segment.
fn cut_at(end: f64, path: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let mut kept: Vec<(f64, f64)> = Vec::new();
    for (x, y) in path {
        if x >= end {
            let crossing = kept.last().map_or(y, |&(x0, y0)| y0 + (y - y0) * (end - x0) / (x - x0));
            kept.push((end, crossing));
            break;
        }
        kept.push((x, y));
    }
    kept
}

/// The latest value, always with its time, since one sensor can be far behind the rest of its machine.
fn reading_note(parameter: &ParameterProjection, curve: &WearCurve, view: &ViewContext) -> String {
    let title = if parameter.stale { "Stale: its sensor has a fault. Last good reading" } else { "Last reading" };
    let mut note = format!("{title} {}", format::value(parameter));
    if let Some(time) = parameter.last_good.or(curve.points.last().map(|point| point.0)) {
        note += &format!(" on {}", format::date(time, view.status.now, view.zone));
    }
    if let Some(wear) = parameter.wear {
        note += &format!(", {} worn", format::percentage(Some(wear.max(0.0))));
    }
    note + "."
}

fn normal_note(parameter: &ParameterProjection) -> String {
    let band = normal_band(parameter).map(|(low, high)| {
        (low, high, format!("{} to {}", format::number(low), format::quantity(Some(high), parameter.unit.as_deref())))
    });
    match (format::learning(parameter), band, parameter.value) {
        (Some(share), band, _) => {
            let so_far = band.map(|(.., range)| format!(" So far it is {range}.")).unwrap_or_default();
            format!(" Still learning what is normal: {share} done.{so_far}")
        }
        (None, Some((_, high, range)), Some(value)) if value > high => format!(" Above normal, which now is {range}."),
        (None, Some((low, _, range)), Some(value)) if value < low => format!(" Below normal, which now is {range}."),
        (None, Some((.., range)), _) => format!(" Normal now is {range}."),
        (None, None, _) => String::new(),
    }
}

fn forecast_note(
    parameter: &ParameterProjection,
    element: &ElementProjection,
    projection: &Projection,
    view: &ViewContext,
) -> String {
    let now = view.status.now;
    let is_due = is_critical(&projection.alerts, &element.element, &parameter.parameter)
        || parameter.act_by.or(parameter.due).is_some_and(|due| due <= now);
    let date = |time| format::date(time, now, view.zone);
    let mut note = match (parameter.due, &element.no_date) {
        _ if is_due => " Maintenance is due.".to_owned(),
        (Some(due), _) => match parameter.act_by.filter(|act_by| *act_by < due) {
            Some(act_by) => format!(" Reaches its limit around {}, so act by {}.", date(due), date(act_by)),
            None => format!(" Reaches its maintenance level around {}.", date(due)),
        },
        (None, Some(reason)) => format!(" No date. {reason}"),
        (None, None) => " It has no date of its own.".to_owned(),
    };
    if let Some(chance) = parameter.limit_chance.filter(|chance| *chance >= 0.01) {
        note += &format!(" Chance of the limit before the next inspection: {}.", format::percentage(Some(chance)));
    }
    if let Some(skippable @ 1..) = parameter.skippable_inspections.filter(|_| !is_due && !parameter.stale) {
        note += &format!(" {} can be skipped.", format::count(skippable as usize, "inspection"));
    }
    if parameter.life_inferred {
        note += " The latest replacement was inferred from the readings.";
    }
    note
}

pub(crate) fn intensity(curve: &IntensityCurve, as_of: Time, zone: &TimeZone) -> Figure {
    let points = on_axis(&curve.points);
    let start = points.first().map_or(0.0, |first| first.0);
    let end = points.last().map_or(0.0, |last| last.0).max(seconds(as_of));
    let margin = (end - start) / 50.0;
    let title = format!("Failure intensity · {}", curve.element.as_deref().unwrap_or("whole machine"));
    let mut figure = Figure::new(title, "", "failures per operating hour")
        .over_time(start - margin..end + margin, zone)
        .note("All failures so far over all operating hours so far, taken at each failure.")
        .line("Intensity", points.iter().copied());
    if points.len() <= MAX_DOTS {
        figure = figure.dots("Intensity", points);
    }
    for (name, level, colour) in
        [("Mean", curve.mean, Colour::Muted), ("Upper control limit", curve.ucl, Colour::Critical)]
    {
        if let Some(level) = level {
            figure = figure.level(format!("{name} {}", format::number(level)), level).with_colour(colour);
        }
    }
    figure
}
