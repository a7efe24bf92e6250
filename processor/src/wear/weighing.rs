//! Drops or widens a forecast for which the readings are too little evidence.

use wearline_models::wear::{Fleet, Interval, Point};

use super::evidence::{Evidence, Rise, noise_of_few};
use super::{DegradationPath, MIN_NOISE_WINDOWS, Thresholds};
use crate::plausibility::{Step, StepCause};

const DROP_DEVIATIONS: f64 = 6.0;

/// The name of a model, and the age at which it expects `maintain_at`.
pub(super) type Forecast = (&'static str, Interval);

/// `points` are those that the forecast was fitted to.
pub(super) fn weigh(
    forecast: Option<Forecast>,
    points: &[Point],
    path: &DegradationPath,
    thresholds: &Thresholds,
    fleet: Option<&Fleet>,
) -> (Option<Forecast>, Evidence) {
    let rests_on_readings = |(name, _): &Forecast| matches!(*name, "linear" | "slowing" | "power" | "exponential");
    let Some(((name, interval), last)) = forecast.filter(rests_on_readings).zip(points.last()) else {
        return (forecast, Evidence::Firm);
    };
    let evidence = rise(points, path, thresholds).evidence();
    let twice_as_far = |age: f64| age + (age - last.age).max(0.0);
    let forecast = match (evidence, fleet) {
        (Evidence::Fair | Evidence::Firm, _) => forecast,
        (Evidence::Weak, _) => Some((name, Interval { latest: twice_as_far(interval.latest), ..interval })),
        (Evidence::Explained, None) => None,
        (Evidence::Explained, Some(fleet)) => {
            let due = interval.due.max(fleet.median_life());
            Some(("fleet", Interval { due, latest: twice_as_far(interval.latest.max(due)), ..interval }))
        }
    };
    (forecast, evidence)
}

fn rise<'a>(points: &'a [Point], path: &DegradationPath, thresholds: &Thresholds) -> Rise<'a> {
    let (samples, are_peaks) = (path.wear_samples(), !path.peaks.is_empty());
    let since = if samples.len() == 1 { path.origin() } else { samples[0].time };
    let is_back = |step: &Step| step.cause == StepCause::Unknown && thresholds.direction * step.size < 0.0;
    // One low window removes no date. The fit waits for the next one too.
    let points = match points {
        [.., before, last]
            if !are_peaks
                && points.len() > MIN_NOISE_WINDOWS
                && last.windows == 1
                && before.wear - last.wear > DROP_DEVIATIONS * path.noise / thresholds.span() =>
        {
            &points[..points.len() - 1]
        }
        _ => points,
    };
    Rise {
        points,
        level: thresholds.wear(thresholds.maintain_at),
        start_known: path.start.is_some(),
        watched: samples[samples.len() - 1].time - since,
        noise: match (are_peaks, points.len() < MIN_NOISE_WINDOWS) {
            (true, _) => 0.0,
            (false, true) => noise_of_few(points),
            (false, false) => path.noise / thresholds.span(),
        },
        are_peaks,
        has_stepped_back: path.steps.iter().any(is_back),
    }
}
