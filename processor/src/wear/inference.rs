//! Replacements that nobody entered, and the dropouts that look like them.

use wearline_schemas::plant::ParameterSettings;

use super::life::Life;
use super::{Gauge, Sample, Surroundings};

/// An element had gone this share of the way to `maintain_at` before a replacement is inferred,
const WORN: f64 = 0.3;
/// and keeps at most this share of its wear.
const RENEWED_SHARE: f64 = 0.25;
/// The fall must be this many times the mean distance of the latest windows from the line between their neighbours.
const FALL_DEPARTURES: f64 = 8.0;
const JUDGED_WINDOWS: usize = 18;
/// Wear is back when it has this share of what it had.
const BACK_SHARE: f64 = 0.75;

/// Whether a value looks like a new element's, after one that was worn.
pub(super) fn has_fallen(gauge: &Gauge, worn: f64, value: f64) -> bool {
    let (before, after) = (gauge.wear(worn), gauge.wear(value));
    before >= WORN * gauge.wear(gauge.maintain_at).max(0.5) && (-WORN..=RENEWED_SHARE * before).contains(&after)
}

/// The bin with which a new life began, if the last two and a further reading are at nominal after wear.
pub(super) fn new_life(
    life: &Life,
    reading: Sample,
    settings: &ParameterSettings,
    around: &Surroundings,
) -> Option<usize> {
    let [.., one, two, three, fallen, again] = life.bins.all() else { return None };
    let mut before = [one, two, three].map(|bin| bin.sample().value);
    before.sort_by(f64::total_cmp);
    let (worn, gauge) = (before[1], life.gauge(settings, before[1])?);
    if ![reading, fallen.sample(), again.sample()].iter().all(|each| has_fallen(&gauge, worn, each.value)) {
        return None;
    }
    let mut past = life.path(None, settings, around)?.samples;
    past.retain(|sample| sample.time < fallen.time());
    let apart = past.iter().rev().take(JUDGED_WINDOWS).take_while(|sample| sample.windows == 1).count();
    let past = &past[past.len() - apart..];
    // A value that was high for a moment, or that swings widely, has not worn and been renewed.
    let has_lasted =
        past.iter().rev().take(6).filter(|each| has_fallen(&gauge, each.value, reading.value)).count() >= 5;
    let rose_gradually = past.windows(2).rev().take(4).all(|pair| !has_fallen(&gauge, pair[1].value, pair[0].value));
    let departure = |trio: &[Sample]| (trio[1].value - Sample::between(trio[0], trio[2], trio[1].time)).abs();
    let roughness = past.windows(3).map(departure).sum::<f64>() / past.windows(3).len().max(1) as f64;
    let fall = (past.last()?.value - reading.value).abs().min((worn - reading.value).abs());
    ((has_lasted || rose_gradually) && fall > FALL_DEPARTURES * roughness).then(|| life.bins.all().len() - 2)
}

/// Whether the wear of an inferred life has jumped back to where the life before it ended.
pub(super) fn was_dropout(former: &Life, life: &Life, reading: Sample, settings: &ParameterSettings) -> bool {
    let ([.., low, before, back], Some(worn), true) = (life.bins.all(), former.last(), life.inferred) else {
        return false;
    };
    let Some(gauge) = former.gauge(settings, worn.value) else { return false };
    let is_back = |value: f64| gauge.wear(value) >= BACK_SHARE * gauge.wear(worn.value);
    let was_low = [low, before].iter().any(|bin| has_fallen(&gauge, worn.value, bin.sample().value));
    // Between sparse readings, an element can truly wear out again.
    let is_sudden = back.time() - low.time() <= worn.time - former.first.unwrap_or(worn).time;
    was_low && is_sudden && is_back(back.sample().value) && is_back(reading.value)
}
