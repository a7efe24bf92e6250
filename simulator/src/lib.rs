//! Seeded, simulated plants for `simulate`, `demo` and the benchmarks, and the ways to send their events.

mod benchmark;
pub mod outlet;
pub mod packing;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use wearline_schemas::{Event, Time};

pub use benchmark::Workload;
use outlet::Outlet;

trait Machine: Send {
    fn name(&self) -> &str;

    /// Tells what happened since the last call, in order, and then the readings at `time`.
    fn advance(&mut self, time: Time, tell: &mut dyn FnMut(Event<'_>));
}

/// The same seed, start and steps give the same events.
pub struct Simulation {
    machines: Vec<Box<dyn Machine>>,
    /// One machine's events of one step as JSON Lines, and where each line ends.
    lines: Vec<u8>,
    line_ends: Vec<usize>,
}

impl Simulation {
    fn of<M: Machine + 'static>(machines: impl Iterator<Item = M>) -> Simulation {
        let machines = machines.map(|machine| Box::new(machine) as Box<dyn Machine>).collect();
        Simulation { machines, lines: Vec::new(), line_ends: Vec::new() }
    }

    /// Moves every machine on to `time`, and sends its events in records of at most `per_record`.
    pub fn step(&mut self, time: Time, per_record: usize, outlet: &mut dyn Outlet) -> anyhow::Result<()> {
        for machine in &mut self.machines {
            self.lines.clear();
            self.line_ends.clear();
            machine.advance(time, &mut |event| {
                event.write_json(&mut self.lines);
                self.line_ends.push(self.lines.len());
                self.lines.push(b'\n');
            });
            let mut start = 0;
            for ends in self.line_ends.chunks(per_record) {
                let end = ends[ends.len() - 1];
                outlet.send(machine.name(), &self.lines[start..end], ends.len())?;
                start = end + 1;
            }
        }
        Ok(())
    }
}

/// Its output is fixed across platforms and releases, unlike the standard generators'.
type Random = Xoshiro256PlusPlus;

/// Each machine draws from streams of its own, so that a larger plant starts with the machines of a smaller one.
fn random(seed: u64, machine: usize, stream: u8) -> Random {
    const ODD_MIXER: u64 = 0xD134_2543_DE82_EF95;
    Random::seed_from_u64(seed.wrapping_mul(ODD_MIXER) ^ ((machine as u64) << 8 | u64::from(stream)))
}

/// As an instrument would report it.
fn three_decimals(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}
