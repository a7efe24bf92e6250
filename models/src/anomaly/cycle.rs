//! A signal's daily cycle: its usual value in each hour of a weekday, and of a day at the weekend.

use minicbor::{Decode, Encode};

use super::band::{Band, Scale};
use super::{Deviation, Reference};

const HOURS: usize = 24;
const WEEKEND_FROM: u8 = 5 * 24;
/// Each hour's value forgets over this many days, so that it follows the seasons.
const MEMORY_DAYS: u8 = 7;
/// A cycle is used if it explains this share of the variance.
const MIN_EXPLAINED: f64 = 0.5;
/// An hour that is further than this from normal, as a share of the threshold, is not learned.
const LARGEST_LEARNED_SCORE: f64 = 1.0;

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Cycle {
    /// Each hour's mean and number of days, weekdays first. Empty until an hour has been learned.
    #[cbor(n(0), default)]
    profile: Vec<(f32, u8)>,
    /// The present hour of the week, and the sum and number of its windows.
    #[cbor(n(1), default)]
    hour: (u8, f64, u32),
    #[cbor(n(2), default)]
    pub band: Band,
}

impl Cycle {
    /// Returns false if nothing is known of this hour yet.
    pub(super) fn follow(&mut self, hour_of_week: u8, value: f64) -> bool {
        if hour_of_week != self.hour.0 {
            self.finish_hour();
            self.hour = (hour_of_week, 0.0, 0);
        }
        self.usual(hour_of_week).inspect(|usual| self.band.follow(*usual, value)).is_some()
    }

    /// Call it after [`Cycle::follow`], for a window that is not part of an anomaly.
    pub(super) fn learn(&mut self, value: f64, scale: Scale) {
        if self.deviation(scale).is_none_or(|deviation| deviation.score < LARGEST_LEARNED_SCORE) {
            (self.hour.1, self.hour.2) = (self.hour.1 + value, self.hour.2.saturating_add(1));
        }
    }

    pub(super) fn deviation(&self, scale: Scale) -> Option<Deviation> {
        self.band.deviation(Reference::Cycle, scale).filter(|_| self.band.known().explained() >= MIN_EXPLAINED)
    }

    /// The least and the greatest usual value. Those between are normal at any hour, as on a holiday or in overtime.
    pub(super) fn range(&self) -> (f64, f64) {
        let known = self.profile.iter().filter(|(_, days)| *days > 0).map(|(mean, _)| f64::from(*mean));
        known.fold((f64::MAX, f64::MIN), |(low, high), mean| (low.min(mean), high.max(mean)))
    }

    /// The other kind of day stands in for one that has not been seen.
    fn usual(&self, hour_of_week: u8) -> Option<f64> {
        let own = slot(hour_of_week);
        let known = |at: usize| self.profile.get(at).filter(|(_, days)| *days > 0);
        known(own).or_else(|| known((own + HOURS) % (2 * HOURS))).map(|(mean, _)| f64::from(*mean))
    }

    fn finish_hour(&mut self) {
        let (hour_of_week, sum, windows) = self.hour;
        if windows > 0 {
            self.profile.resize(2 * HOURS, (0.0, 0));
            let (mean, days) = &mut self.profile[slot(hour_of_week)];
            // A weekend has two days to a week's five, and must follow the seasons as fast.
            let memory = if hour_of_week < WEEKEND_FROM { MEMORY_DAYS } else { MEMORY_DAYS.div_ceil(3) };
            *days = days.saturating_add(1).min(memory);
            *mean += ((sum / f64::from(windows)) as f32 - *mean) / f32::from(*days);
        }
    }
}

fn slot(hour_of_week: u8) -> usize {
    usize::from(hour_of_week) % HOURS + if hour_of_week < WEEKEND_FROM { 0 } else { HOURS }
}
