//! The speed workload: machines that never stop, each with ten parameters that rise in a straight line.

use rand::RngExt;
use rand_distr::StandardNormal;
use wearline_schemas::{Body, Event, Quality, Span, Time};

use super::{Machine, Random, Simulation, random, three_decimals};

// The peers in benches/ know these names and levels too.
const ELEMENTS: [&str; 5] = ["main-bearing", "gearbox", "drive-belt", "coolant-pump", "feed-screw"];
const PARAMETERS: [&str; 2] = ["vibration", "motor_current"];
const NOMINAL: f64 = 0.5;
const NOISE: f64 = 0.02;

#[derive(Clone, Copy)]
pub struct Workload {
    pub start: Time,
    /// Each reading is late by up to this much, in whole milliseconds.
    pub jitter: Span,
    /// Wear is this many times slower.
    pub life_factor: f64,
}

impl Workload {
    /// The settings that describe these machines.
    pub fn settings() -> String {
        let entry = |name| {
            let levels = format!("nominal = {NOMINAL}\nmaintain_at = 8.0\nlimit = 10.0");
            format!("[[parameter]]\nmachine = \"m*\"\nname = \"{name}\"\n{levels}\n")
        };
        PARAMETERS.map(entry).join("\n")
    }

    pub fn simulation(self, machines: usize, seed: u64) -> Simulation {
        Simulation::of((0..machines).map(|index| {
            let mut random = random(seed, index, 0);
            let rises_per_hour = std::array::from_fn(|_| random.random_range(0.3..1.2) / self.life_factor);
            Steady { name: format!("m{index:04}"), workload: self, rises_per_hour, random }
        }))
    }
}

struct Steady {
    name: String,
    workload: Workload,
    rises_per_hour: [f64; ELEMENTS.len() * PARAMETERS.len()],
    random: Random,
}

impl Machine for Steady {
    fn name(&self) -> &str {
        &self.name
    }

    fn advance(&mut self, time: Time, tell: &mut dyn FnMut(Event<'_>)) {
        let hours = (time - self.workload.start).hours();
        let jitter_millis = self.workload.jitter.micros() / 1000;
        for (slot, rise) in self.rises_per_hour.iter().enumerate() {
            let noise: f64 = self.random.sample(StandardNormal);
            let late = Span::from_micros(self.random.random_range(0..=jitter_millis) * 1000);
            let body = Body::Reading {
                element: ELEMENTS[slot / PARAMETERS.len()],
                parameter: PARAMETERS[slot % PARAMETERS.len()],
                value: three_decimals(NOMINAL + rise * hours + NOISE * noise),
                quality: Quality::Good,
            };
            tell(Event { machine: &self.name, time: time + late, id: None, body });
        }
    }
}
