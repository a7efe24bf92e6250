//! Finds the signal that predicts another best, at a cost that does not grow with the number of signals.

use minicbor::{Decode, Encode};

use super::moments::Moments;

/// This many candidates are tried at a time, for this many windows.
const CANDIDATES: usize = 4;
const TRIAL_WINDOWS: u32 = 48;
/// A partner must explain this share of the variance.
const MIN_EXPLAINED: f64 = 0.7;
/// A candidate replaces the partner if it leaves at most this share of what the partner leaves unexplained.
const REPLACING_SHARE: f64 = 0.4;

/// Tries all the other signals of an element in turn, a few at a time.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub struct PartnerSearch {
    /// How many candidates have been tried before the present ones.
    #[cbor(n(0), default)]
    tried: u32,
    #[cbor(n(1), default)]
    windows: u32,
    #[cbor(n(2), default)]
    candidates: [Moments; CANDIDATES],
    /// The present partner, over the same windows.
    #[cbor(n(3), default)]
    partner: Moments,
}

impl PartnerSearch {
    /// Takes one window of signal number `own` out of `count`. `value_of` gives another signal's value at that time,
    /// and `partner` is that of the present partner. Returns the number of a better partner, if it has found one.
    pub fn follow(
        &mut self,
        (own, count): (usize, usize),
        value: f64,
        partner: Option<f64>,
        value_of: impl Fn(usize) -> Option<f64>,
    ) -> Option<usize> {
        let (others, tried) = (count.checked_sub(1).filter(|others| *others > 0)?, self.tried as usize);
        // Related signals often have similar names, so the search spreads out from the signal's own place.
        let candidate = |place: usize| {
            let turn = (tried + place) % others;
            (own + if turn.is_multiple_of(2) { 1 + turn / 2 } else { count - 1 - turn / 2 }) % count
        };
        for (place, moments) in self.candidates.iter_mut().enumerate().take(others) {
            value_of(candidate(place)).into_iter().for_each(|other| moments.add(other, value, 1.0));
        }
        partner.into_iter().for_each(|other| self.partner.add(other, value, 1.0));
        self.windows += 1;
        if self.windows < TRIAL_WINDOWS {
            return None;
        }
        let next = PartnerSearch { tried: ((tried + CANDIDATES) % others) as u32, ..PartnerSearch::default() };
        let trial = std::mem::replace(self, next);
        let explained = |moments: &Moments| {
            if moments.weight >= f64::from(TRIAL_WINDOWS / 2) { moments.explained() } else { 0.0 }
        };
        let scores = trial.candidates.iter().map(explained).enumerate();
        let (place, best) = scores.max_by(|one, other| one.1.total_cmp(&other.1))?;
        let is_better = 1.0 - best < REPLACING_SHARE * (1.0 - explained(&trial.partner));
        (best >= MIN_EXPLAINED && is_better).then(|| candidate(place))
    }
}
