//! A signal's agreement with its partner: the mean and the scatter of the residual of a linear regression.

use minicbor::{Decode, Encode};

use super::band::{Band, Learning, Scale};
use super::{Deviation, Reference};

/// A partner is used if it explains the first share of the variance, and is kept for good at the second.
const MIN_EXPLAINED: f64 = 0.8;
const PROVEN_EXPLAINED: f64 = 0.9;
/// The search for a better partner pauses while the relation is this far towards an anomaly.
const CALM_SCORE: f64 = 0.4;
/// The regression's least error, as a share of the swing that it explains.
const MODEL_ERROR: f64 = 0.05;
/// Real relations change with the way of working, so the threshold is this many times that of a level.
const CAUTION: f64 = 1.3;
/// The recent scatter is the mean size of the residual over this many windows, and the usual one over that many.
const RECENT_WINDOWS: f64 = 16.0;
const USUAL_WINDOWS: u32 = 2000;
/// The scatter is an anomaly if it is this many times the usual one, and as large as the swing.
const SCATTER_FACTOR: f64 = 5.0;
/// One residual counts as at most this many times that threshold.
const LARGEST_RESIDUAL: f64 = 3.0;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Relation {
    #[cbor(n(0), default)]
    band: Band,
    #[cbor(n(1), default)]
    recent_scatter: f64,
    #[cbor(n(2), default)]
    usual_scatter: f64,
    #[cbor(n(3), default)]
    windows: u32,
}

impl Relation {
    pub(super) fn follow(&mut self, partner: f64, value: f64) {
        self.band.follow(partner, value);
        if self.band.is_ready() {
            let residual = self.band.last_residual().abs().min(LARGEST_RESIDUAL * self.scatter_threshold());
            self.recent_scatter += (residual - self.recent_scatter) / RECENT_WINDOWS;
        }
    }

    pub(super) fn learn(&mut self, scale: Scale, may_be_ready: bool, learning: Learning) {
        self.band.learn(Scale { model_error: MODEL_ERROR, ..scale }, may_be_ready, learning);
        if learning == Learning::Normal {
            self.windows = (self.windows + 1).min(USUAL_WINDOWS);
            let residual = self.band.last_residual().abs().min(self.scatter_threshold());
            self.usual_scatter += (residual - self.usual_scatter) / f64::from(self.windows);
        }
    }

    pub(super) fn deviation(&self, scale: Scale) -> Option<Deviation> {
        let deviation = self.band.deviation(Reference::Partner, Scale { model_error: MODEL_ERROR, ..scale })?;
        let score = (deviation.score / CAUTION).max(self.scatter_score());
        (self.band.known().explained() >= MIN_EXPLAINED).then_some(Deviation { score, ..deviation })
    }

    pub(super) fn is_lasting(&self) -> bool {
        self.band.is_lasting() || self.scatter_score() >= 1.0
    }

    /// Whether a better partner may take its place. A fault weakens the relation too, and must not end it.
    pub(super) fn is_replaceable(&self, scale: Scale) -> bool {
        let is_proven = self.band.is_ready() && self.band.known().explained() >= PROVEN_EXPLAINED;
        !is_proven && self.deviation(scale).is_none_or(|deviation| deviation.score < CALM_SCORE)
    }

    /// Signals that no longer follow each other may still agree on average.
    fn scatter_score(&self) -> f64 {
        self.recent_scatter / self.scatter_threshold()
    }

    fn scatter_threshold(&self) -> f64 {
        (SCATTER_FACTOR * self.usual_scatter).max(self.band.known().variance().sqrt()).max(f64::MIN_POSITIVE)
    }
}
