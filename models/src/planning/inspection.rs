//! How often to inspect, and at what wear to replace.

/// No forecast is trusted further ahead than this many inspections.
const MAX_SKIPPED: u32 = 100;

/// How many of the coming inspections can be left out, with at most `risk` of a failure before the one that is then
/// made. `failure_chance(n)` is the chance of failing within `n` intervals from now, and must not fall as `n` grows.
pub fn skippable(failure_chance: impl Fn(u32) -> f64, risk: f64) -> u32 {
    let (mut safe, mut unsafe_from) = (0, MAX_SKIPPED + 1);
    while unsafe_from - safe > 1 {
        let skipped = safe.midpoint(unsafe_from);
        if failure_chance(skipped + 1) <= risk {
            safe = skipped;
        } else {
            unsafe_from = skipped;
        }
    }
    safe
}

/// The chance of a failure that costs as much as the inspection which would have prevented it, up to one half.
pub fn break_even_risk(failure_cost: f64, replacement_cost: f64, inspection_cost: f64) -> f64 {
    let loss = failure_cost - replacement_cost;
    if loss > 2.0 * inspection_cost { inspection_cost / loss } else { 0.5 }
}
