//! Decides which queue of waiting outputs belongs to which sink, after any change of the settings.
//!
//! A queue is a sink's rows in the outbox, or its consumer group. A default name such as `webhook-2` only tells where
//! the sink stands in the settings. So each queue is saved with what is known of its sink, and keeps its own name.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use wearline_common::feed::Subscription;
use wearline_common::{Notices, Subject};
use wearline_schemas::{Notice, Span, Time};

use crate::{EngineError, checksum};

/// The kind of the notice about alerts that wait for a sink that is gone.
pub(crate) const SINK_REMOVED: &str = "sink_removed";
const FORMAT: u8 = 1;
const DAYS_KEPT_AFTER_REMOVAL: i64 = 30;
/// Leaves room for a number within the length that a sink's name may have.
const MAX_STEM_BYTES: usize = 32;

/// The readers of the outputs.
#[derive(Clone, Default)]
pub struct Sinks {
    /// In the order of the settings.
    pub subscriptions: Vec<Subscription>,
    /// Told when outputs wait for a sink that is gone, or are dropped.
    pub notices: Notices,
}

/// A queue, and its sink as it last was in the settings. A new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Queue {
    pub name: String,
    sink: String,
    is_named: bool,
    kind: String,
    /// Empty for a queue of release 1, of which only the name is known.
    fingerprints: Vec<String>,
    filters: String,
    /// When a start first missed its sink.
    removed: Option<Time>,
    /// No alert was waiting when its sink was removed.
    pub was_drained: bool,
}

impl Queue {
    pub(crate) fn of_release_1(name: String) -> Queue {
        Queue { sink: name.clone(), name, ..Queue::default() }
    }

    /// Tells the operator that alerts wait here, and how to have them sent.
    pub(crate) fn report_removed(&self, notices: &Notices) {
        let Queue { name, sink, .. } = self;
        let date = (self.removed.unwrap_or(Time::EPOCH) + Span::from_days(DAYS_KEPT_AFTER_REMOVAL)).date();
        let message = format!(
            "alerts wait for the sink that was called {sink}, which is no longer in the settings or has changed too \
             much to be recognised. To send them, put it back, or give a sink `name = \"{name}\"`. They are kept until \
             {date}, and stay in the archive after that"
        );
        notices.hold(Subject::part(&format!("removed sink {name}")), Notice::new(SINK_REMOVED, message));
    }
}

/// Every queue that was known or is new.
pub(crate) struct Assignment {
    /// One for each sink, in the same order.
    pub current: Vec<Queue>,
    /// Their sinks are gone, and may come back.
    pub removed: Vec<Queue>,
    /// Their sinks have been gone for so long that they are to be deleted.
    pub expired: Vec<Queue>,
}

impl Assignment {
    /// `known` is what [`Assignment::to_save`] gave at the last start.
    pub(crate) fn new(known: &[Queue], sinks: &[Subscription]) -> Assignment {
        Assignment::at(known, sinks, SystemTime::now().into())
    }

    fn at(known: &[Queue], sinks: &[Subscription], now: Time) -> Assignment {
        let matched = Matcher { known, sinks, matched: vec![None; sinks.len()] }.run();
        let mut current: Vec<Queue> = Vec::new();
        for (sink, matched) in sinks.iter().zip(&matched) {
            let stem = &sink.name[..sink.name.floor_char_boundary(MAX_STEM_BYTES)];
            let mut names = std::iter::once(sink.name.clone()).chain((2..).map(|number| format!("{stem}_{number}")));
            let name = match matched {
                Some(index) => Some(known[*index].name.clone()),
                None => names.find(|name| known.iter().chain(&current).all(|queue| queue.name != *name)),
            };
            current.push(Queue {
                name: name.expect("the numbers do not end"),
                sink: sink.name.clone(),
                is_named: sink.is_named,
                kind: sink.kind.to_owned(),
                fingerprints: sink.fingerprints.clone(),
                filters: sink.filters.clone(),
                ..Queue::default()
            });
        }
        let (expired, removed) = (0..known.len())
            .filter(|index| !matched.contains(&Some(*index)))
            .map(|index| Queue { removed: known[index].removed.or(Some(now)), ..known[index].clone() })
            .partition(|queue| queue.removed < Some(now - Span::from_days(DAYS_KEPT_AFTER_REMOVAL)));
        Assignment { current, removed, expired }
    }

