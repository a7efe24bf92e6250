//! A chart of curves against a number or against time.

use std::ops::Range;

use jiff::tz::TimeZone;
use maud::{Markup, Render, html};

use super::canvas::{Canvas, Point, Shape, extent};
use super::{Ink, legend_entry, ticks, time_at};
use crate::view::words;

/// A longer series is thinned evenly.
const MAX_POINTS: usize = 2_000;
const MAX_TIPS: usize = 60;
const MAX_LEGEND_ENTRIES: usize = 12;

/// One chart. Series of the same name share a colour and a place in the legend; points that are not finite are
/// left out.
#[derive(Clone, Debug, Default)]
pub struct Figure {
    title: String,
    note: String,
    x_label: String,
    y_label: String,
    /// Set when x is a time.
    zone: Option<TimeZone>,
    x_range: Option<Range<f64>>,
    layers: Vec<Layer>,
}

#[derive(Clone, Debug)]
struct Layer {
    name: String,
    ink: Ink,
    shape: Shape,
}

impl Figure {
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Figure {
        Figure { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), ..Figure::default() }
    }

    /// A sentence under the title.
    pub fn note(self, text: impl Into<String>) -> Figure {
        Figure { note: text.into(), ..self }
    }

    pub fn line(self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Figure {
        self.with(name.into(), Shape::Line(drawable(points)))
    }

    pub fn dots(self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Figure {
        self.with(name.into(), Shape::Dots(drawable(points)))
    }

    /// A horizontal line.
    pub fn level(self, name: impl Into<String>, y: f64) -> Figure {
        self.with(name.into(), Shape::Level(y))
    }

    /// A vertical line.
    pub fn mark(self, name: impl Into<String>, x: f64) -> Figure {
        self.with(name.into(), Shape::Mark(x))
    }

    /// Shades the inside of an outline.
    pub(crate) fn band(self, name: impl Into<String>, outline: impl IntoIterator<Item = Point>) -> Figure {
        self.with(name.into(), Shape::Band(drawable(outline)))
    }

    /// Makes x a time in [`seconds`](super::seconds), shown over this range.
    pub(crate) fn over_time(self, range: Range<f64>, zone: &TimeZone) -> Figure {
        Figure { zone: Some(zone.clone()), x_range: Some(range.start..range.end.max(range.start + 60.0)), ..self }
    }

    /// Colours the series added last.
    pub(crate) fn inked(mut self, ink: Ink) -> Figure {
        if let Some(layer) = self.layers.last_mut() {
            layer.ink = ink;
        }
        self
    }

    fn with(mut self, name: String, shape: Shape) -> Figure {
        let namesake = self.layers.iter().find(|layer| layer.name == name);
        // Straight lines take colours from the palette's far end, so that curves keep theirs from figure to figure.
        let is_straight = |shape: &Shape| matches!(shape, Shape::Level(_) | Shape::Mark(_));
        let alike = self.legend().iter().filter(|layer| is_straight(&layer.shape) == is_straight(&shape)).count();
        let next = if is_straight(&shape) { Ink::SERIES.len() - 1 - alike % Ink::SERIES.len() } else { alike };
        let ink = namesake.map_or(Ink::Series(next), |layer| layer.ink);
        self.layers.push(Layer { name, ink, shape });
        self
    }

    fn visible(&self) -> impl Iterator<Item = &Layer> + Clone {
        self.layers.iter().filter(|layer| match layer.shape {
            Shape::Level(at) | Shape::Mark(at) => at.is_finite(),
            _ => !layer.shape.points().is_empty(),
        })
    }

    /// The first layer of each name.
    fn legend(&self) -> Vec<&Layer> {
        let mut names = std::collections::HashSet::new();
        self.visible().filter(|layer| !layer.name.is_empty() && names.insert(&layer.name)).collect()
    }

    fn canvas(&self) -> Canvas {
        let shapes = self.visible().map(|layer| &layer.shape);
        let marks = shapes.clone().filter_map(|shape| if let Shape::Mark(x) = shape { Some(*x) } else { None });
        let levels = shapes.clone().filter_map(|shape| if let Shape::Level(y) = shape { Some(*y) } else { None });
        let points = shapes.flat_map(Shape::points);
        Canvas {
            x: self.x_range.clone().unwrap_or_else(|| extent(points.clone().map(|at| at.0).chain(marks), 0.02)),
            y: extent(points.map(|at| at.1).chain(levels), 0.08),
        }
    }

    /// Points that show their values under the pointer.
    fn tips(&self, canvas: &Canvas) -> Markup {
        let curves = self.visible().filter(|layer| matches!(layer.shape, Shape::Line(_) | Shape::Dots(_)));
        let points: Vec<_> = curves.flat_map(|layer| layer.shape.points().iter().map(move |at| (layer, at))).collect();
        html! {
            @for &(layer, &(x, y)) in points.iter().rev().step_by(points.len().div_ceil(MAX_TIPS).max(1)) {
                circle class={ "tip " (layer.ink.class()) } cx=(canvas.across(x)) cy=(canvas.down(y)) r="5" {
                    title {
                        (layer.name) ": " (words::number(y)) " at "
                        (self.zone.as_ref().map_or_else(|| words::number(x), |zone| words::time(time_at(x), zone)))
                    }
                }
            }
        }
    }
}

fn drawable(points: impl IntoIterator<Item = Point>) -> Vec<Point> {
    let finite: Vec<_> = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
    let stride = finite.len().div_ceil(MAX_POINTS).max(1);
    finite.into_iter().rev().step_by(stride).rev().collect()
}

impl Render for Figure {
    fn render(&self) -> Markup {
        let canvas = self.canvas();
        let x_ticks =
            self.zone.as_ref().map_or_else(|| ticks::numbers(&canvas.x), |zone| ticks::times(&canvas.x, zone));
        let y_ticks = ticks::numbers(&canvas.y);
        let shapes = self.visible().map(|layer| (layer.ink, &layer.shape));
        let legend = self.legend();
        html! {
            figure.card {
                figcaption {
                    h3 { (self.title) }
                    @if !self.note.is_empty() { p.note { (self.note) } }
                }
                p.y-label { (self.y_label) }
                div.frame.wide-ticks[y_ticks.iter().any(|tick| tick.label.len() > 5)] {
                    (canvas.plot(&self.title, [&x_ticks, &y_ticks], shapes, self.tips(&canvas)))
                }
                @if !self.x_label.is_empty() { p.x-label { (self.x_label) } }
                ul.legend {
                    @for layer in legend.iter().take(MAX_LEGEND_ENTRIES) {
                        (legend_entry(&layer.name, layer.shape.class(), layer.ink))
                    }
                    @if legend.len() > MAX_LEGEND_ENTRIES { li { "and " (legend.len() - MAX_LEGEND_ENTRIES) " more" } }
                }
            }
        }
    }
}
