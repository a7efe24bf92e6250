//! Charts as inline SVG.
//!
//! Plotters scales the data and draws the shapes, in a layer that stretches to any width. Text is positioned over that
//! layer in percentages, so it keeps its size on a phone and is escaped like the rest of the page. Colours are CSS
//! classes, so one drawing works in both the light and the dark theme.

mod canvas;
mod figure;
mod lanes;
mod ticks;

pub(super) use canvas::percent;
pub use figure::Figure;
pub(super) use lanes::{pareto, timeline};
use maud::{Markup, html};
use wearline_schemas::Time;

/// A colour, named by its CSS class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Colour {
    Series(usize),
    Forecast,
    Good,
    Warning,
    Critical,
    Muted,
}

impl Colour {
    const SERIES: [&str; 6] = ["series-1", "series-2", "series-3", "series-4", "series-5", "series-6"];

    pub(crate) fn class(self) -> &'static str {
        match self {
            Colour::Series(index) => Self::SERIES[index % Self::SERIES.len()],
            Colour::Forecast => "forecast",
            Colour::Good => "good",
            Colour::Warning => "warning",
            Colour::Critical => "critical",
            Colour::Muted => "muted",
        }
    }
}

/// Converts a time to an axis coordinate: seconds since 1970.
pub(super) fn seconds(time: Time) -> f64 {
    time.micros() as f64 / 1e6
}

fn time_at(seconds: f64) -> Time {
    Time::clamped((seconds * 1e6) as i64)
}

fn legend_entry(name: &str, shape_class: &str, colour: Colour) -> Markup {
    html! { li { span class={ "key " (shape_class) " " (colour.class()) } {} (name) } }
}
