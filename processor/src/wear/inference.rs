//! Infers replacements that nobody entered, and recognises sensor dropouts that look like them.

use wearline_schemas::plant::ParameterSettings;

use super::bins::Bin;
use super::life::LifeReadings;
use super::{Sample, Thresholds};
use crate::context::MachineContext;

/// A replacement is inferred only if wear had reached this share of the wear at `maintain_at`.
const WORN: f64 = 0.3;
/// After a replacement, at most this share of the earlier wear remains.
const RENEWED_SHARE: f64 = 0.25;
/// The fall must be this many times the noise: the mean distance of recent windows from the line between their
/// neighbours.
const FALL_DEPARTURES: f64 = 8.0;
const NOISE_WINDOWS: usize = 18;
/// A dropout is over when wear is back at this share of its earlier value.
const BACK_SHARE: f64 = 0.75;
const LONGEST_EXCURSION_HOURS: f64 = 24.0;
const LONGEST_WARM_UP_HOURS: f64 = 12.0;

/// Whether a value looks like a new element's, after one that was worn.
pub(super) fn has_fallen(thresholds: &Thresholds, worn: f64, value: f64) -> bool {
    let (before, after) = (thresholds.wear(worn), thresholds.wear(value));
    before >= WORN * thresholds.wear(thresholds.maintain_at).max(0.5)
        && (-WORN..=RENEWED_SHARE * before).contains(&after)
}

/// The index of a new life's first bin, if the last two bins and `reading` are at nominal after wear.
pub(super) fn new_life(
    life: &LifeReadings,
    reading: Sample,
    settings: &ParameterSettings,
    context: &MachineContext,
) -> Option<usize> {
    let [.., one, two, three, fallen, again] = life.bins.all() else { return None };
    let mut before = [one, two, three].map(|bin| bin.sample().value);
    before.sort_by(f64::total_cmp);
    let (worn, thresholds) = (before[1], life.thresholds(settings, before[1])?);
    if ![reading, fallen.sample(), again.sample()].iter().all(|each| has_fallen(&thresholds, worn, each.value)) {
        return None;
    }
    // A signal that falls this far every night or weekend will come back.
    if life.swing_towards(thresholds.direction) > 0.5 * (worn - reading.value).abs() {
        return None;
    }
    // Nor is the end of a short excursion from this same value a replacement.
    let is_low = |bin: &&Bin| has_fallen(&thresholds, worn, bin.sample().value);
    let left_at = life.bins.all().iter().rev().skip(2).find(is_low).map(Bin::time);
    let age = (fallen.time() - life.first?.time).hours();
    if left_at.is_some_and(|time| (fallen.time() - time).hours() < LONGEST_EXCURSION_HOURS.min(0.1 * age)) {
        return None;
    }
    let mut past = life.path(None, settings, context)?.samples;
    past.retain(|sample| sample.time < fallen.time());
    let apart = past.iter().rev().take(NOISE_WINDOWS).take_while(|sample| sample.windows == 1).count();
    let past = &past[past.len() - apart..];
    // A brief peak or a wide swing is not wear followed by a replacement.
    let has_lasted =
        past.iter().rev().take(6).filter(|each| has_fallen(&thresholds, each.value, reading.value)).count() >= 5;
    let rose_gradually =
        past.windows(2).rev().take(4).all(|pair| !has_fallen(&thresholds, pair[1].value, pair[0].value));
    let departure = |trio: &[Sample]| (trio[1].value - Sample::between(trio[0], trio[2], trio[1].time)).abs();
    let roughness = past.windows(3).map(departure).sum::<f64>() / past.windows(3).len().max(1) as f64;
    let fall = (past.last()?.value - reading.value).abs().min((worn - reading.value).abs());
    ((has_lasted || rose_gradually) && fall > FALL_DEPARTURES * roughness).then(|| life.bins.all().len() - 2)
}

/// Whether the wear of an inferred life has jumped back, or warmed up again, to where the life before it ended.
pub(super) fn was_dropout(
    former: &LifeReadings,
    life: &LifeReadings,
    reading: Sample,
    settings: &ParameterSettings,
) -> bool {
    let ([.., low, before, back], Some(worn), true) = (life.bins.all(), former.last(), life.inferred) else {
        return false;
    };
    let Some(thresholds) = former.thresholds(settings, worn.value) else { return false };
    let is_back = |value: f64| thresholds.wear(value) >= BACK_SHARE * thresholds.wear(worn.value);
    if !is_back(back.sample().value) || !is_back(reading.value) {
        return false;
    }
    let is_low = |bin: &&Bin| has_fallen(&thresholds, worn.value, bin.sample().value);
    // Between sparse readings, an element can truly wear out again.
    let is_sudden = back.time() - low.time() <= worn.time - former.first.unwrap_or(worn).time;
    let level_since = former.bins.all().iter().rev().take_while(|bin| is_back(bin.sample().value)).last();
    let is_warm_up = life.bins.all().iter().rfind(is_low).zip(level_since).is_some_and(|(cold, since)| {
        (back.time() - cold.time()).hours() <= LONGEST_WARM_UP_HOURS.min(0.3 * (worn.time - since.time()).hours())
    });
    is_warm_up || (is_sudden && [low, before].iter().any(is_low))
}
