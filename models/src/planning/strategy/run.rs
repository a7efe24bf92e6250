//! One simulated stretch of a machine's work under one policy.

use libm::pow;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::{Element, Machine, Policy, Projected};
use crate::lifetime::pooled;
use crate::wear::{self, Ending, Fleet, History, Life, Model, Point};

/// The simulated lives from which a projection's priors are learned, and the readings in each.
const PRIOR_LIVES: u32 = 48;
const PRIOR_READINGS: u32 = 24;
/// As in a live projection, older readings merge.
const MAX_POINTS: usize = 32;
/// Forecasts take nearly all of a run's time, and a distant date decides nothing yet. So a forecast is reused until
/// this share of the time to its earliest date, or of the remaining wear, has passed.
const REUSE_SHARE: f64 = 0.4;

/// The result of one run: totals for each element, then for the machine.
#[derive(Clone, Debug)]
pub struct Tally(pub(super) Vec<RunTotals>);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RunTotals {
    pub time: f64,
    pub cost: f64,
    pub failures: f64,
    pub replacements: f64,
    pub inspections: f64,
    pub downtime: f64,
}

/// What a forecast knows about an element before its first reading.
#[derive(Clone, Debug)]
pub(super) struct ElementPrior {
    fleet: Option<Fleet>,
    /// The age by which one in twenty has reached the level.
    earliest: f64,
}

impl ElementPrior {
    /// Learns from lives spread evenly over the element's distribution, as `wearline learn` would from real ones.
    pub(super) fn learn(element: &Element, noise: f64, level: f64) -> ElementPrior {
        let (lifetime, exponent) = (element.wearing.lifetime, element.wearing.exponent);
        let due_age = |share: f64| lifetime.quantile(share) * pow(level, 1.0 / exponent);
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let lives = (0..PRIOR_LIVES).filter_map(|life| {
            let due = due_age((f64::from(life) + 0.5) / f64::from(PRIOR_LIVES));
            let points = (1..=PRIOR_READINGS).map(|reading| {
                let share = f64::from(reading) / f64::from(PRIOR_READINGS);
                let wear = level * pow(share, exponent) + noise * random.sample::<f64, _>(StandardNormal);
                Point { age: share * due, wear, windows: 1 }
            });
            Life::from_points(&points.collect::<Vec<_>>(), true, level, Ending::Reached(due))
        });
        ElementPrior { fleet: Fleet::learn(&lives.collect::<Vec<_>>()), earliest: due_age(0.05) }
    }
}

/// The element now installed in one slot of the machine. Its times count from the start of the run.
struct InstalledElement<'a> {
    element: &'a Element,
    /// Lives have their own random stream, so that all policies get the same lives (common random numbers).
    lives: ChaCha8Rng,
    readings: ChaCha8Rng,
    watched: bool,
    installed_at: f64,
    life: f64,
    points: Vec<Point>,
    planned: f64,
    /// When its next inspection is due, under the adaptive policy.
    inspection_due: f64,
    /// The time and the wear up to which its forecast is reused.
    reuse_until: (f64, f64),
    sums: RunTotals,
    /// Its totals end with the first life that passes the horizon, because a truncated life would bias the rates.
    closed: bool,
}

impl InstalledElement<'_> {
    fn fails_at(&self) -> f64 {
        self.installed_at + self.life
    }

    fn read(&mut self, now: f64, noise: f64) -> Point {
        let age = now - self.installed_at;
        let error = noise * self.readings.sample::<f64, _>(StandardNormal);
        Point { age, wear: pow(age / self.life, self.element.wearing.exponent) + error, windows: 1 }
    }

    fn project(&mut self, now: f64, reading: Point, policy: &Projected, prior: &ElementPrior) {
        if self.points.len() == MAX_POINTS {
            let older = self.points[..MAX_POINTS / 2].chunks(2).map(pooled).collect::<Vec<_>>();
            self.points.splice(..MAX_POINTS / 2, older);
        }
        self.points.push(reading);
        if now < self.reuse_until.0 && reading.wear < self.reuse_until.1 {
            self.inspection_due = self.inspection_due.max(now + policy.interval);
            return;
        }
        let history = History { points: &self.points, start_known: true, fleet: prior.fleet.as_ref(), own_lives: &[] };
        let forecast = wear::fit(&history, Model::Auto, policy.level).and_then(|fit| fit.reach(policy.level));
        // A reading past the level raises an alert whatever the forecast says.
        let due = forecast.map_or(f64::INFINITY, |forecast| self.installed_at + forecast.due);
        self.planned = if reading.wear >= policy.level { now } else { due.max(now) };
        let to_earliest = forecast.map_or(0.0, |forecast| forecast.earliest - reading.age);
        self.plan_inspection(now, reading.wear, to_earliest, policy);
    }

    fn plan_inspection(&mut self, now: f64, wear: f64, to_earliest: f64, policy: &Projected) {
        self.reuse_until = (now + REUSE_SHARE * to_earliest, wear + REUSE_SHARE * (policy.level - wear));
        self.inspection_due = now + policy.interval.max(policy.reach.unwrap_or(0.0) * to_earliest);
    }
}

pub(super) struct SimulationRun<'a> {
    machine: &'a Machine,
    policy: &'a Policy,
    /// One for each element, if the policy projects.
    priors: &'a [ElementPrior],
    horizon: f64,
    now: f64,
    next_inspection: f64,
    slots: Vec<InstalledElement<'a>>,
    sums: RunTotals,
}

