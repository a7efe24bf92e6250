//! Charts with labelled horizontal rows (lanes): the timeline of stops, and the Pareto chart of their causes.

use jiff::tz::TimeZone;
use maud::{Markup, html};
use wearline_schemas::detail::{Cause, StopSpan};
use wearline_schemas::{StopKind, Time};

use super::canvas::{Canvas, Geometry, PlotPoint};
use super::ticks::{self, AxisTick};
use super::{Colour, legend_entry, seconds};
use crate::view::format;

/// Further items are combined in one more row.
const MAX_ROWS: usize = 9;
const MAX_STOPS: usize = 300;

const STOP_KINDS: [(StopKind, &str, Colour); 3] = [
    (StopKind::Idle, "Idle", Colour::Muted),
    (StopKind::Planned, "Planned", Colour::Series(0)),
    (StopKind::Failure, "Failure", Colour::Critical),
];

/// Rows count downwards from 0, so row `n` lies between `-n` and `-n - 1`.
fn bar(row: usize, from: f64, to: f64) -> [PlotPoint; 2] {
    [(from, -(row as f64) - 0.22), (to, -(row as f64) - 0.78)]
}

fn lane_name(stop: &StopSpan) -> &str {
    match stop.kind {
        StopKind::Failure => stop.element.as_deref().unwrap_or("No element named"),
        StopKind::Planned => "Planned",
        StopKind::Idle => "Idle",
    }
}

pub(crate) fn timeline(stops: &[StopSpan], as_of: Time, zone: &TimeZone) -> Markup {
    let stops = &stops[stops.len().saturating_sub(MAX_STOPS)..];
    let mut lanes: Vec<&str> = Vec::new();
    for name in stops.iter().map(lane_name) {
        if !lanes.contains(&name) {
            lanes.push(name);
        }
    }
    let failures = |lane| stops.iter().filter(|stop| stop.kind == StopKind::Failure && lane_name(stop) == lane).count();
    lanes.sort_by_cached_key(|&lane| (std::cmp::Reverse(failures(lane)), lane));
    if lanes.len() > MAX_ROWS {
        lanes.splice(MAX_ROWS.., ["Others"]);
    }
    let row = |stop| lanes.iter().position(|lane| *lane == lane_name(stop)).unwrap_or(MAX_ROWS);
    let end = |stop: &StopSpan| seconds(stop.end.unwrap_or(as_of).max(stop.start));
    let first = seconds(stops.iter().map(|stop| stop.start).min().unwrap_or(as_of));
    let last = stops.iter().map(end).fold(seconds(as_of).max(first + 60.0), f64::max);
    let canvas = Canvas { x: first - (last - first) / 100.0..last, y: -(lanes.len() as f64)..0.0 };
    let layers = STOP_KINDS.map(|(kind, name, colour)| {
        let of_kind = stops.iter().filter(|stop| stop.kind == kind);
        (name, colour, Geometry::Boxes(of_kind.map(|stop| bar(row(stop), seconds(stop.start), end(stop))).collect()))
    });
    let tooltips = html! {
        @for stop in stops {
            @let y = canvas.y_percent(-(row(stop) as f64) - 0.5);
            line.tip x1=(canvas.x_percent(seconds(stop.start))) x2=(canvas.x_percent(end(stop))) y1=(y) y2=(y) {
                title { (describe(stop, zone)) }
            }
        }
    };
    let shapes = layers.iter().map(|(_, colour, shape)| (*colour, shape));
    html! {
        figure.card {
            figcaption { h3 { "Timeline of stops" } p.note { "The latest " (format::count(stops.len(), "stop")) "." } }
            div.lanes {
                ul { @for lane in &lanes { li title=(lane) { span { (lane) } } } }
                div { (canvas.plot("Timeline of stops", [&ticks::times(&canvas.x, zone), &[]], shapes, tooltips)) }
            }
            ul.legend {
                @for (name, colour, shape) in layers.iter().rev().filter(|layer| !layer.2.points().is_empty()) {
                    (legend_entry(name, shape.class(), *colour))
                }
            }
        }
    }
}

fn describe(stop: &StopSpan, zone: &TimeZone) -> String {
    let length = stop.end.map_or("not ended".to_owned(), |end| format::duration((end - stop.start).hours()));
    let reason = stop.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    format!("{}{reason}, {}, {length}", lane_name(stop), format::time(stop.start, zone))
}

/// Ranks causes by downtime, or by number of failures if no failure has any downtime.
pub(crate) fn pareto(causes: &[Cause]) -> Markup {
    let by_downtime = causes.iter().any(|cause| cause.downtime_hours > 0.0);
    let weight = |cause: &Cause| if by_downtime { cause.downtime_hours } else { cause.failures as f64 };
    let mut causes = causes.to_vec();
    causes.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    if causes.len() > MAX_ROWS + 1 {
        let rest = causes.split_off(MAX_ROWS);
        causes.push(Cause {
            element: Some(format::count(rest.len(), "other cause")),
            reason: None,
            failures: rest.iter().map(|cause| cause.failures).sum(),
            downtime_hours: rest.iter().map(|cause| cause.downtime_hours).sum(),
        });
    }
    let total = causes.iter().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
    let (mut bars, mut running, mut cumulative) = (Vec::new(), Vec::new(), 0.0);
    for (row, cause) in causes.iter().enumerate() {
        cumulative += weight(cause) / total;
        bars.push(bar(row, 0.0, weight(cause) / total));
        running.push((cumulative, -(row as f64) - 0.5));
    }
    let canvas = Canvas { x: 0.0..1.0, y: -(causes.len() as f64)..0.0 };
    let ticks = [0, 25, 50, 75, 100].map(|share| AxisTick { at: f64::from(share) / 100.0, label: format!("{share}%") });
    let (bars, line, dots) = (Geometry::Boxes(bars), Geometry::Line(running.clone()), Geometry::Dots(running));
    let shapes = [(Colour::Series(0), &bars), (Colour::Warning, &line), (Colour::Warning, &dots)];
    let measure = if by_downtime { "Share of downtime" } else { "Share of failures" };
    html! {
        figure.card {
            figcaption { h3 { "Causes of failures" } p.note { "Every failure so far, the costliest cause first." } }
            div.lanes.tall {
                ul { @for cause in &causes { (cause_label(cause, by_downtime)) } }
                div { (canvas.plot("Pareto chart of the causes of failures", [&ticks, &[]], shapes, html! {})) }
            }
            ul.legend {
                (legend_entry(measure, bars.class(), Colour::Series(0)))
                (legend_entry("Running total", line.class(), Colour::Warning))
            }
        }
    }
}

fn cause_label(cause: &Cause, with_downtime: bool) -> Markup {
    let name = cause.reason.as_deref().or(cause.element.as_deref()).unwrap_or("No cause given");
    let mut caption = format::count(cause.failures as usize, "failure");
    if with_downtime {
        caption += &format!(" · {} h", format::number(cause.downtime_hours));
    }
    if let (Some(element), Some(_)) = (&cause.element, &cause.reason) {
        caption += &format!(" · {element}");
    }
    html! { li title={ (name) ": " (caption) } { span { (name) } small { (caption) } } }
}