    pub(crate) fn to_save(&self) -> Vec<Queue> {
        [&self.current[..], &self.removed].concat()
    }
}

/// Pairs sinks with known queues, by the strongest evidence first. What stays in doubt is left unpaired.
struct Matcher<'a> {
    known: &'a [Queue],
    sinks: &'a [Subscription],
    /// For each sink, its index in `known`.
    matched: Vec<Option<usize>>,
}

impl Matcher<'_> {
    fn run(mut self) -> Vec<Option<usize>> {
        self.pair(|sink, queue| sink.is_named && queue.is_named && sink.name == queue.sink);
        self.pair(|sink, queue| sink.is_named && queue.removed.is_some() && sink.name == queue.name);
        self.pair(|sink, queue| queue.fingerprints.is_empty() && queue.removed.is_none() && sink.name == queue.name);
        for level in 0..self.sinks.iter().map(|sink| sink.fingerprints.len()).max().unwrap_or(0) {
            self.pair(|sink, queue| {
                sink.kind == queue.kind && sink.fingerprints.get(level) == queue.fingerprints.get(level)
            });
        }
        self.pair(|sink, queue| sink.is_named && sink.name == queue.sink);
        self.pair_edited();
        self.matched
    }

    fn free_sinks(&self) -> impl Iterator<Item = usize> {
        (0..self.sinks.len()).filter(|sink| self.matched[*sink].is_none())
    }

    fn free_queues(&self) -> impl Iterator<Item = usize> {
        (0..self.known.len()).filter(|queue| !self.matched.contains(&Some(*queue)))
    }

    /// Sinks that fit the same queues are paired with them in order, if they are as many or cannot be told apart.
    fn pair(&mut self, fits: impl Fn(&Subscription, &Queue) -> bool) {
        let (known, all) = (self.known, self.sinks);
        for sink in 0..all.len() {
            let queues: Vec<_> = self.free_queues().filter(|queue| fits(&all[sink], &known[*queue])).collect();
            let Some(&first) = queues.first().filter(|_| self.matched[sink].is_none()) else { continue };
            let sinks: Vec<_> = self.free_sinks().filter(|other| fits(&all[*other], &known[first])).collect();
            let prints = sinks.iter().map(|other| &all[*other].fingerprints);
            let mut prints = prints.chain(queues.iter().map(|queue| &known[*queue].fingerprints));
            if sinks.len() == queues.len() || prints.all(|prints| *prints == all[sink].fingerprints) {
                self.matched[sink] = Some(first);
            }
        }
    }

    /// As in a diff: where as many sinks went as came, right after the same recognised one, they were edited in place.
    fn pair_edited(&mut self) {
        let mut pairs = Vec::new();
        for sink in self.free_sinks() {
            let kind = self.sinks[sink].kind;
            let is_old = |queue: usize| self.known[queue].kind == kind && self.known[queue].removed.is_none();
            let before_sink = |end: usize| (0..end).rev().find_map(|at| self.matched[at].filter(|it| is_old(*it)));
            let before_queue = |end: usize| (0..end).rev().find(|at| is_old(*at) && self.matched.contains(&Some(*at)));
            let anchor = before_sink(sink);
            let came = self.free_sinks().filter(|at| self.sinks[*at].kind == kind && before_sink(*at) == anchor);
            let went = self.free_queues().filter(|at| is_old(*at) && before_queue(*at) == anchor);
            let (came, went): (Vec<_>, Vec<_>) = (came.collect(), went.collect());
            if came.len() == went.len() {
                pairs.extend(came.into_iter().zip(went).filter(|(at, _)| *at == sink));
            }
        }
        for (sink, queue) in pairs {
            // With another address, another name or other filters make another sink.
            let (new, old) = (&self.sinks[sink], &self.known[queue]);
            if !new.is_named && !old.is_named && new.filters == old.filters {
                self.matched[sink] = Some(queue);
            }
        }
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    checksum::append(serde_json::to_vec(value).expect("names and numbers are valid JSON"), FORMAT)
}

