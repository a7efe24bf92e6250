//! Charts as inline SVG.
//!
//! Plotters scales the data and draws the marks, in a layer that stretches to any width. Text is laid over it by
//! percentages, so it keeps its size on a phone, and is escaped like the rest of the page. Colours come from the
//! style sheet, by class, so one drawing serves light and dark.

mod canvas;
mod figure;
mod lanes;
mod ticks;

pub(super) use canvas::percent;
pub use figure::Figure;
pub(super) use lanes::{pareto, timeline};
use maud::{Markup, html};
use wearline_schemas::Time;

/// A colour of the style sheet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ink {
    Series(usize),
    Forecast,
    Good,
    Warning,
    Critical,
    Muted,
}

impl Ink {
    const SERIES: [&str; 6] = ["series-1", "series-2", "series-3", "series-4", "series-5", "series-6"];

    pub(crate) fn class(self) -> &'static str {
        match self {
            Ink::Series(index) => Self::SERIES[index % Self::SERIES.len()],
            Ink::Forecast => "forecast",
            Ink::Good => "good",
            Ink::Warning => "warning",
            Ink::Critical => "critical",
            Ink::Muted => "muted",
        }
    }
}

/// A time's place on an axis.
pub(super) fn seconds(time: Time) -> f64 {
    time.micros() as f64 / 1e6
}

fn time_at(seconds: f64) -> Time {
    Time::clamped((seconds * 1e6) as i64)
}

fn legend_entry(name: &str, shape_class: &str, ink: Ink) -> Markup {
    html! { li { span class={ "key " (shape_class) " " (ink.class()) } {} (name) } }
}
