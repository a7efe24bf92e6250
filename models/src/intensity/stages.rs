//! Keeps the false alarms of a machine and of all its elements within one budget.

use minicbor::{Decode, Encode};

use super::change::{ChangeDetector, THRESHOLD};

/// An element with fewer gaps than this contributes the machine's score in place of its own.
const MIN_ELEMENT_GAPS: usize = 8;
/// From this dispersion of the elements' gaps on, they must confirm the machine's evidence in full.
const CLUSTERED_DISPERSION: f64 = 1.3;
/// Above [`THRESHOLD`], since this plain sum pays no penalty for the length of its run.
const FULL_CONFIRMATION: f64 = THRESHOLD + 1.0;
/// The dispersion is averaged over about this many failures.
const DISPERSION_MEMORY: f64 = 16.0;
/// A change of rate looks like dispersion, so dispersion is not updated while the evidence is above this.
const CHANGE_EVIDENCE: f64 = 2.0;
/// Each unit of evidence that the elements lack costs the machine this many units of its own. It must be possible to
/// make up for them, because an element that only recently began to fail shows no change in its own gaps.
const SHORTFALL_WEIGHT: f64 = 3.0;

/// False alarms come at a rate per failure, and the elements share the machine's failures. So one margin, whatever
/// their number, keeps their false alarms together at a twentieth of the machine's. Once the machine has alarmed, the
/// only question is which element caused it, so less evidence is enough.
pub(super) fn element_threshold(machine_alarmed: bool) -> f64 {
    if machine_alarmed { THRESHOLD - 1.5 } else { THRESHOLD + 3.0 }
}

/// When several elements each fail in clusters, the machine's gaps are not independent: short ones come in runs, which
/// look like a rising rate. Each element's own gaps are still independent, so their ranks must confirm the rise.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
#[cbor(map)]
pub(super) struct ElementEvidence {
    /// A CUSUM of each failure's score among the gaps of its own element.
    #[cbor(n(0), default)]
    evidence: f64,
    #[cbor(n(1), default)]
    dispersion: f64,
}

impl ElementEvidence {
    pub(super) fn add(&mut self, score: f64) {
        self.evidence = (self.evidence + score).max(0.0);
    }

    pub(super) fn add_element(&mut self, element: &ChangeDetector, element_score: f64, machine_score: f64) {
        if element.gap_count() < MIN_ELEMENT_GAPS || element.is_alarmed() {
            return self.add(machine_score);
        }
        self.add(element_score);
        if self.evidence < CHANGE_EVIDENCE
            && let Some(dispersion) = element.dispersion()
        {
            self.dispersion += (dispersion - self.dispersion) / DISPERSION_MEMORY;
        }
    }

    /// The extra evidence that the machine needs because its elements do not confirm it.
    pub(super) fn shortfall(&self) -> f64 {
        let clustering = ((self.dispersion - 1.0) / (CLUSTERED_DISPERSION - 1.0)).clamp(0.0, 1.0);
        SHORTFALL_WEIGHT * (clustering * FULL_CONFIRMATION - self.evidence).max(0.0)
    }
}
