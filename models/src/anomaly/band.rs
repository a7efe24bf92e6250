//! The normal band of a signal's recent mean, around a constant or around a regression on one predictor.

use minicbor::{Decode, Encode};

use super::moments::Moments;
use super::{DAY_HOURS, Deviation, Reference, THRESHOLD};

/// The recent mean is exponentially weighted over this many windows.
const RECENT_WINDOWS: f64 = 8.0;
/// A band is used after this many windows, or after this time and fewer windows.
const READY_WINDOWS: f64 = 100.0;
const READY_HOURS: f64 = 4.0 * DAY_HOURS;
const READY_SPARSE_WINDOWS: f64 = 16.0;
/// The threshold is doubled if the band rests on this many independent values. The least bounds the threshold.
const DOUBLING_EVIDENCE: f64 = 2.0;
const LEAST_EVIDENCE: f64 = 0.1;
/// Evidence from fewer windows than this may be the flat top of a slow cycle, so it can be taken back.
const YOUNG_WINDOWS: f64 = 250.0;
/// The threshold is higher by this share at half as many.
const YOUTH_CAUTION: f64 = 0.5;
/// A signal that wanders has slower swings than it has shown. Its threshold is higher by up to this share, and by half
/// of that at this independence.
const WANDER_CAUTION: f64 = 0.5;
const WANDER_INDEPENDENCE: f64 = 0.008;
/// A prediction whose residual wanders may be wrong by this share of the swing that it explains.
const WANDER_ERROR: f64 = 0.2;
/// However smooth a signal is, it gives one independent value in this time.
const EVIDENCE_HOURS: f64 = 48.0;
/// The past is forgotten over this time, or this many windows if that is longer.
const MEMORY_HOURS: f64 = 60.0 * DAY_HOURS;
const MEMORY_WINDOWS: f64 = 500.0;
/// New windows are learned in batches of this share of what is known, and one batch late.
const BATCH_SHARE: f64 = 0.15;
/// A steady level that is this far towards the threshold may be drifting, so learning waits for this many batches.
const STEADY_INDEPENDENCE: f64 = 0.012;
const SUSPECT_SCORE: f64 = 0.45;
const SUSPECT_BATCHES: f64 = 4.0;
/// A value is learned as if it were at most this many spreads away.
const CLIP_SPREADS: f64 = 3.0;
/// A deviation lasts if the last window shows this share of it.
const LASTING_SHARE: f64 = 0.5;
/// A prediction beyond this many of its usual spreads is an extrapolation, which may be wrong by this share.
const USUAL_SPREADS: f64 = 1.5;
const EXTRAPOLATION_ERROR: f64 = 0.2;

/// What a band needs to know of the signal as a whole.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// The usual time between windows.
    pub gap_hours: f64,
    /// A smaller deviation is never an anomaly.
    pub least_deviation: f64,
    /// What must be added to a value to give the true one.
    pub offset: f64,
    /// Its noise has grown.
    pub is_rough: bool,
    /// The predictor is not trusted to be better than this share of the swing that it explains.
    pub model_error: f64,
}

/// How a window is to be learned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Learning {
    Normal,
    /// It is part of an anomaly. All of these wait until that has ended, and then count as one batch.
    Anomalous,
    /// Likewise, but in full: if it ends by itself, it was a part of normal running that had not been seen yet.
    Unfamiliar,
}

/// Learning is delayed, so that a fault does not widen the band before it has been seen.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Band {
    /// The recent means of the predictor and of the signal.
    #[cbor(n(0), default)]
    recent: (f64, f64),
    #[cbor(n(1), default)]
    windows: u32,
    #[cbor(n(2), default)]
    known: Moments,
    /// The batches that wait to be learned, the older first.
    #[cbor(n(3), default)]
    waiting: [Moments; 2],
    /// The mean squared change of the residual from one window to the next.
    #[cbor(n(4), default)]
    roughness: f64,
    #[cbor(n(5), default)]
    is_ready: bool,
    /// The most evidence that it has had. A drift that is learned must not make it more cautious.
    #[cbor(n(6), default)]
    most_evidence: f64,
    /// The predictor and the signal in the last window alone.
    #[cbor(n(7), default)]
    last: (f64, f64),
}

impl Band {
    /// Moves the recent means on by one window.
    pub(super) fn follow(&mut self, x: f64, y: f64) {
        self.windows = self.windows.saturating_add(1);
        let rate = 1.0 / f64::from(self.windows).min(RECENT_WINDOWS);
        let (dx, dy) = (rate * (x - self.recent.0), rate * (y - self.recent.1));
        self.recent = (self.recent.0 + dx, self.recent.1 + dy);
        self.last = (x, y);
        if self.is_warm() {
            let change = dy - self.known.slope() * dx;
            let most = if self.is_ready { self.known.residual_variance() } else { f64::INFINITY };
            self.roughness += ((change * change).min(most) - self.roughness) / (self.known.weight + 1.0);
        }
    }

