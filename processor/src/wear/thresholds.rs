//! A parameter's thresholds, and the conversion between values and wear.

use wearline_schemas::plant::{Level, Nominal, ParameterSettings};

/// Tolerance for rounding in means: a value this close to a level, as a share of the span, has reached it.
const ROUNDING: f64 = 1e-9;

/// The thresholds on one side of a parameter's range. If the settings give only one level, it is used for both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Thresholds {
    pub nominal: f64,
    pub maintain_at: f64,
    pub limit: f64,
    /// 1 if wear raises the value, and -1 if it lowers it.
    pub direction: f64,
    /// How far back from a level its alert clears, if `clear_at` is set.
    pub hysteresis: Option<f64>,
}

impl Thresholds {
    /// For two-sided levels, takes the side that `value` has moved towards. `first` is the life's first reading.
    pub(crate) fn new(settings: &ParameterSettings, first: f64, value: f64) -> Option<Thresholds> {
        let nominal = match settings.nominal {
            Nominal::Value(nominal) => nominal,
            Nominal::First => first,
        };
        let (maintain_at, limit) = (settings.maintain_at.or(settings.limit)?, settings.limit.or(settings.maintain_at)?);
        let (maintain_at, limit, direction) = match (maintain_at, limit) {
            (Level::Two([low, high]), Level::Two(limits)) => {
                let is_high = value >= high || (value > low && value >= nominal);
                if is_high { (high, limits[1], 1.0) } else { (low, limits[0], -1.0) }
            }
            _ => {
                let (maintain_at, limit) = (maintain_at.values()[0], limit.values()[0]);
                (maintain_at, limit, (limit - if maintain_at == limit { nominal } else { maintain_at }).signum())
            }
        };
        let hysteresis = settings.clear_at.map(|clear_at| match clear_at {
            Level::Two([_, high]) if direction > 0.0 => maintain_at - high,
            Level::One(value) | Level::Two([value, _]) => direction * (maintain_at - value),
        });
        Some(Thresholds { nominal, maintain_at, limit, direction, hysteresis })
    }

    /// False for a life whose first reading, taken as nominal, was already at its limit.
    pub(crate) fn measures_wear(&self) -> bool {
        self.direction * (self.limit - self.nominal) > 0.0 && (self.limit - self.nominal).is_normal()
    }

    /// The distance from nominal to the limit.
    pub(crate) fn span(&self) -> f64 {
        (self.limit - self.nominal).abs().max((self.limit - self.maintain_at).abs())
    }

    /// 0 at nominal and 1 at the limit. Negative for a value that has moved away from the limit.
    pub(crate) fn wear(&self, value: f64) -> f64 {
        if self.measures_wear() { (value - self.nominal) / (self.limit - self.nominal) } else { 0.0 }
    }

    pub(crate) fn value(&self, wear: f64) -> f64 {
        self.nominal + wear * (self.limit - self.nominal)
    }

    /// How far a value still is from a level. Negative beyond it.
    pub(crate) fn short_of(&self, level: f64, value: f64) -> f64 {
        self.direction * (level - value)
    }

    /// How many of `maintain_at` and `limit` a value has reached.
    pub(crate) fn levels_reached(&self, value: f64) -> usize {
        [self.maintain_at, self.limit].into_iter().filter(|level| self.has_reached(*level, value)).count()
    }

    pub(crate) fn has_reached(&self, level: f64, value: f64) -> bool {
        self.short_of(level, value) <= ROUNDING * self.span()
    }
}
