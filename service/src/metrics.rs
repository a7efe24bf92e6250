//! Metrics of the service as a whole.

use std::sync::{LazyLock, Mutex, Once, PoisonError};

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{Counter, IntCounter, IntGauge, IntGaugeVec, Opts, register_int_counter_vec, register_int_gauge};
use wearline_common::Health;
use wearline_processor::Verdict;

const VALID: &str = "each metric is valid and registered once";

pub(crate) struct Counters {
    new: IntCounter,
    duplicate: IntCounter,
    possible_duplicate: IntCounter,
    pub refused: IntCounter,
    forwarded: IntCounter,
    /// In the order of `Channel::ALL`.
    pub outputs: [IntCounter; 3],
    pub applied_reloads: IntCounter,
    pub failed_reloads: IntCounter,
    pub rebuilds: IntCounter,
    pub failed_rebuilds: IntCounter,
    pub waiting_rebuilds: IntGauge,
}

impl Counters {
    pub(crate) fn get() -> &'static Counters {
        static COUNTERS: LazyLock<Counters> = LazyLock::new(|| {
            let events = register_int_counter_vec!("wearline_events_total", "Events read from the log.", &["verdict"])
                .expect(VALID);
            let outputs = register_int_counter_vec!("wearline_outputs_total", "Outputs made.", &["type"]).expect(VALID);
            let [new, duplicate, possible_duplicate, refused, forwarded] =
                ["new", "repeat", "doubtful", "refused", "forwarded"]
                    .map(|verdict| events.with_label_values(&[verdict]));
            let outputs = ["alert", "projection", "reject"].map(|kind| outputs.with_label_values(&[kind]));
            let reloads = register_int_counter_vec!("wearline_reloads_total", "Reloads of the settings.", &["outcome"])
                .expect(VALID);
            let [applied_reloads, failed_reloads] =
                ["applied", "failed"].map(|outcome| reloads.with_label_values(&[outcome]));
            let rebuilds = register_int_counter_vec!("wearline_rebuilds_total", "Rebuilds of a machine.", &["outcome"])
                .expect(VALID);
            let [rebuilds, failed_rebuilds] =
                ["applied", "failed"].map(|outcome| rebuilds.with_label_values(&[outcome]));
            let waiting_rebuilds =
                register_int_gauge!("wearline_rebuilds_waiting", "Machines that wait for a rebuild.").expect(VALID);
            Counters {
                rebuilds,
                failed_rebuilds,
                waiting_rebuilds,
                new,
                duplicate,
                possible_duplicate,
                refused,
                forwarded,
                outputs,
                applied_reloads,
                failed_reloads,
            }
        });
        &COUNTERS
    }

    #[inline]
    pub(crate) fn of(&self, verdict: &Verdict) -> &IntCounter {
        match verdict {
            Verdict::New => &self.new,
            Verdict::Duplicate => &self.duplicate,
            Verdict::PossibleDuplicate => &self.possible_duplicate,
            Verdict::Refused(_) => &self.refused,
        }
    }

    pub(crate) fn forwarded(&self) {
        static ADVICE: Once = Once::new();
        ADVICE.call_once(|| {
            tracing::warn!(
                "events arrive in other partitions than their machines', and are passed on at a cost in speed. Key each \
                 record by its machine, and give librdkafka producers `partitioner=murmur2_random`"
            );
        });
        self.forwarded.inc();
    }
}

/// Read when scraped.
struct ProcessCollector {
    health: Health,
    unhealthy: Mutex<IntGaugeVec>,
    memory: IntGauge,
    cpu: Mutex<Counter>,
    descriptions: Vec<Desc>,
}

pub(crate) fn register(health: &Health) -> prometheus::Result<()> {
    Counters::get();
    let unhealthy = IntGaugeVec::new(Opts::new("wearline_part_trouble", "1 while a part is not working."), &["part"])?;
    let memory = IntGauge::new("process_resident_memory_bytes", "Resident memory.")?;
    let cpu = Counter::new("process_cpu_seconds_total", "User and system CPU time.")?;
    let descriptions = [unhealthy.desc(), memory.desc(), cpu.desc()].into_iter().flatten().cloned().collect();
    prometheus::register(Box::new(ProcessCollector {
        health: health.clone(),
        unhealthy: Mutex::new(unhealthy),
        memory,
        cpu: Mutex::new(cpu),
        descriptions,
    }))
}

impl Collector for ProcessCollector {
    fn desc(&self) -> Vec<&Desc> {
        self.descriptions.iter().collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let unhealthy = self.unhealthy.lock().unwrap_or_else(PoisonError::into_inner);
        // A reload can remove a part.
        unhealthy.reset();
        for (part, problem) in self.health.parts() {
            unhealthy.with_label_values(&[part]).set(problem.is_some().into());
        }
        let mut families = unhealthy.collect();
        if let Some((memory_bytes, cpu_seconds)) = process_use() {
            let cpu = self.cpu.lock().unwrap_or_else(PoisonError::into_inner);
            cpu.inc_by((cpu_seconds - cpu.get()).max(0.0));
            self.memory.set(memory_bytes);
            families.extend(self.memory.collect().into_iter().chain(cpu.collect()));
        }
        families
    }
}

/// `None` on a system without Linux's /proc.
fn process_use() -> Option<(i64, f64)> {
    const CLOCK_TICKS_PER_SECOND: f64 = 100.0;
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes: i64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let user_and_system = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    let ticks: f64 = user_and_system.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>()?;
    Some((kilobytes * 1024, ticks / CLOCK_TICKS_PER_SECOND))
}