impl<'a> SimulationRun<'a> {
    pub(super) fn new(
        machine: &'a Machine,
        policy: &'a Policy,
        priors: &'a [ElementPrior],
        horizon: f64,
        seed: [u64; 2],
    ) -> SimulationRun<'a> {
        let stream = |number: u64| {
            let mut random = ChaCha8Rng::seed_from_u64(seed[0]);
            random.set_stream(seed[1] << 16 | number);
            random
        };
        let slot = |(at, element): (u64, &'a Element)| InstalledElement {
            element,
            lives: stream(2 * at),
            readings: stream(2 * at + 1),
            watched: machine.is_worth_saving(element),
            installed_at: 0.0,
            life: 0.0,
            points: Vec::new(),
            planned: f64::INFINITY,
            inspection_due: f64::INFINITY,
            reuse_until: (0.0, 0.0),
            sums: RunTotals::default(),
            closed: false,
        };
        let slots = (0..).zip(&machine.elements).map(slot).collect();
        SimulationRun {
            machine,
            policy,
            priors,
            horizon,
            now: 0.0,
            next_inspection: 0.0,
            slots,
            sums: RunTotals::default(),
        }
    }

    pub(super) fn finish(mut self) -> Tally {
        (0..self.slots.len()).for_each(|at| self.renew(at));
        self.schedule(false);
        while self.slots.iter().any(|slot| !slot.closed) {
            let repair = self.soonest(|slot| slot.fails_at().min(slot.planned));
            self.now = repair.min(self.next_inspection);
            let inspecting = self.now < repair;
            if inspecting {
                self.inspect();
            }
            if !inspecting || self.soonest(|slot| slot.planned) <= self.now {
                self.repair();
            } else {
                self.sums.inspections += 1.0;
                self.sums.cost += self.machine.inspection_cost;
            }
            self.schedule(inspecting);
        }
        self.sums.time = self.now;
        Tally(self.slots.iter().map(|slot| slot.sums).chain([self.sums]).collect())
    }

    fn soonest(&self, time: impl Fn(&InstalledElement) -> f64) -> f64 {
        self.slots.iter().map(time).fold(f64::INFINITY, f64::min)
    }

    fn inspect(&mut self) {
        let now = self.now;
        for (at, slot) in self.slots.iter_mut().enumerate().filter(|(_, slot)| slot.watched && slot.installed_at < now)
        {
            let reading = slot.read(now, self.machine.noise);
            match self.policy {
                Policy::Projected(policy) => slot.project(now, reading, policy, &self.priors[at]),
                Policy::Fixed(rule) if reading.wear > rule.allowed => slot.planned = now,
                _ => {}
            }
        }
    }

    /// Replaces what has failed, what is due, and what is due soon enough to join them.
    fn repair(&mut self) {
        let join = match self.policy {
            Policy::ByAge { join, .. } | Policy::Projected(Projected { join, .. }) => *join,
            Policy::RunToFailure | Policy::Fixed(_) => 0.0,
        };
        let mut downtime: f64 = 0.0;
        for at in 0..self.slots.len() {
            let slot = &mut self.slots[at];
            let (element, failed) = (slot.element, slot.fails_at() <= self.now);
            if !failed && slot.planned > self.now + join * element.wearing.lifetime.mean() {
                continue;
            }
            downtime = downtime.max(if failed { element.repair_time } else { element.replacement_time });
            if !slot.closed {
                slot.sums.time = self.now;
                slot.sums.cost += if failed { element.failure_cost } else { element.replacement_cost };
                slot.sums.failures += f64::from(failed);
                slot.sums.replacements += f64::from(!failed);
                slot.closed = self.now >= self.horizon;
            }
            self.renew(at);
        }
        self.sums.downtime += downtime;
        self.sums.cost += self.machine.stop_cost + self.machine.downtime_cost * downtime;
    }

    fn renew(&mut self, at: usize) {
        let slot = &mut self.slots[at];
        slot.installed_at = self.now;
        slot.life = slot.element.wearing.lifetime.sample(&mut slot.lives);
        slot.points.clear();
        slot.planned = f64::INFINITY;
        match self.policy {
            Policy::ByAge { ages, .. } => slot.planned = self.now + ages[at].unwrap_or(f64::INFINITY),
            Policy::Projected(policy) if slot.watched => {
                slot.plan_inspection(self.now, 0.0, self.priors[at].earliest, policy)
            }
            _ => {}
        }
    }

    /// A constant period is counted from the last inspection, or from a repair that left the whole machine new.
    fn schedule(&mut self, inspected: bool) {
        let restarts = inspected || self.slots.iter().all(|slot| slot.installed_at == self.now);
        self.next_inspection = match self.policy {
            _ if !self.slots.iter().any(|slot| slot.watched) => f64::INFINITY,
            Policy::RunToFailure | Policy::ByAge { .. } => f64::INFINITY,
            Policy::Projected(Projected { reach: Some(_), .. }) => self.soonest(|slot| slot.inspection_due),
            Policy::Projected(policy) if restarts => self.now + policy.interval,
            Policy::Fixed(rule) if restarts => self.now + rule.interval,
            Policy::Projected(_) | Policy::Fixed(_) => self.next_inspection,
        };
    }
}
