//! The elements of a milk packer: what is measured on each, how it wears and why it fails.

pub(super) struct WearSpec {
    pub element: &'static str,
    pub parameter: &'static str,
    pub unit: &'static str,
    pub nominal: f64,
    pub maintain_at: f64,
    pub limit: f64,
    pub mean_life_days: f64,
    /// Wear grows as age to this power.
    pub exponent: f64,
}

impl WearSpec {
    /// Its `[[parameter]]` entry, as TOML.
    pub(super) fn settings(&self) -> String {
        let WearSpec { element, parameter, unit, nominal, maintain_at, limit, .. } = self;
        format!(
            "\n[[parameter]]\nmachine = \"packer-*\"\nelement = \"{element}\"\nname = \"{parameter}\"\n\
             unit = \"{unit}\"\nnominal = {nominal:?}\nmaintain_at = {maintain_at:?}\nlimit = {limit:?}\n"
        )
    }
}

/// An element that stops the packer now and then.
pub(super) struct ElementSpec {
    pub wear: WearSpec,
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
        wear: WearSpec {
            element: "doser",
            parameter: "dose_error",
            unit: "ml",
            nominal: 1.0,
            maintain_at: 6.0,
            limit: 9.0,
            mean_life_days: 60.0,
            exponent: 1.0,
        },
        failures_per_hour: 0.035,
        reasons: ["underfill", "valve drips", "foam in the tank"],
    },
    ElementSpec {
        wear: WearSpec {
            element: "film-feed",
            parameter: "belt_slip",
            unit: "%",
            nominal: 0.5,
            maintain_at: 6.0,
            limit: 8.0,
            mean_life_days: 18.0,
            exponent: 1.6,
        },
        failures_per_hour: 0.075,
        reasons: ["film off track", "print mark missed", "film torn"],
    },
    ElementSpec {
        wear: WearSpec {
            element: "longitudinal-seal",
            parameter: "heater_resistance",
            unit: "Ω",
            nominal: 24.0,
            maintain_at: 27.0,
            limit: 28.5,
            mean_life_days: 90.0,
            exponent: 1.2,
        },
        failures_per_hour: 0.04,
        reasons: ["seam leaks", "heater too cold", "film burnt"],
    },
    ElementSpec {
        wear: WearSpec {
            element: "transverse-seal-cutter",
            parameter: "cutting_force",
            unit: "N",
            nominal: 180.0,
            maintain_at: 260.0,
            limit: 300.0,
            mean_life_days: 32.0,
            exponent: 1.4,
        },
        failures_per_hour: 0.055,
        reasons: ["pouch not cut", "pouch caught in the jaws", "end seam leaks"],
    },
    ElementSpec {
        wear: WearSpec {
            element: "sleeve-former",
            parameter: "guide_clearance",
            unit: "mm",
            nominal: 0.1,
            maintain_at: 0.45,
            limit: 0.6,
            mean_life_days: 120.0,
            exponent: 0.8,
        },
        failures_per_hour: 0.025,
        reasons: ["sleeve creased", "overlap too narrow", "film jammed"],
    },
    ElementSpec {
        wear: WearSpec {
            element: "pneumatics",
            parameter: "air_pressure",
            unit: "bar",
            nominal: 6.2,
            maintain_at: 5.4,
            limit: 5.0,
            mean_life_days: 100.0,
            exponent: 1.3,
        },
        failures_per_hour: 0.02,
        reasons: ["valve sticks", "air leak", "cylinder stalls"],
    },
];

/// The drive's motor. Its values are those at full load.
pub(super) static MOTOR: WearSpec = WearSpec {
    element: "motor",
    parameter: "current",
    unit: "A",
    nominal: 8.0,
    maintain_at: 10.0,
    limit: 11.0,
    mean_life_days: 110.0,
    exponent: 1.0,
};
