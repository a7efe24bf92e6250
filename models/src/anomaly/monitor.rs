//! Watches one signal: prepares each window, compares it with the references, and learns from it.

use minicbor::{Decode, Encode};

use super::band::{Band, Learning, Scale};
use super::cycle::Cycle;
use super::drift::Drift;
use super::duty::{Duty, Phase, RunningLevel, may_be_unseen_shift};
use super::episode::Episode;
use super::pace::Pace;
use super::relation::Relation;
use super::texture::Texture;
use super::{DAY_HOURS, Deviation, Finding, Observation, Reference};

/// The windows that give a first idea of the running level.
const MIN_LEVEL_WINDOWS: f64 = 3.0;
/// Until then, a start or a stop is a change by this share, and by this many times the change before.
const JUMP_SHARE: f64 = 0.25;
const JUMP_CHANGES: f64 = 10.0;
/// The daily cycle is used once a whole week has been compared with it.
const CYCLE_HOURS: f64 = 8.0 * DAY_HOURS;
/// A cycle lags behind the seasons, so it may be wrong by this share of its swing.
const CYCLE_ERROR: f64 = 0.15;
/// The band that is shown leaves room for this many usual changes, since single windows scatter more than their mean.
const SHOWN_STEPS: f64 = 3.0;
/// A share of a value that is lost in rounding.
const ROUNDING: f64 = 1e-6;
/// Learning is never shown as complete before it is.
const NEARLY_LEARNED: f64 = 0.99;

/// What is known of one signal since its baseline began, in bounded memory.
///
/// Each window goes to [`Monitor::prepare`] and then to [`Monitor::judge`]. In between, the other signals of the
/// element can be prepared, so that each is compared with its partner's value of the same time.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub struct Monitor {
    /// The sum of the shifts. All values below are kept without it.
    #[cbor(n(0), default)]
    offset: f64,
    #[cbor(n(1), default)]
    pace: Pace,
    /// The last two values of this run, the older first.
    #[cbor(n(2), default)]
    previous: [Option<f64>; 2],
    /// The median of the last three values, if the last window counts.
    #[n(3)]
    prepared: Option<f64>,
    #[cbor(n(4), default)]
    hour_of_week: u8,
    #[cbor(n(5), default)]
    texture: Texture,
    #[cbor(n(6), default)]
    duty: Duty,
    #[cbor(n(7), default)]
    level: Band,
    #[cbor(n(8), default)]
    cycle: Cycle,
    #[n(9)]
    relation: Option<Box<Relation>>,
    #[cbor(n(10), default)]
    drift: Drift,
    #[cbor(n(11), default)]
    episode: Episode,
}

impl Monitor {
    /// Takes a window, and returns whether it is to be judged. Stops and warm-ups are not.
    pub fn prepare(&mut self, observation: Observation) -> bool {
        if self.pace.follow(observation.hours) {
            self.duty.end_run();
            self.interrupt();
        }
        (self.prepared, self.hour_of_week) = (None, observation.hour_of_week);
        if !observation.is_running {
            self.duty.note_stop();
            self.interrupt();
            return false;
        }
        let value = observation.value - self.offset;
        let [Some(older), Some(last)] = self.previous else {
            self.previous = [self.previous[1], Some(value)];
            return false;
        };
        self.previous = [Some(last), Some(value)];
        if self.is_early_jump([older, last, value]) {
            (self.level, self.texture, self.cycle, self.drift) = Default::default();
            self.duty.end_run();
            self.interrupt();
            return false;
        }
        let median = value.min(older.max(last)).max(older.min(last));
        let despiked = Observation { value: median + self.offset, ..observation };
        match self.duty.phase(&despiked, self.pace.age_hours(), self.running_level()) {
            Phase::Running => {
                if !self.is_anomalous() {
                    self.texture.learn(value - last);
                }
                self.prepared = Some(median);
            }
            Phase::Excluded => self.episode.interrupt(),
            Phase::Restart => {
                let Monitor { offset, pace, previous, duty, .. } = std::mem::take(self);
                *self = Monitor { offset, pace: pace.restarted(), previous, duty, ..Monitor::default() };
            }
        }
        self.prepared.is_some()
    }

