//! How long a reading past a level waits for a second one.

use wearline_schemas::Span;
use wearline_schemas::plant::ParameterSettings;

use super::window::OpenWindow;
use super::{DegradationPath, Sample, Thresholds};
use crate::context::MachineContext;
use crate::plausibility::SensorCheck;

/// A second reading is awaited only if it is due this soon. That is an hour, with room for jitter.
pub(super) const DUE_SOON: Span = Span::from_minutes(70);
/// The wait lasts this many of the parameter's intervals, up to `LONGEST_WAIT`.
const AWAITED_INTERVALS: i64 = 5;
const LONGEST_WAIT: Span = Span::from_minutes(90);
/// A window's last reading stands apart from its mean beyond this many usual changes, and this share of the span.
const APART_CHANGES: f64 = 5.0;
const APART_SPAN: f64 = 0.1;

/// Whether the next reading is too far off to wait for. One long gap in a steady rhythm, such as a weekend, is no sign
/// of that.
pub(super) fn is_sparse(samples: &[Sample]) -> bool {
    let mut gaps = samples.windows(2).rev().map(|pair| pair[1].time - pair[0].time);
    let Some(latest) = gaps.next() else { return false };
    let (count, shortest, longest) = gaps.take(3).fold((0, latest, Span::ZERO), |(count, shortest, longest), gap| {
        (count + 1, if count == 0 { gap } else { gap.min(shortest) }, gap.max(longest))
    });
    let has_quick_rhythm = count == 3 && longest <= DUE_SOON && longest.micros() / 2 < shortest.micros();
    if latest > DUE_SOON { !has_quick_rhythm } else { shortest > DUE_SOON }
}

/// Believes a newest reading that is past a level once its wait is over, and otherwise says when that will be.
pub(super) fn believe_or_wait(
    path: &mut DegradationPath,
    open: &OpenWindow,
    sensor: &SensorCheck,
    settings: &ParameterSettings,
    context: &MachineContext,
) {
    let first = path.first.value;
    let levels = |value: f64| Thresholds::new(settings, first, value).map_or(0, |each| each.levels_reached(value));
    let (mean, last) = (path.latest.value, open.last.value - path.offset);
    if levels(mean).max(levels(last)) > levels(path.trusted) && path.latest.time >= open.from {
        // A tag that reports on change stays at its last value, whatever the mean of that window was.
        let span = path.thresholds(settings).map_or(0.0, |thresholds| thresholds.span());
        let stands_apart = (last - mean).abs() > (APART_CHANGES * sensor.mean_change()).max(APART_SPAN * span);
        let value =
            if stands_apart && (!settings.running_only || context.runs_at(open.last.time)) { last } else { mean };
        let deadline =
            sensor.arrived.map_or(path.newest_reading, |time| time.max(path.newest_reading)) + wait(path, context);
        if levels(value) > levels(path.trusted) {
            if context.clocks.timeline.known_until() >= deadline {
                path.trusted = value;
            } else {
                path.waits_until = Some(deadline);
            }
        }
    }
    // A calibration hides no danger.
    let reading = path.trusted + path.offset;
    if settings.limit.is_some() && levels(reading) == 2 {
        path.trusted = reading;
    }
}

fn wait(path: &DegradationPath, context: &MachineContext) -> Span {
    let interval = path.previous.map_or(LONGEST_WAIT, |previous| path.latest.time - previous.time).max(context.window);
    Span::from_micros(interval.micros().saturating_mul(AWAITED_INTERVALS)).min(LONGEST_WAIT)
}
