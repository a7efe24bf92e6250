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
/// A far-off date decides nothing yet, and projections take nearly all of a run's time. So one stands until this share
/// of the time to its earliest date has passed, or of the wear that was left.
const STANDING_SHARE: f64 = 0.4;

/// What happened in one run: an account for each element, then one for the machine.
#[derive(Clone, Debug)]
pub struct Tally(pub(super) Vec<Account>);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Account {
    pub time: f64,
    pub cost: f64,
    pub failures: f64,
    pub replacements: f64,
    pub inspections: f64,
    pub downtime: f64,
}

/// What is known of an element's kind before its first reading.
#[derive(Clone, Debug)]
pub(super) struct Prior {
    fleet: Option<Fleet>,
    /// The age by which one in twenty has reached the level.
    earliest: f64,
}

impl Prior {
    /// Learns from lives spread evenly over the element's distribution, as `wearline learn` would from real ones.
    pub(super) fn learn(element: &Element, noise: f64, level: f64) -> Prior {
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
        Prior { fleet: Fleet::learn(&lives.collect::<Vec<_>>()), earliest: due_age(0.05) }
    }
}

/// The element now in one place of the machine. Its times are the run's, not ages.
struct Fitted<'a> {
    element: &'a Element,
    /// Lives have a stream of their own, so that all policies meet the same ones.
    lives: ChaCha8Rng,
    readings: ChaCha8Rng,
    watched: bool,
    fitted_at: f64,
    life: f64,
    points: Vec<Point>,
    planned: f64,
    /// When it wants its next inspection, under the adaptive policy.
    next_look: f64,
    /// The time and the wear up to which its projection stands.
    stands_until: (f64, f64),
    account: Account,
    /// Its account ends with the first life that passes the horizon. A life cut short would bias the rates.
    closed: bool,
}

impl Fitted<'_> {
    fn fails_at(&self) -> f64 {
        self.fitted_at + self.life
    }

    fn read(&mut self, now: f64, noise: f64) -> Point {
        let age = now - self.fitted_at;
        let error = noise * self.readings.sample::<f64, _>(StandardNormal);
        Point { age, wear: pow(age / self.life, self.element.wearing.exponent) + error, windows: 1 }
    }

    fn project(&mut self, now: f64, reading: Point, policy: &Projected, prior: &Prior) {
        if self.points.len() == MAX_POINTS {
            let older = self.points[..MAX_POINTS / 2].chunks(2).map(pooled).collect::<Vec<_>>();
            self.points.splice(..MAX_POINTS / 2, older);
        }
        self.points.push(reading);
        if now < self.stands_until.0 && reading.wear < self.stands_until.1 {
            self.next_look = self.next_look.max(now + policy.interval);
            return;
        }
        let history = History { points: &self.points, start_known: true, fleet: prior.fleet.as_ref(), own_lives: &[] };
        let forecast = wear::fit(&history, Model::Auto, policy.level).and_then(|fit| fit.reach(policy.level));
        // A reading past the level raises an alert whatever the forecast says.
        let due = forecast.map_or(f64::INFINITY, |forecast| self.fitted_at + forecast.due);
        self.planned = if reading.wear >= policy.level { now } else { due.max(now) };
        let to_earliest = forecast.map_or(0.0, |forecast| forecast.earliest - reading.age);
        self.look_again(now, reading.wear, to_earliest, policy);
    }

    fn look_again(&mut self, now: f64, wear: f64, to_earliest: f64, policy: &Projected) {
        self.stands_until = (now + STANDING_SHARE * to_earliest, wear + STANDING_SHARE * (policy.level - wear));
        self.next_look = now + policy.interval.max(policy.reach.unwrap_or(0.0) * to_earliest);
    }
}

pub(super) struct Run<'a> {
    machine: &'a Machine,
    policy: &'a Policy,
    /// One for each element, if the policy projects.
    priors: &'a [Prior],
    horizon: f64,
    now: f64,
    next_inspection: f64,
    places: Vec<Fitted<'a>>,
    account: Account,
}

