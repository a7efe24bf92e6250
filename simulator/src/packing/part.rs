//! One element of one packer, and its lives from replacement to replacement.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::HISTORY_DAYS;
use super::elements::WearSpec;
use crate::{SeededRng, round_to_three_decimals};

/// The mean running time in a day, after cleaning, waiting and repairs.
const OPERATING_HOURS_PER_DAY: f64 = 19.7;
/// The standard deviation of a reading, as a fraction of the distance from `nominal` to `maintain_at`.
const NOISE: f64 = 0.012;

/// The condition that a part must be in at the end of the history.
#[derive(Clone, Copy)]
pub(super) struct FinalCondition {
    /// The part's age, as a fraction of the time that it takes to reach `maintain_at`.
    pub used_share: f64,
    /// Days from the end of the history to its replacement. `None` replaces it when it reaches `maintain_at`.
    pub replaced_in_days: Option<i64>,
}

#[derive(Clone, Copy)]
struct PartLife {
    first_day: i64,
    /// The part is replaced during the cleaning that precedes this day.
    end_day: i64,
    days_to_maintain: f64,
}

pub(super) struct FittedPart {
    pub spec: &'static WearSpec,
    life: PartLife,
    /// A stack of the remaining lives up to the end of the history. Later lives are drawn when they begin.
    upcoming_lives: Vec<PartLife>,
    /// The packer's operating hours when this life began.
    fitted_at_hours: f64,
}

impl FittedPart {
    /// Generates the lives backwards from the end of the history, so that the part ends in `final_condition`.
    pub(super) fn new(spec: &'static WearSpec, final_condition: FinalCondition, rng: &mut SeededRng) -> FittedPart {
        let drawn = draw_life(spec, 0, rng);
        let age_days = (final_condition.used_share * drawn.days_to_maintain).round().max(1.0);
        let first_day = HISTORY_DAYS - age_days as i64;
        let days_to_maintain = age_days / final_condition.used_share;
        let planned_end_day = first_day + days_to_maintain.ceil() as i64;
        let end_day = final_condition.replaced_in_days.map_or(planned_end_day, |days| HISTORY_DAYS + days);
        let mut life = PartLife { first_day, end_day, days_to_maintain };
        let mut upcoming_lives = Vec::new();
        while life.first_day > 0 {
            upcoming_lives.push(life);
            let earlier = draw_life(spec, 0, rng);
            life = PartLife { first_day: life.first_day - earlier.end_day, end_day: life.first_day, ..earlier };
        }
        FittedPart { spec, life, upcoming_lives, fitted_at_hours: life.first_day as f64 * OPERATING_HOURS_PER_DAY }
    }

    /// Starts the next life if the current one ends with the cleaning before `day`. Returns whether it did.
    pub(super) fn replace_if_due(&mut self, day: i64, operating_hours: f64, rng: &mut SeededRng) -> bool {
        let due = day >= self.life.end_day;
        if due {
            self.life = self.upcoming_lives.pop().unwrap_or_else(|| draw_life(self.spec, day, rng));
            self.fitted_at_hours = operating_hours;
        }
        due
    }

    pub(super) fn measure(&self, operating_hours: f64, rng: &mut SeededRng) -> f64 {
        let WearSpec { nominal, maintain_at, exponent, .. } = *self.spec;
        let age_days = (operating_hours - self.fitted_at_hours) / OPERATING_HOURS_PER_DAY;
        let noise: f64 = rng.sample(StandardNormal);
        let worn = (age_days / self.life.days_to_maintain).powf(exponent) + NOISE * noise;
        round_to_three_decimals(nominal + worn * (maintain_at - nominal))
    }
}

/// The crew replaces a part within a day of its reaching `maintain_at`.
fn draw_life(spec: &WearSpec, first_day: i64, rng: &mut SeededRng) -> PartLife {
    let days_to_maintain = spec.mean_life_days * rng.random_range(0.8..1.2);
    PartLife { first_day, end_day: first_day + days_to_maintain.ceil() as i64, days_to_maintain }
}
