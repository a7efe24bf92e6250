//! Brings the windows of a parameter with `conditions` to one reference load.

use std::sync::Arc;

use minicbor::{Decode, Encode};
use wearline_models::load::{Effect, LoadResponse};
use wearline_schemas::Span;
use wearline_schemas::plant::{Nominal, ParameterSettings};

use super::Thresholds;
use crate::conditions::{ConditionsSpec, Load};

/// Wear is taken as straight over at most this long while the effect of the load is learned.
const MEMORY: Span = Span::from_days(3);
/// A unit keeps its fleet's response, except for what differs by more than this many standard errors, and this
/// share of the load's whole effect.
const OWN_ERRORS: f64 = 3.0;
const OWN_SHARE: f64 = 0.02;
/// A load is usual if it has this share of the windows. The reference is given up below half of that.
const USUAL_SHARE: f64 = 0.04;
/// The reference is reviewed at every window at first, and then at every so many.
const REVIEW_WINDOWS: u32 = 16;
/// The reference moves only for a gain of this share of the span and this many standard errors, since each move
/// shifts the whole history.
const WORTHWHILE_SPAN: f64 = 0.02;
const WORTHWHILE_ERRORS: f64 = 3.0;
/// A recording keeps this many windows of each life, for the fleet's response.
const RECORDED_WINDOWS: usize = 2048;

/// One life's windows, each as its conditions and its value.
pub type LoadedLife = Vec<(Vec<f64>, f64)>;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Follower {
    /// That of the conditions and the fleet's response under which `response` was learned.
    #[cbor(n(0), default)]
    spec_hash: u64,
    /// With a fleet's response, this holds only what the unit adds to it.
    #[cbor(n(1), default)]
    response: LoadResponse,
    /// Empty until the first window.
    #[cbor(n(2), default)]
    reference: Vec<f64>,
    /// The conditions of the open window.
    #[cbor(n(3), default)]
    pub load: Load,
    #[cbor(n(4), default)]
    windows: u32,
    #[cbor(skip)]
    pub spec: Arc<ConditionsSpec>,
    #[cbor(skip)]
    pub recorded: Vec<LoadedLife>,
}

impl Follower {
    pub(super) fn bind(&mut self, spec: Arc<ConditionsSpec>) {
        if self.spec_hash != spec.hash {
            *self = Follower { spec_hash: spec.hash, ..Follower::default() };
        }
        self.spec = spec;
    }

    /// What the open window's load adds to its value. `None` if the load is too new to tell.
    pub(super) fn preview(&self, value: f64, settings: &ParameterSettings, window: Span) -> Option<f64> {
        let mut copy = Follower {
            response: self.response.clone(),
            reference: self.reference.clone(),
            load: self.load.clone(),
            spec: self.spec.clone(),
            // A recording can be long, and `learn` does not read it.
            recorded: Vec::new(),
            ..*self
        };
        copy.learn(value, settings, window)
    }

    /// As [`Follower::preview`], for a window that has ended.
    pub(super) fn learn(&mut self, value: f64, settings: &ParameterSettings, window: Span) -> Option<f64> {
        let Load::Known(load) = self.load.clone() else {
            // Without its conditions a value shows no wear, but a limit is a limit.
            let is_danger = || {
                let nominal = matches!(settings.nominal, Nominal::Value(_)) || settings.maintain_at.is_some();
                let thresholds =
                    Thresholds::new(settings, value, value).filter(|_| nominal && settings.limit.is_some());
                thresholds.is_some_and(|each| each.has_reached(each.limit, value))
            };
            return (self.load == Load::Missing || is_danger()).then_some(0.0);
        };
        if self.reference.is_empty() {
            self.reference.clone_from(&load);
            if self.spec.fleet.is_some() {
                self.reference = self.best_reference(settings, value).unwrap_or_else(|| load.clone());
            }
        }
        let fleet = self.spec.fleet.as_ref();
        let anchor = fleet.and_then(|fleet| fleet.regimes().next()).map_or(&load[..], |(centre, _)| centre);
        let by_fleet = fleet.and_then(|fleet| fleet.effect(&load, anchor)).unwrap_or_default().size;
        // The fleet's lives already hold what wear does to the effect of the load.
        let learn = if fleet.is_some() { LoadResponse::learn_fixed } else { LoadResponse::learn };
        let is_known = learn(&mut self.response, &load, value - by_fleet, MEMORY.hours() / window.hours());
        let is_known = is_known || fleet.is_some_and(|fleet| fleet.has_seen(&load));
        is_known.then(|| self.effect(&load, &self.reference))
    }

    /// What a load adds to a value, with what has been learned so far.
    pub(super) fn effect_of(&self, load: &Load) -> Option<f64> {
        match load {
            Load::Missing => Some(0.0),
            Load::Known(load) if self.response.has_seen(load) => Some(self.effect(load, &self.reference)),
            _ => None,
        }
    }

