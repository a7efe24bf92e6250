//! The plotting area: shapes in data coordinates, drawn by Plotters.

use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use plotters::prelude::{
    BLACK, ChartBuilder, Color, IntoDrawingArea, LineSeries, PathElement, Polygon, Rectangle, SVGBackend,
};

use super::Colour;
use super::ticks::AxisTick;

/// The width and height of the SVG view box. Plotters uses integer coordinates, so this must be well above the size in
/// pixels.
const UNITS: u32 = 4_000;

pub(super) type PlotPoint = (f64, f64);

/// Something to draw, in data coordinates.
#[derive(Clone, Debug)]
pub(super) enum Geometry {
    Line(Vec<PlotPoint>),
    Dots(Vec<PlotPoint>),
    /// A filled polygon.
    Band(Vec<PlotPoint>),
    /// Rectangles, each given by two opposite corners.
    Boxes(Vec<[PlotPoint; 2]>),
    HorizontalLine(f64),
    VerticalLine(f64),
}

impl Geometry {
    pub(super) fn class(&self) -> &'static str {
        match self {
            Geometry::Line(_) => "line",
            Geometry::Dots(_) => "dots",
            Geometry::Band(_) => "band",
            Geometry::Boxes(_) => "boxes",
            Geometry::HorizontalLine(_) => "level",
            Geometry::VerticalLine(_) => "mark",
        }
    }

    pub(super) fn points(&self) -> &[PlotPoint] {
        match self {
            Geometry::Line(points) | Geometry::Dots(points) | Geometry::Band(points) => points,
            Geometry::Boxes(corners) => corners.as_flattened(),
            Geometry::HorizontalLine(_) | Geometry::VerticalLine(_) => &[],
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
        [x_ticks, y_ticks]: [&[AxisTick]; 2],
        shapes: impl IntoIterator<Item = (Colour, &'a Geometry)>,
        overlay: Markup,
    ) -> Markup {
        html! {
            svg.plot role="img" aria-label=(title) {
                @for tick in x_ticks {
                    @let x = self.x_percent(tick.at);
                    line.grid x1=(x) x2=(x) y2="100%" {}
                    text.tick x=(x) y="100%" dy="18" text-anchor="middle" { (tick.label) }
                }
                @for tick in y_ticks {
                    @let y = self.y_percent(tick.at);
                    line.grid x2="100%" y1=(y) y2=(y) {}
                    text.tick y=(y) dx="-8" dy="4" text-anchor="end" { (tick.label) }
                }
                line.axis x2="100%" y1="100%" y2="100%" {}
                svg.marks viewBox={ "0 0 " (UNITS) " " (UNITS) } preserveAspectRatio="none" {
                    @for (colour, shape) in shapes {
                        g class={ (shape.class()) " " (colour.class()) } { (PreEscaped(self.draw(shape))) }
                    }
                }
                (overlay)
            }
        }
    }

    pub(super) fn x_percent(&self, x: f64) -> String {
        percent((x - self.x.start) / (self.x.end - self.x.start))
    }

    pub(super) fn y_percent(&self, y: f64) -> String {
        percent((self.y.end - y) / (self.y.end - self.y.start))
    }

    /// Returns SVG that contains no user text, so it needs no escaping.
    fn draw(&self, shape: &Geometry) -> String {
        let mut svg = String::new();
        self.draw_into(shape, &mut svg).expect("a string takes every write");
        svg
    }

    fn draw_into(&self, shape: &Geometry, svg: &mut String) -> anyhow::Result<()> {
        let area = SVGBackend::with_string(svg, (UNITS, UNITS)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area).build_cartesian_2d(self.x.clone(), self.y.clone())?;
        // Clamp, because Plotters' integer coordinates would overflow far outside the area.
        let inside = |&(x, y): &PlotPoint| (x.clamp(self.x.start, self.x.end), y.clamp(self.y.start, self.y.end));
        let points: Vec<_> = shape.points().iter().map(inside).collect();
        let line = |ends: [PlotPoint; 2]| LineSeries::new(ends.iter().map(inside), BLACK);
        match *shape {
            Geometry::Line(_) => chart.draw_series(LineSeries::new(points, BLACK)),
            // A zero-length stroke with round caps stays round when the layer is stretched. A circle would not.
            Geometry::Dots(_) => chart.draw_series(points.iter().map(|&at| PathElement::new([at, at], BLACK))),
            Geometry::Band(_) => chart.draw_series([Polygon::new(points, BLACK)]),
            Geometry::Boxes(_) => {
                chart.draw_series(points.chunks(2).map(|at| Rectangle::new([at[0], at[1]], BLACK.filled())))
            }
            Geometry::HorizontalLine(y) => chart.draw_series(line([(self.x.start, y), (self.x.end, y)])),
            Geometry::VerticalLine(x) => chart.draw_series(line([(x, self.y.start), (x, self.y.end)])),
        }?;
        Ok(area.present()?)
    }
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share.clamp(0.0, 1.0))
}

/// The axis range for these values, widened on each side by the fraction `margin`. It is never too narrow for ticks.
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