    /// Judges the prepared window and learns from it. `partner` comes from the partner's [`Monitor::value_beside`], and
    /// `least_windows` is the least number of windows to learn from.
    pub fn judge(&mut self, partner: Option<f64>, least_windows: u32) {
        let Some(value) = self.prepared else { return };
        let (scale, was_anomalous) = (self.scale(), self.is_anomalous());
        self.level.follow(0.0, value);
        let knows_hour = self.cycle.follow(self.hour_of_week, value);
        let relation = self.relation.as_mut().zip(partner);
        let has_partner = relation.map(|(relation, partner)| relation.follow(partner, value)).is_some();
        self.drift.follow(self.pace.last_hours, value, self.texture.step(), was_anomalous);
        if self.level.is_ready() {
            self.compare(scale, knows_hour, has_partner);
        }
        if self.episode.finding() == Finding::Accepted {
            self.recentre();
        }
        let (is_anomalous, is_ready) = (self.is_anomalous(), self.level.is_ready());
        let learning = match self.anomalous_since() {
            None => Learning::Normal,
            Some(since) if may_be_unseen_shift(since - self.pace.first_hours, self.pace.gap_hours) => {
                Learning::Unfamiliar
            }
            Some(_) => Learning::Anomalous,
        };
        self.level.learn(scale, self.pace.windows >= least_windows && self.texture.is_measurement(), learning);
        if knows_hour {
            self.cycle.band.learn(scale, self.pace.age_hours() >= CYCLE_HOURS, learning);
        }
        if !is_anomalous {
            self.cycle.learn(value, scale);
        }
        if let Some(relation) = self.relation.as_mut().filter(|_| has_partner) {
            relation.learn(scale, is_ready, learning);
        }
    }

    /// The finding that a window which is still open would give, if it would begin an anomaly.
    pub fn preview(&self, observation: Observation, partner: Option<f64>) -> Option<Deviation> {
        let mut monitor = self.episode.is_imminent().then(|| self.clone())?;
        monitor.prepare(observation);
        monitor.judge(partner, 0);
        if let Finding::Anomalous(deviation) = monitor.finding() { Some(deviation) } else { None }
    }

    /// What the windows so far say.
    pub fn finding(&self) -> Finding {
        let shifted = |each: Deviation| Deviation {
            value: each.value + self.offset,
            expected: each.expected + self.offset,
            ..each
        };
        match self.episode.finding() {
            Finding::Anomalous(deviation) => Finding::Anomalous(shifted(deviation)),
            Finding::Suspect(deviation) => Finding::Suspect(shifted(deviation)),
            finding => finding,
        }
    }

    /// When the present anomaly began.
    pub fn anomalous_since(&self) -> Option<f64> {
        self.episode.since_hours()
    }

    /// False for a coarse sensor, whose repeated values are no sign that it is stuck.
    pub fn seldom_repeats(&self) -> bool {
        self.texture.seldom_repeats()
    }

    /// The prepared value, on a scale that [`Monitor::shift`] does not change.
    pub fn value(&self) -> Option<f64> {
        self.prepared
    }

    /// Like [`Monitor::value`], if it is a measurement from about the same time as the other monitor's.
    pub fn value_beside(&self, other: &Monitor) -> Option<f64> {
        let is_simultaneous =
            (self.pace.last_hours - other.pace.last_hours).abs() < self.pace.gap_hours.min(other.pace.gap_hours);
        self.prepared.filter(|_| is_simultaneous && self.texture.is_measurement())
    }

    /// Forgets the relation to the partner, and any anomaly in it. If there is a partner, it is learned anew.
    pub fn reset_relation(&mut self, has_partner: bool) {
        self.relation = has_partner.then(Box::default);
        if let Finding::Anomalous(Deviation { reference: Reference::Partner, .. }) = self.episode.finding() {
            self.episode = Episode::default();
        }
    }

    /// Whether to look for a better partner.
    pub fn wants_partner(&self) -> bool {
        !self.is_anomalous() && self.relation.as_ref().is_none_or(|relation| relation.is_replaceable(self.scale()))
    }

