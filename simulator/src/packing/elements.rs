//! The six elements of a milk packer: what is measured on each, how it wears and why it fails.

pub(super) struct ElementSpec {
    pub name: &'static str,
    pub parameter: &'static str,
    pub unit: &'static str,
    pub nominal: f64,
    pub maintain_at: f64,
    pub limit: f64,
    pub mean_life_days: f64,
    /// Wear grows as age to this power.
    pub exponent: f64,
    /// Per operating hour. The six elements add up to one failure in four hours.
    pub failures_per_hour: f64,
    /// The most common first.
    pub reasons: [&'static str; 3],
}

pub(super) const DOSER: usize = 0;
pub(super) const FILM_FEED: usize = 1;
pub(super) const LONGITUDINAL_SEAL: usize = 2;
pub(super) const TRANSVERSE_SEAL: usize = 3;
pub(super) const PNEUMATICS: usize = 5;

pub(super) static ELEMENTS: [ElementSpec; 6] = [
    ElementSpec {
        name: "doser",
        parameter: "dose_error",
        unit: "ml",
        nominal: 1.0,
        maintain_at: 6.0,
        limit: 9.0,
        mean_life_days: 60.0,
        exponent: 1.0,
        failures_per_hour: 0.035,
        reasons: ["underfill", "valve drips", "foam in the tank"],
    },
    ElementSpec {
        name: "film-feed",
        parameter: "belt_slip",
        unit: "%",
        nominal: 0.5,
        maintain_at: 6.0,
        limit: 8.0,
        mean_life_days: 18.0,
        exponent: 1.6,
        failures_per_hour: 0.075,
        reasons: ["film off track", "print mark missed", "film torn"],
    },
    ElementSpec {
        name: "longitudinal-seal",
        parameter: "heater_resistance",
        unit: "Ω",
        nominal: 24.0,
        maintain_at: 27.0,
        limit: 28.5,
        mean_life_days: 90.0,
        exponent: 1.2,
        failures_per_hour: 0.04,
        reasons: ["seam leaks", "heater too cold", "film burnt"],
    },
    ElementSpec {
        name: "transverse-seal-cutter",
        parameter: "cutting_force",
        unit: "N",
        nominal: 180.0,
        maintain_at: 260.0,
        limit: 300.0,
        mean_life_days: 32.0,
        exponent: 1.4,
        failures_per_hour: 0.055,
        reasons: ["pouch not cut", "pouch caught in the jaws", "end seam leaks"],
    },
    ElementSpec {
        name: "sleeve-former",
        parameter: "guide_clearance",
        unit: "mm",
        nominal: 0.1,
        maintain_at: 0.45,
        limit: 0.6,
        mean_life_days: 120.0,
        exponent: 0.8,
        failures_per_hour: 0.025,
        reasons: ["sleeve creased", "overlap too narrow", "film jammed"],
    },
    ElementSpec {
        name: "pneumatics",
        parameter: "air_pressure",
        unit: "bar",
        nominal: 6.2,
        maintain_at: 5.4,
        limit: 5.0,
        mean_life_days: 100.0,
        exponent: 1.3,
        failures_per_hour: 0.02,
        reasons: ["valve sticks", "air leak", "cylinder stalls"],
    },
];
