//! The chance that an element fails within the alert horizon, if no work is done on it.

use wearline_models::lifetime::{LifetimePrior, chance_at_rate};
use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, Time};

use crate::context::MachineContext;
use crate::plant::Plant;
use crate::wear::Assessment;

/// `assessments` are the element's own. Its signs of wear and its age tell of the same failures, so the higher chance
/// counts, and they are not added.
pub(crate) fn failure_chance(
    machine: &str,
    element: &str,
    assessments: &[Assessment],
    plant: &Plant,
    context: &MachineContext,
) -> Option<f64> {
    let by_wear = assessments.iter().filter_map(|assessment| assessment.failure_chance).reduce(f64::max);
    // A forecast that rests on the fleet's lives knows the age already, and the readings besides.
    let knows_age = assessments.iter().any(|each| each.failure_chance.is_some() && each.spec.fleet.is_some());
    let by_age = plant.lifetimes(machine, element).filter(|_| !knows_age).find_map(|prior| by_age(prior, context));
    let by_rate = by_own_rate(element, by_wear.is_some() || by_age.is_some(), context);
    [by_wear, by_age, by_rate].into_iter().flatten().filter(|chance| chance.is_finite()).reduce(f64::max)
}

/// When the element, or with `None` the machine, was last made new.
pub(super) fn life_start(element: Option<&str>, is_renewed_by_failure: bool, context: &MachineContext) -> Option<Time> {
    let statistics = &context.clocks.timeline.present().statistics;
    let history = element.and_then(|element| statistics.elements.get(element));
    let failed = history.filter(|_| is_renewed_by_failure).and_then(|history| history.recent.back());
    statistics.machine.renewed.max(history.and_then(|history| history.renewed)).max(failed.map(|(time, _)| *time))
}

fn by_age(prior: &LifetimePrior, context: &MachineContext) -> Option<f64> {
    let (clocks, clock) = (&context.clocks, Clock::from_word(&prior.clock)?);
    // With no usage known, the age is unknown too.
    clocks.per_hour(clock)?;
    let since = |time: Option<Time>| {
        let from = time.unwrap_or(Time::MIN).max(clocks.timeline.origin());
        (clocks.read(clock, clocks.now) - clocks.read(clock, from)).max(0.0)
    };
    let age = since(life_start(Some(&prior.element), prior.lifetime.is_renewed_by_failure, context));
    let watched = since(prior.failures_since.map(|seconds| Time::clamped(seconds.saturating_mul(1_000_000))));
    let failures = clocks.timeline.present().statistics.elements.get(&*prior.element).map_or(0, |each| each.failures);
    prior.lifetime.failure_chance(age, ahead(clock, context.profile.horizon, context), failures, watched)
}

/// A rate that has risen is news to every other model, so it always counts. The whole record is the last resort.
fn by_own_rate(element: &str, has_model: bool, context: &MachineContext) -> Option<f64> {
    let present = context.clocks.timeline.present();
    let (history, hours) = (present.statistics.elements.get(element)?, present.operating.hours());
    let ahead = ahead(Clock::Operating, context.profile.horizon, context);
    match history.intensity.rise(hours) {
        Some(rise) => chance_at_rate(rise.failures, hours - rise.since_hours, ahead),
        None if has_model => None,
        None => chance_at_rate(history.failures, hours, ahead),
    }
}

/// How far a clock moves in the coming `span`.
fn ahead(clock: Clock, span: Span, context: &MachineContext) -> f64 {
    let clocks = &context.clocks;
    clocks.read_ahead(clock, clocks.now + span) - clocks.read(clock, clocks.now)
}