impl<'a> Run<'a> {
    pub(super) fn new(
        machine: &'a Machine,
        policy: &'a Policy,
        priors: &'a [Prior],
        horizon: f64,
        seed: [u64; 2],
    ) -> Run<'a> {
        let stream = |number: u64| {
            let mut random = ChaCha8Rng::seed_from_u64(seed[0]);
            random.set_stream(seed[1] << 16 | number);
            random
        };
        let place = |(at, element): (u64, &'a Element)| Fitted {
            element,
            lives: stream(2 * at),
            readings: stream(2 * at + 1),
            watched: machine.is_worth_saving(element),
            fitted_at: 0.0,
            life: 0.0,
            points: Vec::new(),
            planned: f64::INFINITY,
            next_look: f64::INFINITY,
            stands_until: (0.0, 0.0),
            account: Account::default(),
            closed: false,
        };
        let places = (0..).zip(&machine.elements).map(place).collect();
        Run { machine, policy, priors, horizon, now: 0.0, next_inspection: 0.0, places, account: Account::default() }
    }

    pub(super) fn finish(mut self) -> Tally {
        (0..self.places.len()).for_each(|at| self.renew(at));
        self.schedule(false);
        while self.places.iter().any(|place| !place.closed) {
            let repair = self.soonest(|place| place.fails_at().min(place.planned));
            self.now = repair.min(self.next_inspection);
            let inspecting = self.now < repair;
            if inspecting {
                self.inspect();
            }
            if !inspecting || self.soonest(|place| place.planned) <= self.now {
                self.repair();
            } else {
                self.account.inspections += 1.0;
                self.account.cost += self.machine.inspection_cost;
            }
            self.schedule(inspecting);
        }
        self.account.time = self.now;
        Tally(self.places.iter().map(|place| place.account).chain([self.account]).collect())
    }

    fn soonest(&self, time: impl Fn(&Fitted) -> f64) -> f64 {
        self.places.iter().map(time).fold(f64::INFINITY, f64::min)
    }

    fn inspect(&mut self) {
        let now = self.now;
        for (at, place) in
            self.places.iter_mut().enumerate().filter(|(_, place)| place.watched && place.fitted_at < now)
        {
            let reading = place.read(now, self.machine.noise);
            match self.policy {
                Policy::Projected(policy) => place.project(now, reading, policy, &self.priors[at]),
                Policy::Fixed(rule) if reading.wear > rule.allowed => place.planned = now,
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
        for at in 0..self.places.len() {
            let place = &mut self.places[at];
            let (element, failed) = (place.element, place.fails_at() <= self.now);
            if !failed && place.planned > self.now + join * element.wearing.lifetime.mean() {
                continue;
            }
            downtime = downtime.max(if failed { element.repair_time } else { element.replacement_time });
            if !place.closed {
                place.account.time = self.now;
                place.account.cost += if failed { element.failure_cost } else { element.replacement_cost };
                place.account.failures += f64::from(failed);
                place.account.replacements += f64::from(!failed);
                place.closed = self.now >= self.horizon;
            }
            self.renew(at);
        }
        self.account.downtime += downtime;
        self.account.cost += self.machine.stop_cost + self.machine.downtime_cost * downtime;
    }

    fn renew(&mut self, at: usize) {
        let place = &mut self.places[at];
        place.fitted_at = self.now;
        place.life = place.element.wearing.lifetime.sample(&mut place.lives);
        place.points.clear();
        place.planned = f64::INFINITY;
        match self.policy {
            Policy::ByAge { ages, .. } => place.planned = self.now + ages[at].unwrap_or(f64::INFINITY),
            Policy::Projected(policy) if place.watched => {
                place.look_again(self.now, 0.0, self.priors[at].earliest, policy)
            }
            _ => {}
        }
    }

    /// A constant period is counted from the last inspection, or from a repair that left the whole machine new.
    fn schedule(&mut self, inspected: bool) {
        let afresh = inspected || self.places.iter().all(|place| place.fitted_at == self.now);
        self.next_inspection = match self.policy {
            _ if !self.places.iter().any(|place| place.watched) => f64::INFINITY,
            Policy::RunToFailure | Policy::ByAge { .. } => f64::INFINITY,
            Policy::Projected(Projected { reach: Some(_), .. }) => self.soonest(|place| place.next_look),
            Policy::Projected(policy) if afresh => self.now + policy.interval,
            Policy::Fixed(rule) if afresh => self.now + rule.interval,
            Policy::Projected(_) | Policy::Fixed(_) => self.next_inspection,
        };
    }
}
