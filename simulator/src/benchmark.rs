//! The benchmark workload: machines that never stop, each with ten parameters that rise linearly.

use rand::RngExt;
use rand_distr::StandardNormal;
use wearline_schemas::{Body, Event, Quality, Span, Time};

use super::{SeededRng, SimulatedMachine, Simulation, round_to_three_decimals, seeded_rng};

// The Kafka Streams and Flink jobs in benches/peers use the same names and levels.
const ELEMENTS: [&str; 5] = ["main-bearing", "gearbox", "drive-belt", "coolant-pump", "feed-screw"];
const PARAMETERS: [&str; 2] = ["vibration", "motor_current"];
const NOMINAL: f64 = 0.5;
const NOISE: f64 = 0.02;

/// The options of the benchmark workload.
#[derive(Clone, Copy)]
pub struct Workload {
    /// The time at which every element is new.
    pub start: Time,
    /// Each reading's time is delayed by a random amount up to this, in whole milliseconds.
    pub jitter: Span,
    /// Multiplies the length of every life: 10 makes wear ten times slower.
    pub life_factor: f64,
}

impl Workload {
    /// The `[[parameter]]` entries that describe these machines, as TOML.
    pub fn settings() -> String {
        let entry = |name| {
            let levels = format!("nominal = {NOMINAL}\nmaintain_at = 8.0\nlimit = 10.0");
            format!("[[parameter]]\nmachine = \"m*\"\nname = \"{name}\"\n{levels}\n")
        };
        PARAMETERS.map(entry).join("\n")
    }

    /// Creates `machines` machines, named `m0000`, `m0001` and so on.
    pub fn simulation(self, machines: usize, seed: u64) -> Simulation {
        Simulation::of((0..machines).map(|index| {
            let mut rng = seeded_rng(seed, index, 0);
            let rises_per_hour = std::array::from_fn(|_| rng.random_range(0.3..1.2) / self.life_factor);
            BenchmarkMachine { name: format!("m{index:04}"), workload: self, rises_per_hour, rng }
        }))
    }
}

struct BenchmarkMachine {
    name: String,
    workload: Workload,
    rises_per_hour: [f64; ELEMENTS.len() * PARAMETERS.len()],
    rng: SeededRng,
}

impl SimulatedMachine for BenchmarkMachine {
    fn name(&self) -> &str {
        &self.name
    }

    fn advance(&mut self, time: Time, emit: &mut dyn FnMut(Event<'_>)) {
        let hours = (time - self.workload.start).hours();
        let jitter_millis = self.workload.jitter.micros() / 1000;
        for (slot, rise) in self.rises_per_hour.iter().enumerate() {
            let noise: f64 = self.rng.sample(StandardNormal);
            let late = Span::from_micros(self.rng.random_range(0..=jitter_millis) * 1000);
            let body = Body::Reading {
                element: ELEMENTS[slot / PARAMETERS.len()],
                parameter: PARAMETERS[slot % PARAMETERS.len()],
                value: round_to_three_decimals(NOMINAL + rise * hours + NOISE * noise),
                quality: Quality::Good,
            };
            emit(Event::new(&self.name, time + late, body));
        }
    }
}
