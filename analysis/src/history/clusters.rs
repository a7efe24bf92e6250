//! Splits times into clusters at long gaps, and tells which outer clusters are too far away to be believed.

use std::ops::RangeInclusive;

use wearline_schemas::{Span, Time};

/// Less than a year, so that a mistyped year opens a gap.
pub(super) const GAP: Span = Span::from_days(300);
/// Beyond this, a minority is a mistake, whatever its events are.
const FAR: Span = Span::from_days(3653);
/// This many different times are a few.
pub(super) const FEW: u64 = 3;
/// This many are a record in their own right.
pub(super) const MANY: u64 = 8;
/// Where clocks restart, in days from 1970: 1980 and 2000. Decoding has already rejected 1970 and earlier.
const EPOCH_DAYS: [i64; 2] = [3_652, 10_957];
const EPOCH_TOLERANCE: Span = Span::from_days(7);

#[derive(Clone, Copy, Debug)]
pub(super) struct Cluster {
    pub first: Time,
    pub last: Time,
    /// How many different times it holds. One row of a wide table is many events, but one date.
    pub times: u64,
}

impl Cluster {
    pub(super) fn at(time: Time) -> Cluster {
        Cluster { first: time, last: time, times: 1 }
    }

    /// `time` is not before the last.
    #[inline]
    pub(super) fn extend(&mut self, time: Time) {
        self.times += u64::from(time != self.last);
        self.last = time;
    }

    fn is_at_epoch(&self) -> bool {
        EPOCH_DAYS
            .iter()
            .any(|days| (self.first - Time::EPOCH - Span::from_days(*days)).micros().abs() <= EPOCH_TOLERANCE.micros())
    }
}

/// Adds a time. If times come out of order, the clusters need to be [`merged`].
#[inline]
pub(super) fn add(clusters: &mut Vec<Cluster>, time: Time) {
    match clusters.last_mut() {
        Some(cluster) if cluster.last <= time && time - cluster.last <= GAP => cluster.extend(time),
        _ => clusters.push(Cluster::at(time)),
    }
}

/// In order of time, with more than [`GAP`] between neighbours.
pub(super) fn merged(mut clusters: Vec<Cluster>) -> Vec<Cluster> {
    clusters.sort_by_key(|cluster| cluster.first);
    clusters.dedup_by(|next, kept| {
        let is_near = next.first - kept.last <= GAP;
        if is_near {
            (kept.last, kept.times) = (kept.last.max(next.last), kept.times + next.times);
        }
        is_near
    });
    clusters
}

pub(super) fn times(clusters: &[Cluster]) -> u64 {
    clusters.iter().map(|cluster| cluster.times).sum()
}

/// `None` if there is no cluster.
pub(super) fn period(clusters: &[Cluster]) -> Option<RangeInclusive<Time>> {
    Some(clusters.first()?.first..=clusters.last()?.last)
}

/// Leaves out a clock's restarts, and small minorities beyond a gap of over ten years.
pub(super) fn without_far_ones(mut clusters: &[Cluster]) -> &[Cluster] {
    // A time that is a count begins in 2000 too, so the rest must be more than a stray itself.
    while let [first, rest @ ..] = clusters
        && first.is_at_epoch()
        && rest.first().is_some_and(|next| next.first - first.last > FAR)
        && times(rest) >= MANY.min(first.times + 1)
    {
        clusters = rest;
    }
    let Some(main) = (0..clusters.len()).max_by_key(|at| clusters[*at].times) else { return clusters };
    let is_far = |at: &usize| clusters[*at].first - clusters[at - 1].last > FAR;
    let total = times(clusters);
    let is_minority = |outer: &[Cluster]| {
        let count = times(outer);
        total - count >= count * if count <= FEW { 3 } else { 10 }
    };
    // Entries spread over several earlier years are an old log, and no accident.
    let is_old_log = |outer: &[Cluster]| outer.iter().filter(|each| !each.is_at_epoch()).count() as u64 >= FEW;
    let from =
        (1..=main).rev().filter(is_far).find(|at| is_minority(&clusters[..*at]) && !is_old_log(&clusters[..*at]));
    let to = (main + 1..clusters.len()).filter(is_far).find(|at| is_minority(&clusters[*at..]));
    &clusters[from.unwrap_or(0)..to.unwrap_or(clusters.len())]
}