    fn effect(&self, load: &[f64], reference: &[f64]) -> f64 {
        let Effect { size, error } = self.response.effect(load, reference).unwrap_or_default();
        let Some(fleet) = &self.spec.fleet else { return size };
        let is_learned = self.windows >= REVIEW_WINDOWS && self.response.has_seen(reference);
        let least = (OWN_ERRORS * error).max(OWN_SHARE * self.spec.fleet_range);
        let own = if is_learned && size.abs() > least { size - least * least / size } else { 0.0 };
        fleet.effect(load, reference).unwrap_or_default().size + own
    }

    /// Call it after each window. `first` is the life's first value at the reference. If another load now suits the
    /// levels better, that becomes the reference, and the result is what it adds to every value.
    pub(super) fn review_reference(&mut self, settings: &ParameterSettings, first: f64) -> Option<f64> {
        self.windows = self.windows.wrapping_add(1);
        if self.reference.is_empty()
            || self.windows > 8 * REVIEW_WINDOWS && !self.windows.is_multiple_of(REVIEW_WINDOWS)
        {
            return None;
        }
        let best = self.best_reference(settings, first)?;
        let shift = self.effect(&best, &self.reference);
        let is_usual = self.loads().any(|(centre, share)| centre == self.reference && share >= USUAL_SHARE / 2.0);
        let error = self
            .response
            .effect(&best, &self.reference)
            .filter(|_| self.spec.fleet.is_none())
            .unwrap_or_default()
            .error;
        let span = Thresholds::new(settings, first, first).map_or(f64::INFINITY, |thresholds| thresholds.span());
        (!is_usual || shift.abs() > (WORTHWHILE_SPAN * span).max(WORTHWHILE_ERRORS * error)).then(|| {
            self.reference = best;
            shift
        })
    }

    fn loads(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.spec.fleet.as_ref().unwrap_or(&self.response).regimes()
    }

    /// The usual load that the levels are meant for. That is the one at which a new element reads `nominal`, or else
    /// the heaviest. With no levels, or if a new element would be due at the heaviest, it is the commonest.
    fn best_reference(&self, settings: &ParameterSettings, first: f64) -> Option<Vec<f64>> {
        let least_share =
            USUAL_SHARE.max(if self.spec.fleet.is_some() { 0.0 } else { 2.5 / f64::from(self.windows.max(1)) });
        let usual = self.loads().filter(|(_, share)| *share >= least_share);
        let usual: Vec<_> =
            usual.map(|(load, share)| (load, share, first + self.effect(load, &self.reference))).collect();
        let least = |figure: &dyn Fn(f64, f64) -> f64| {
            usual.iter().min_by(|one, other| figure(one.1, one.2).total_cmp(&figure(other.1, other.2)))
        };
        let commonest = least(&|share, _| -share)?;
        let Some(thresholds) = Thresholds::new(settings, commonest.2, commonest.2) else {
            return Some(commonest.0.to_vec());
        };
        let chosen = match settings.nominal {
            // Watching may have begun half worn, but never better than new.
            Nominal::Value(nominal) => least(&|_, value| {
                let wear = -thresholds.short_of(nominal, value);
                wear.max(-4.0 * wear)
            }),
            Nominal::First => least(&|_, value| thresholds.short_of(thresholds.maintain_at, value))
                .filter(|heaviest| !thresholds.has_reached(thresholds.maintain_at, heaviest.2)),
        };
        Some(chosen.unwrap_or(commonest).0.to_vec())
    }

    pub(super) fn record(&mut self, value: f64) {
        if self.recorded.is_empty() {
            self.recorded.push(Vec::new());
        }
        if let (Load::Known(load), Some(life)) = (&self.load, self.recorded.last_mut())
            && life.len() < RECORDED_WINDOWS
        {
            life.push((load.clone(), value));
        }
    }

    /// Work may have changed the level, but not how it follows the load.
    pub(super) fn note_work(&mut self) {
        self.response.restart();
        if self.recorded.last().is_some_and(|life| !life.is_empty()) {
            self.recorded.push(Vec::new());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_open_window_gets_the_units_own_response_as_a_finished_one_does() {
        // The load is 10 or 20 in turn. It adds 1 in the fleet, and 3 in this unit.
        let windows = |effect: f64| {
            (0..200u32).map(move |at| {
                let heavy = f64::from(at / 5 % 2);
                (vec![10.0 + 10.0 * heavy], 5.0 + effect * heavy + 0.01 * f64::from(at % 3))
            })
        };
        let fleet = LoadResponse::of_fleet([&windows(1.0).collect::<Vec<_>>()[..]]);
        let spec = ConditionsSpec { fleet, fleet_range: 1.0, ..ConditionsSpec::default() };
        let mut follower = Follower { spec: Arc::new(spec), ..Follower::default() };
        let (settings, window) = (ParameterSettings::default(), Span::from_minutes(60));
        for (load, value) in windows(3.0) {
            follower.load = Load::Known(load);
            assert_eq!(follower.preview(value, &settings, window), follower.learn(value, &settings, window));
            follower.review_reference(&settings, 5.0);
        }
        let own = follower.effect(&[20.0], &[10.0]);
        assert!((own - 3.0).abs() < 0.1, "{own}");
    }
}