pub(crate) fn decode<T: for<'a> Deserialize<'a>>(stored: &[u8]) -> Result<T, EngineError> {
    let (json, _) = checksum::verify("sinks", stored, FORMAT..=FORMAT)?;
    serde_json::from_slice(json).map_err(|error| EngineError::newer(format_args!("the saved sinks ({error})")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each word is a sink: an optional `name=`, a letter for its address, and anything for its filters.
    fn sinks(text: &str) -> Vec<Subscription> {
        let mut words: Vec<_> = text
            .split_whitespace()
            .map(|word| word.split_once('=').map_or((None, word), |(name, rest)| (Some(name.to_owned()), rest)))
            .collect();
        let given: Vec<_> = words.iter().map(|(name, _)| name.is_some()).collect();
        wearline_common::assign_names("sink", words.iter_mut().map(|(name, _)| (name, "w"))).unwrap();
        let sink = |((name, rest), is_named): ((Option<String>, &str), bool)| Subscription {
            name: name.unwrap(),
            is_named,
            kind: "w",
            fingerprints: vec![rest.to_owned(), rest[..1].to_owned()],
            filters: rest[1..].to_owned(),
            channels: Vec::new(),
        };
        words.into_iter().zip(given).map(sink).collect()
    }

    fn queues_after(starts: &str, mut known: Vec<Queue>) -> String {
        let mut names = Vec::new();
        for settings in starts.split('>') {
            let assignment = Assignment::at(&known, &sinks(settings), Time::EPOCH);
            known = decode(&encode(&assignment.to_save())).unwrap();
            names = assignment.current.into_iter().map(|queue| queue.name).collect();
        }
        names.join(" ")
    }

    #[test]
    fn a_queue_follows_its_receiver_through_changes_of_the_settings() {
        for (starts, expected) in [
            ("a b > b", "w-2"),
            ("a b > b a", "w-2 w"),
            ("a b > c a b", "w_2 w w-2"),
            ("a b > b > a b", "w w-2"),
            ("a b > b c", "w-2 w-2_2"),
            ("a > > c", "w_2"),
            ("a1 a2 > a2", "w-2"),
            ("a1 b1 > b2", "w-2"),
            ("a a > a a a", "w w-2 w-3"),
            // Edited addresses.
            ("a > c", "w"),
            ("a b > c d", "w w-2"),
            ("a b > c b d", "w w-2 w-3"),
            ("a b > b > c", "w-2"),
            // In doubt, until a name says which it is.
            ("a b > c", "w_2"),
            ("a1 > c2", "w_2"),
            ("a1 a2 > a3", "w_2"),
            ("a b > c > w-2=c", "w-2"),
            ("a b > x=b", "w-2"),
            ("x=a y=b > y=a x=b", "y x"),
            ("x=a > y=b", "y"),
        ] {
            assert_eq!(queues_after(starts, Vec::new()), expected, "{starts}");
        }
    }

    #[test]
    fn queues_of_release_1_are_taken_over_by_name() {
        let known = ["w", "w-2"].map(|name| Queue::of_release_1(name.to_owned())).to_vec();
        assert_eq!(queues_after("a b > b", known), "w-2");
    }

    #[test]
    fn the_queue_of_a_removed_sink_is_kept_for_a_month() {
        let known = Assignment::at(&[], &sinks("a"), Time::EPOCH).to_save();
        let known = Assignment::at(&known, &[], Time::EPOCH).to_save();
        let after = |days| Assignment::at(&known, &[], Time::EPOCH + Span::from_days(days));
        assert_eq!((after(30).removed.len(), after(31).removed.len(), after(31).expired.len()), (1, 0, 1));
    }
}
