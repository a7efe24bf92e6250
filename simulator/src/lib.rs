//! Seeded, simulated plants for `simulate`, `demo` and the benchmarks, and writers that send their events.

mod benchmark;
pub mod flaws;
pub mod packing;
pub mod writer;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use wearline_schemas::{Event, Time};

pub use benchmark::Workload;
use writer::EventWriter;

trait SimulatedMachine: Send {
    fn name(&self) -> &str;

    /// Emits the events since the previous call, in order, and then the readings at `time`.
    fn advance(&mut self, time: Time, emit: &mut dyn FnMut(Event<'_>));
}

/// A plant of simulated machines. It is deterministic: the same seed, start and steps give the same events.
pub struct Simulation {
    machines: Vec<Box<dyn SimulatedMachine>>,
    /// A reused buffer with one machine's events of one step, as JSON Lines.
    lines: Vec<u8>,
    line_ends: Vec<usize>,
}

impl Simulation {
    fn of<M: SimulatedMachine + 'static>(machines: impl Iterator<Item = M>) -> Simulation {
        let machines = machines.map(|machine| Box::new(machine) as Box<dyn SimulatedMachine>).collect();
        Simulation { machines, lines: Vec::new(), line_ends: Vec::new() }
    }

    /// Advances every machine to `time`, and sends its events in records of at most `per_record` events. `per_record`
    /// must be above 0.
    pub fn step(&mut self, time: Time, per_record: usize, writer: &mut dyn EventWriter) -> anyhow::Result<()> {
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
                writer.send(machine.name(), &self.lines[start..end], ends.len())?;
                start = end + 1;
            }
        }
        Ok(())
    }
}

/// Unlike `rand`'s standard generators, this one gives the same output on every platform and in every release.
type SeededRng = Xoshiro256PlusPlus;

/// Each machine has its own random streams, so adding machines does not change the existing ones.
fn seeded_rng(seed: u64, machine: usize, stream: u8) -> SeededRng {
    const ODD_MIXER: u64 = 0xD134_2543_DE82_EF95;
    SeededRng::seed_from_u64(seed.wrapping_mul(ODD_MIXER) ^ ((machine as u64) << 8 | u64::from(stream)))
}

/// Limits the precision, as a real instrument would.
fn round_to_three_decimals(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}
