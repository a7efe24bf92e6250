//! Keeps the false alarms of a machine and of all its elements within one budget.

use serde::{Deserialize, Serialize};

use super::change::{Detector, THRESHOLD};

/// An element with fewer gaps than this has no say of its own.
const MIN_ELEMENT_GAPS: usize = 8;
/// The dispersion of elements' gaps from which they must bear out the machine's evidence in full.
const CLUSTERED_DISPERSION: f64 = 1.3;
/// Above [`THRESHOLD`], since this plain sum pays no penalty for the length of its run.
const FULL_CORROBORATION: f64 = THRESHOLD + 1.0;
/// The dispersion is averaged over about this many failures.
const DISPERSION_MEMORY: f64 = 16.0;
/// A change of rate looks like dispersion, so the latter is not measured while there is this much evidence of one.
const SUSPICION: f64 = 2.0;
/// The machine's own evidence can make up for the elements', at this price. An element that has always failed at its
/// present rate, but only just began to, shows no change of its own.
const SHORTFALL_WEIGHT: f64 = 3.0;

/// False alarms come at a rate per failure, and the elements share the machine's failures between them. So one margin,
/// whatever their number, holds all of them together to a twentieth of the machine's rate. Once the machine has
/// alarmed, the only question left is which element to blame, and less evidence will do.
pub(super) fn element_threshold(machine_alarmed: bool) -> f64 {
    if machine_alarmed { THRESHOLD - 1.5 } else { THRESHOLD + 3.0 }
}

/// When several elements each fail in clusters, the machine's gaps are no longer independent: short ones come in runs,
/// which look like a rising rate. Each element's own gaps still are, so their ranks must then bear the machine out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Corroboration {
    /// A CUSUM of each failure's score among the gaps of its own element.
    evidence: f64,
    dispersion: f64,
}

impl Corroboration {
    pub(super) fn add(&mut self, score: f64) {
        self.evidence = (self.evidence + score).max(0.0);
    }

    pub(super) fn add_element(&mut self, element: &Detector, element_score: f64, machine_score: f64) {
        if element.gap_count() < MIN_ELEMENT_GAPS || element.is_alarmed() {
            return self.add(machine_score);
        }
        self.add(element_score);
        if self.evidence < SUSPICION
            && let Some(dispersion) = element.dispersion()
        {
            self.dispersion += (dispersion - self.dispersion) / DISPERSION_MEMORY;
        }
    }

    /// The further evidence that the machine needs for want of its elements'.
    pub(super) fn shortfall(&self) -> f64 {
        let clustering = ((self.dispersion - 1.0) / (CLUSTERED_DISPERSION - 1.0)).clamp(0.0, 1.0);
        SHORTFALL_WEIGHT * (clustering * FULL_CORROBORATION - self.evidence).max(0.0)
    }
}
