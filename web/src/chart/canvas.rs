//! The plotting area: shapes in data coordinates, drawn by Plotters.

use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use plotters::prelude::{
    BLACK, ChartBuilder, Color, IntoDrawingArea, LineSeries, PathElement, Polygon, Rectangle, SVGBackend,
};

use super::Ink;
use super::ticks::Tick;

/// Plotters draws on whole units, so there are several to a pixel.
const UNITS: u32 = 4_000;

pub(super) type Point = (f64, f64);

#[derive(Clone, Debug)]
pub(super) enum Shape {
    Line(Vec<Point>),
    Dots(Vec<Point>),
    /// A closed outline.
    Band(Vec<Point>),
    /// Each by two opposite corners.
    Boxes(Vec<[Point; 2]>),
    Level(f64),
    Mark(f64),
}

impl Shape {
    pub(super) fn class(&self) -> &'static str {
        match self {
            Shape::Line(_) => "line",
            Shape::Dots(_) => "dots",
            Shape::Band(_) => "band",
            Shape::Boxes(_) => "boxes",
            Shape::Level(_) => "level",
            Shape::Mark(_) => "mark",
        }
    }

    pub(super) fn points(&self) -> &[Point] {
        match self {
            Shape::Line(points) | Shape::Dots(points) | Shape::Band(points) => points,
            Shape::Boxes(corners) => corners.as_flattened(),
            Shape::Level(_) | Shape::Mark(_) => &[],
        }
    }
}

pub(super) struct Canvas {
    pub x: Range<f64>,
    pub y: Range<f64>,
}

impl Canvas {
    /// The whole plot: the grid, the shapes in order, the ticks' labels, and `overlay` on top.
    pub(super) fn plot<'a>(
        &self,
        title: &str,
        [x_ticks, y_ticks]: [&[Tick]; 2],
        shapes: impl IntoIterator<Item = (Ink, &'a Shape)>,
        overlay: Markup,
    ) -> Markup {
        html! {
            svg.plot role="img" aria-label=(title) {
                @for tick in x_ticks {
                    @let x = self.across(tick.at);
                    line.grid x1=(x) x2=(x) y2="100%" {}
                    text.tick x=(x) y="100%" dy="18" text-anchor="middle" { (tick.label) }
                }
                @for tick in y_ticks {
                    @let y = self.down(tick.at);
                    line.grid x2="100%" y1=(y) y2=(y) {}
                    text.tick y=(y) dx="-8" dy="4" text-anchor="end" { (tick.label) }
                }
                line.axis x2="100%" y1="100%" y2="100%" {}
                svg.marks viewBox={ "0 0 " (UNITS) " " (UNITS) } preserveAspectRatio="none" {
                    @for (ink, shape) in shapes {
                        g class={ (shape.class()) " " (ink.class()) } { (PreEscaped(self.draw(shape))) }
                    }
                }
                (overlay)
            }
        }
    }

    pub(super) fn across(&self, x: f64) -> String {
        percent((x - self.x.start) / (self.x.end - self.x.start))
    }

    pub(super) fn down(&self, y: f64) -> String {
        percent((self.y.end - y) / (self.y.end - self.y.start))
    }

    /// Holds numbers only, so it needs no escaping.
    fn draw(&self, shape: &Shape) -> String {
        let mut svg = String::new();
        self.draw_into(shape, &mut svg).expect("a string takes every write");
        svg
    }

    fn draw_into(&self, shape: &Shape, svg: &mut String) -> anyhow::Result<()> {
        let area = SVGBackend::with_string(svg, (UNITS, UNITS)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area).build_cartesian_2d(self.x.clone(), self.y.clone())?;
        // Far outside the area, Plotters' whole units would overflow.
        let inside = |&(x, y): &Point| (x.clamp(self.x.start, self.x.end), y.clamp(self.y.start, self.y.end));
        let points: Vec<_> = shape.points().iter().map(inside).collect();
        let line = |ends: [Point; 2]| LineSeries::new(ends.iter().map(inside), BLACK);
        match *shape {
            Shape::Line(_) => chart.draw_series(LineSeries::new(points, BLACK)),
            // A circle would be stretched with the layer; a round-capped stroke of no length is not.
            Shape::Dots(_) => chart.draw_series(points.iter().map(|&at| PathElement::new([at, at], BLACK))),
            Shape::Band(_) => chart.draw_series([Polygon::new(points, BLACK)]),
            Shape::Boxes(_) => {
                chart.draw_series(points.chunks(2).map(|at| Rectangle::new([at[0], at[1]], BLACK.filled())))
            }
            Shape::Level(y) => chart.draw_series(line([(self.x.start, y), (self.x.end, y)])),
            Shape::Mark(x) => chart.draw_series(line([(x, self.y.start), (x, self.y.end)])),
        }?;
        Ok(area.present()?)
    }
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share.clamp(0.0, 1.0))
}

/// The range of these values, with a margin as a share of it. It is always wide enough to divide into ticks.
pub(super) fn extent(values: impl IntoIterator<Item = f64>, margin: f64) -> Range<f64> {
    const LARGEST: f64 = 1e300;
    let values = values.into_iter().filter(|value| value.is_finite()).map(|value| value.clamp(-LARGEST, LARGEST));
    let bounds = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = bounds.unwrap_or((0.0, 1.0));
    let size = low.abs().max(high.abs());
    if high - low < (size * 1e-9).max(1e-12) {
        let half = if size < 1e-9 { 1.0 } else { size / 100.0 };
        return low - half..high + half;
    }
    let margin = (high - low) * margin;
    // A quantity that is never negative gets no negative axis.
    (if low >= 0.0 { (low - margin).max(0.0) } else { low - margin })..high + margin
}
