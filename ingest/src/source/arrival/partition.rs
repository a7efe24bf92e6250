//! Times of arrival for the records of one Kafka partition.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::sync::{Mutex, MutexGuard, PoisonError};

use wearline_schemas::{Span, Time};

/// Producers interleave their batches, so a timestamp can come back after others.
const MAX_RUNS: usize = 8;
/// The start of an offset's metadata, with the format's version.
const PREFIX: &str = "wearline-times-1";

/// The ranges of microseconds given most recently, each as its start and its end. The latest is first.
type Runs = [(i64, i64); MAX_RUNS];

/// A record takes its own timestamp or, if earlier records have taken that, the first free microsecond after it.
///
/// The clock's state is committed with each offset, so whoever reads a record again gives it the same time.
pub(in crate::source) struct PartitionClock {
    /// Under a millisecond. It keeps apart the records of different partitions that share a timestamp.
    shift: i64,
    /// The state after each record that took a time, with its offset, back to the last committed one. Never empty.
    states: Mutex<VecDeque<(i64, Runs)>>,
}

#[cfg_attr(not(feature = "kafka"), expect(dead_code, reason = "only a Kafka source makes one"))]
impl PartitionClock {
    /// `metadata` is that of the offset at which reading starts. Any other program's is ignored.
    pub(in crate::source) fn resume(partition: i32, metadata: &str) -> PartitionClock {
        let mut runs = Runs::default();
        let mut words = metadata.split(' ');
        if words.next() == Some(PREFIX) {
            let parse = |word: &str| {
                let (start, end) = word.split_once(':')?;
                Some((start.parse().ok()?, end.parse().ok()?))
            };
            runs.iter_mut().zip(words.filter_map(parse)).for_each(|(run, saved)| *run = saved);
        }
        // Bit reversal spreads any number of partitions evenly: 0, 500, 250, 750 and so on.
        let shift = i64::from((partition as u16).reverse_bits()) * 1_000 / (1 << 16);
        PartitionClock { shift, states: Mutex::new([(i64::MIN, runs)].into()) }
    }

    /// The metadata to commit with `position`, the offset of the next record to read. Empty if no time was needed.
    pub(in crate::source) fn metadata_at(&self, position: i64) -> String {
        let mut states = self.lock();
        while states.get(1).is_some_and(|(offset, _)| *offset < position) {
            states.pop_front();
        }
        let mut text = String::new();
        for (start, end) in states[0].1.iter().filter(|(start, end)| start < end) {
            let _ = write!(text, "{} {start}:{end}", if text.is_empty() { PREFIX } else { "" });
        }
        text
    }
}

impl PartitionClock {
    pub(in crate::source) fn arrival(&self, timestamp: Time) -> Time {
        let states = self.lock();
        let runs = &states[states.len() - 1].1;
        let mut time = timestamp.micros() + self.shift;
        while let Some((_, end)) = runs.iter().find(|(start, end)| (*start..*end).contains(&time)) {
            time = *end;
        }
        Time::clamped(time)
    }

    /// Notes that the record at `offset` took up `used` from `arrival` on.
    pub(in crate::source) fn record(&self, offset: i64, arrival: Time, used: Span) {
        let mut states = self.lock();
        let (mut runs, time) = (states[states.len() - 1].1, arrival.micros());
        let continued = runs.iter().position(|(_, end)| *end == time);
        let start = continued.map_or(time, |index| runs[index].0);
        runs[..=continued.unwrap_or(MAX_RUNS - 1)].rotate_right(1);
        runs[0] = (start, time + used.micros());
        states.push_back((offset, runs));
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<(i64, Runs)>> {
        self.states.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_that_share_a_timestamp_keep_their_order_and_get_the_same_times_from_any_commit() {
        // Two producers in turn, each with more records than a millisecond has microseconds.
        let timestamp = |offset: i64| Time::clamped((1 + offset % 2) * 1_000_000 + offset / 2_500 * 1_000);
        let read_from = |first: i64, clock: &PartitionClock| {
            Vec::from_iter((first..3_000).map(|offset| {
                let time = clock.arrival(timestamp(offset));
                clock.record(offset, time, Span::from_micros(1 + offset % 3));
                time
            }))
        };
        let clock = PartitionClock::resume(0, "another program's");
        assert_eq!(clock.metadata_at(0), "");
        let times = read_from(0, &clock);
        assert_eq!(times[..2], [timestamp(0), timestamp(1)]);
        assert!(times.windows(3).all(|three| three[0] < three[2]));
        for position in [1, 999, 2_600] {
            let resumed = PartitionClock::resume(0, &clock.metadata_at(position));
            assert_eq!(read_from(position, &resumed), times[position as usize..]);
        }
    }
}