    /// Learns the recent means.
    pub(super) fn learn(&mut self, scale: Scale, may_be_ready: bool, learning: Learning) {
        let (x, y) = self.recent;
        if !self.is_warm() {
            return;
        }
        if !self.is_ready {
            self.known.add(x, y, 1.0);
            self.is_ready = may_be_ready && self.progress(scale) >= 1.0;
            self.most_evidence = self.evidence(scale);
            return;
        }
        let kept = if self.known.weight < YOUNG_WINDOWS { 0.0 } else { self.most_evidence };
        self.most_evidence = self.evidence(scale).max(kept);
        let expected = self.expected();
        let reach = match learning {
            Learning::Unfamiliar => f64::INFINITY,
            _ => CLIP_SPREADS / THRESHOLD * self.half_width(scale),
        };
        let memory = (MEMORY_HOURS / scale.gap_hours).max(MEMORY_WINDOWS);
        let batch = BATCH_SHARE * self.known.weight.min(memory / 3.0);
        let is_steady = self.known.slope() == 0.0
            && self.independence() > STEADY_INDEPENDENCE
            && self.known.weight >= YOUNG_WINDOWS;
        let is_suspect = is_steady && (y - expected).abs() > SUSPECT_SCORE * self.half_width(scale);
        let [older, newer] = &mut self.waiting;
        newer.add(x, y.max(expected - reach).min(expected + reach), 1.0);
        if learning != Learning::Normal {
            newer.limit_weight(if learning == Learning::Anomalous { batch } else { memory });
        } else if newer.weight >= if is_suspect { SUSPECT_BATCHES * batch } else { batch } {
            self.known.merge(older);
            self.known.limit_weight(memory);
            *older = std::mem::take(newer);
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.is_ready
    }

    /// From 0 to 1, until it has enough windows.
    pub(super) fn progress(&self, scale: Scale) -> f64 {
        let needed = (READY_HOURS / scale.gap_hours).clamp(READY_SPARSE_WINDOWS, READY_WINDOWS);
        (self.known.weight / needed).min(1.0)
    }

    pub(super) fn known(&self) -> &Moments {
        &self.known
    }

    pub(super) fn recent(&self) -> f64 {
        self.recent.1
    }

    pub(super) fn expected(&self) -> f64 {
        self.known.predict(self.recent.0)
    }

    /// Wider while there is little evidence, and where the predictor is far from its usual value.
    pub(super) fn half_width(&self, scale: Scale) -> f64 {
        let (residual, offset) = (self.known.residual_variance(), self.expected() - self.known.y);
        let swing = (self.known.variance() - residual).max(0.0).sqrt();
        let steadiness = self.independence() / WANDER_INDEPENDENCE;
        let wander = 1.0 / (1.0 + steadiness * steadiness);
        let error = scale.model_error.max(WANDER_ERROR * wander) * swing
            + EXTRAPOLATION_ERROR * (offset.abs() - USUAL_SPREADS * swing).max(0.0);
        let spread = (residual + error * error).sqrt();
        let doubt = DOUBLING_EVIDENCE / self.most_evidence.max(LEAST_EVIDENCE);
        let youth = (YOUNG_WINDOWS / self.known.weight.max(READY_WINDOWS) - 1.0).max(0.0) * YOUTH_CAUTION;
        let caution = 1.0 + doubt * doubt + WANDER_CAUTION * wander + youth;
        let plain = THRESHOLD * spread;
        // Doubt about the spread does not excuse a signal that has doubled and become rough, as failing bearings do.
        let doubled = Some(self.expected() + scale.offset)
            .filter(|level| scale.is_rough && *level > plain / 2.0)
            .unwrap_or(f64::MAX);
        (caution * plain).min(doubled.max(plain)).max(scale.least_deviation).max(f64::MIN_POSITIVE)
    }

    pub(super) fn deviation(&self, reference: Reference, scale: Scale) -> Option<Deviation> {
        self.is_ready.then(|| {
            // The recent mean lags behind a step, and would understate it.
            let (value, expected) = (self.last.1, self.known.predict(self.last.0));
            let score = (self.recent() - self.expected()).abs() / self.half_width(scale);
            Deviation { reference, value, expected, score }
        })
    }

    pub(super) fn last_residual(&self) -> f64 {
        self.last.1 - self.known.predict(self.last.0)
    }

    /// False if the recent mean is far off only because of a burst that is already over.
    pub(super) fn is_lasting(&self) -> bool {
        self.last_residual() / (self.recent() - self.expected()) > LASTING_SHARE
    }

    /// Takes the present level for the normal one, and keeps the spread.
    pub(super) fn recentre(&mut self) {
        self.known.y += self.recent() - self.expected();
        self.waiting = Default::default();
    }

    fn is_warm(&self) -> bool {
        f64::from(self.windows) >= RECENT_WINDOWS / 2.0
    }

    /// The effective number of independent values, as for a first-order autoregressive process.
    fn evidence(&self, scale: Scale) -> f64 {
        self.known.weight * self.independence().max(scale.gap_hours / EVIDENCE_HOURS).min(1.0 / RECENT_WINDOWS)
    }

    /// The independent values in each window. Noise alone gives about 0.03.
    fn independence(&self) -> f64 {
        Some(self.roughness / (4.0 * self.known.residual_variance())).filter(|each| each.is_finite()).unwrap_or(0.0)
    }
}
