//! A chart of curves against a number or against time.

use std::ops::Range;

use jiff::tz::TimeZone;
use maud::{Markup, Render, html};

use super::canvas::{Canvas, Geometry, PlotPoint, extent};
use super::{Colour, legend_entry, ticks, time_at};
use crate::view::format;

/// A longer series is downsampled evenly.
const MAX_POINTS: usize = 2_000;
const MAX_TOOLTIPS: usize = 60;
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
    colour: Colour,
    shape: Geometry,
}

impl Figure {
    /// An empty chart with numeric axes. An empty label is not shown.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Figure {
        Figure { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), ..Figure::default() }
    }

    /// Sets the sentence that is shown under the title.
    pub fn note(self, text: impl Into<String>) -> Figure {
        Figure { note: text.into(), ..self }
    }

    /// Adds a series whose `(x, y)` points are joined in the order given.
    pub fn line(self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Figure {
        self.with_layer(name.into(), Geometry::Line(finite_and_downsampled(points)))
    }

    /// Adds a scatter series of `(x, y)` points.
    pub fn dots(self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Figure {
        self.with_layer(name.into(), Geometry::Dots(finite_and_downsampled(points)))
    }

    /// Adds a horizontal reference line across the chart.
    pub fn level(self, name: impl Into<String>, y: f64) -> Figure {
        self.with_layer(name.into(), Geometry::HorizontalLine(y))
    }

    /// Adds a vertical reference line across the chart.
    pub fn mark(self, name: impl Into<String>, x: f64) -> Figure {
        self.with_layer(name.into(), Geometry::VerticalLine(x))
    }

    /// Adds a shaded polygon.
    pub(crate) fn band(self, name: impl Into<String>, outline: impl IntoIterator<Item = PlotPoint>) -> Figure {
        self.with_layer(name.into(), Geometry::Band(finite_and_downsampled(outline)))
    }

    /// Makes x a time in [`seconds`](super::seconds), shown over this range.
    pub(crate) fn over_time(self, range: Range<f64>, zone: &TimeZone) -> Figure {
        Figure { zone: Some(zone.clone()), x_range: Some(range.start..range.end.max(range.start + 60.0)), ..self }
    }

    /// Sets the colour of the series that was added last.
    pub(crate) fn with_colour(mut self, colour: Colour) -> Figure {
        if let Some(layer) = self.layers.last_mut() {
            layer.colour = colour;
        }
        self
    }

    fn with_layer(mut self, name: String, shape: Geometry) -> Figure {
        let same_name = self.layers.iter().find(|layer| layer.name == name);
        // Reference lines take colours from the end of the palette, so curves have the same colours in every figure.
        let is_reference_line =
            |shape: &Geometry| matches!(shape, Geometry::HorizontalLine(_) | Geometry::VerticalLine(_));
        let same_kind_count =
            self.legend().iter().filter(|layer| is_reference_line(&layer.shape) == is_reference_line(&shape)).count();
        let next = if is_reference_line(&shape) {
            Colour::SERIES.len() - 1 - same_kind_count % Colour::SERIES.len()
        } else {
            same_kind_count
        };
        let colour = same_name.map_or(Colour::Series(next), |layer| layer.colour);
        self.layers.push(Layer { name, colour, shape });
        self
    }

    fn visible(&self) -> impl Iterator<Item = &Layer> + Clone {
        self.layers.iter().filter(|layer| match layer.shape {
            Geometry::HorizontalLine(at) | Geometry::VerticalLine(at) => at.is_finite(),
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
        let verticals =
            shapes.clone().filter_map(|shape| if let Geometry::VerticalLine(x) = shape { Some(*x) } else { None });
        let horizontals =
            shapes.clone().filter_map(|shape| if let Geometry::HorizontalLine(y) = shape { Some(*y) } else { None });
        let points = shapes.flat_map(Geometry::points);
        Canvas {
            x: self.x_range.clone().unwrap_or_else(|| extent(points.clone().map(|at| at.0).chain(verticals), 0.02)),
            y: extent(points.map(|at| at.1).chain(horizontals), 0.08),
        }
    }

    /// A sample of the points, each of which shows its values on hover.
    fn tooltips(&self, canvas: &Canvas) -> Markup {
        let curves = self.visible().filter(|layer| matches!(layer.shape, Geometry::Line(_) | Geometry::Dots(_)));
        let points: Vec<_> = curves.flat_map(|layer| layer.shape.points().iter().map(move |at| (layer, at))).collect();
        html! {
            @for &(layer, &(x, y)) in points.iter().rev().step_by(points.len().div_ceil(MAX_TOOLTIPS).max(1)) {
                circle class={ "tip " (layer.colour.class()) } cx=(canvas.x_percent(x)) cy=(canvas.y_percent(y)) r="5" {
                    title {
                        (layer.name) ": " (format::number(y)) " at "
                        (self.zone.as_ref().map_or_else(|| format::number(x), |zone| format::time(time_at(x), zone)))
                    }
                }
            }
        }
    }
}

fn finite_and_downsampled(points: impl IntoIterator<Item = PlotPoint>) -> Vec<PlotPoint> {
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
        let shapes = self.visible().map(|layer| (layer.colour, &layer.shape));
        let legend = self.legend();
        html! {
            figure.card {
                figcaption {
                    h3 { (self.title) }
                    @if !self.note.is_empty() { p.note { (self.note) } }
                }
                p.y-label { (self.y_label) }
                div.frame.wide-ticks[y_ticks.iter().any(|tick| tick.label.len() > 5)] {
                    (canvas.plot(&self.title, [&x_ticks, &y_ticks], shapes, self.tooltips(&canvas)))
                }
                @if !self.x_label.is_empty() { p.x-label { (self.x_label) } }
                ul.legend {
                    @for layer in legend.iter().take(MAX_LEGEND_ENTRIES) {
                        (legend_entry(&layer.name, layer.shape.class(), layer.colour))
                    }
                    @if legend.len() > MAX_LEGEND_ENTRIES { li { "and " (legend.len() - MAX_LEGEND_ENTRIES) " more" } }
                }
            }
        }
    }
}
