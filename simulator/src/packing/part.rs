//! One element as it is fitted to one packer: its lives, from replacement to replacement.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::HISTORY_DAYS;
use super::elements::Element;
use crate::{Random, three_decimals};

/// What is left of a day after cleaning, waiting and repairs.
const OPERATING_HOURS_PER_DAY: f64 = 19.7;
/// As a share of the way from nominal to `maintain_at`.
const NOISE: f64 = 0.012;

/// Where a part stands at the end of the history.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    /// Of the time that it takes to reach `maintain_at`.
    pub used_share: f64,
    pub replaced_in_days: Option<i64>,
}

#[derive(Clone, Copy)]
struct Life {
    first_day: i64,
    /// It is replaced in the cleaning before this day.
    end_day: i64,
    days_to_maintain: f64,
}

pub(super) struct Part {
    pub element: &'static Element,
    life: Life,
    /// The lives up to the end of the history, the next one last. Later ones are drawn as they begin.
    coming: Vec<Life>,
    /// The packer's operating hours when this life began.
    fitted_at_hours: f64,
}

impl Part {
    /// Lays the lives out backwards from the end of the history, so that the part stands there as asked.
    pub(super) fn new(element: &'static Element, standing: Standing, random: &mut Random) -> Part {
        let drawn = draw_life(element, 0, random);
        let age_days = (standing.used_share * drawn.days_to_maintain).round().max(1.0);
        let first_day = HISTORY_DAYS - age_days as i64;
        let days_to_maintain = age_days / standing.used_share;
        let planned_end_day = first_day + days_to_maintain.ceil() as i64;
        let end_day = standing.replaced_in_days.map_or(planned_end_day, |days| HISTORY_DAYS + days);
        let mut life = Life { first_day, end_day, days_to_maintain };
        let mut coming = Vec::new();
        while life.first_day > 0 {
            coming.push(life);
            let earlier = draw_life(element, 0, random);
            life = Life { first_day: life.first_day - earlier.end_day, end_day: life.first_day, ..earlier };
        }
        Part { element, life, coming, fitted_at_hours: life.first_day as f64 * OPERATING_HOURS_PER_DAY }
    }

    /// Returns whether its life ends with the cleaning before `day`, and then starts the next.
    pub(super) fn replace_if_due(&mut self, day: i64, operating_hours: f64, random: &mut Random) -> bool {
        let due = day >= self.life.end_day;
        if due {
            self.life = self.coming.pop().unwrap_or_else(|| draw_life(self.element, day, random));
            self.fitted_at_hours = operating_hours;
        }
        due
    }

    pub(super) fn measure(&self, operating_hours: f64, random: &mut Random) -> f64 {
        let Element { nominal, maintain_at, exponent, .. } = *self.element;
        let age_days = (operating_hours - self.fitted_at_hours) / OPERATING_HOURS_PER_DAY;
        let noise: f64 = random.sample(StandardNormal);
        let worn = (age_days / self.life.days_to_maintain).powf(exponent) + NOISE * noise;
        three_decimals(nominal + worn * (maintain_at - nominal))
    }
}

/// The crew replaces a part within a day of its reaching `maintain_at`.
fn draw_life(element: &Element, first_day: i64, random: &mut Random) -> Life {
    let days_to_maintain = element.mean_life_days * random.random_range(0.8..1.2);
    Life { first_day, end_day: first_day + days_to_maintain.ceil() as i64, days_to_maintain }
}