    /// How far learning has come, from 0 to 1. At 1 the signal is watched.
    pub fn learned(&self, least_windows: u32) -> f64 {
        if self.level.is_ready() {
            return 1.0;
        }
        let by_count = f64::from(self.pace.windows) / f64::from(least_windows.max(1));
        let by_evidence = if self.texture.is_measurement() { self.level.progress(self.scale()) } else { 0.0 };
        by_count.min(by_evidence).min(NEARLY_LEARNED)
    }

    /// The least and the greatest value that are normal now. `None` until that has been learned.
    pub fn normal_range(&self) -> Option<(f64, f64)> {
        let scale = self.level.is_ready().then(|| self.scale())?;
        let range = |band: &Band| {
            let half_width = band.half_width(scale).max(SHOWN_STEPS * self.texture.step());
            (band.expected() - half_width, band.expected() + half_width)
        };
        let (mut low, mut high) = range(&self.level);
        if self.cycle.deviation(scale).is_some() {
            let (now, usual) = (range(&self.cycle.band), self.cycle.range());
            (low, high) = (low.max(now.0.min(usual.0)).min(high), high.min(now.1.max(usual.1)).max(low));
        }
        Some((low + self.offset, high + self.offset))
    }

    /// Call it when all values, past and future, move by `delta` for a reason other than health.
    pub fn shift(&mut self, delta: f64) {
        self.offset += delta;
    }

    fn compare(&mut self, scale: Scale, knows_hour: bool, has_partner: bool) {
        let is_outside_cycle = || {
            let ((low, high), recent) = (self.cycle.range(), self.cycle.band.recent());
            if recent > self.cycle.band.expected() { recent > high } else { recent < low }
        };
        let deviations = [
            self.level.deviation(Reference::Level, scale),
            self.cycle.deviation(scale),
            self.relation.as_ref().and_then(|relation| relation.deviation(scale)),
            self.drift.deviation(scale),
        ];
        let may_begin = |deviation: &Deviation| match deviation.reference {
            Reference::Level => self.level.is_lasting(),
            Reference::Cycle => knows_hour && self.cycle.band.is_lasting() && is_outside_cycle(),
            Reference::Partner => has_partner && self.relation.as_deref().is_some_and(Relation::is_lasting),
            Reference::Past => true,
        };
        let past = deviations.into_iter().flatten().filter(|each| each.score >= 1.0).find(may_begin);
        let score = deviations.iter().flatten().map(|each| each.score).fold(0.0, f64::max);
        self.episode.follow(self.pace.last_hours, self.pace.age_hours(), past, score);
    }

    fn recentre(&mut self) {
        self.level.recentre();
        self.drift.recentre();
        self.cycle = Cycle::default();
        self.reset_relation(self.relation.is_some());
    }

    /// A start or a stop that comes before there is a level to compare with would spoil that level.
    fn is_early_jump(&self, [older, last, value]: [f64; 3]) -> bool {
        let size = (value + self.offset).abs().max((last + self.offset).abs());
        self.level.known().weight < MIN_LEVEL_WINDOWS
            && self.pace.age_hours() < DAY_HOURS
            && (value - last).abs() > (JUMP_SHARE * size).max(JUMP_CHANGES * (last - older).abs())
            && last != older
    }

    fn interrupt(&mut self) {
        self.previous = [None; 2];
        self.episode.interrupt();
    }

    fn running_level(&self) -> Option<RunningLevel> {
        let known = self.level.known();
        (known.weight >= MIN_LEVEL_WINDOWS).then(|| RunningLevel {
            mean: known.y + self.offset,
            spread: known.variance().sqrt().max(self.texture.step()),
            gap_hours: self.pace.gap_hours,
            is_learned: self.level.is_ready(),
            is_anomalous: self.is_anomalous(),
        })
    }

    fn scale(&self) -> Scale {
        let least_deviation = self.texture.least_deviation().max(ROUNDING * self.level.known().y.abs());
        Scale {
            gap_hours: self.pace.gap_hours,
            least_deviation,
            offset: self.offset,
            is_rough: self.texture.has_become_rough(),
            model_error: CYCLE_ERROR,
        }
    }

    fn is_anomalous(&self) -> bool {
        self.anomalous_since().is_some()
    }
}
