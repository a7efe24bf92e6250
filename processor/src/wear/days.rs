//! The highest and the lowest value of each day of a life.
//!
//! A signal that follows the day, the shift or the week first reaches a level at its peak, and the rest of its swing
//! is no wear. So its forecast rests on the daily peaks.

use minicbor::encode::{Error, Write};
use minicbor::{Decode, Decoder, Encode, Encoder, decode};
use wearline_schemas::{Span, Time};

use super::Sample;

const HOUR: Span = Span::from_minutes(60);
pub(super) const DAY: Span = Span::from_days(1);
/// Beyond this many, older days are merged. The latest `SINGLE_DAYS` never are.
const MAX_CELLS: usize = 22;
const SINGLE_DAYS: usize = 10;
const MAX_RECORDED_CELLS: usize = 8192;
/// Windows further apart than this cannot show a day's swing.
const LONGEST_GAP: Span = Span::from_minutes(6 * 60 + 30);
/// A dip is a cycle if the signal was higher within this many days on each side. That spans a long weekend.
const REST_DAYS: usize = 4;
/// A day of rest stays short of the usual peak by this share of the swing, if it reaches the swing's bottom.
const REST_SHARE: f64 = 0.25;
const CELL_BYTES: usize = 14;

/// One day, or the mean of several.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Cell {
    /// Its middle, in hours since 1970.
    hour: i32,
    days: u16,
    high: f32,
    low: f32,
}

impl Cell {
    fn time(&self) -> Time {
        Time::clamped(i64::from(self.hour).saturating_mul(HOUR.micros()))
    }

    /// The extreme in the direction of wear, and the opposite one. Both are signed so that wear raises them.
    fn extremes(&self, direction: f64) -> (f64, f64) {
        let (high, low) = (f64::from(self.high), f64::from(self.low));
        if direction < 0.0 { (-low, -high) } else { (high, low) }
    }

    /// A day of rest does not lower the peak of the day that it joins.
    fn merge_with(&mut self, other: Cell) {
        let share = f32::from(other.days) / (f32::from(self.days) + f32::from(other.days));
        let (high, low) = (self.high.max(other.high), self.low.min(other.low));
        let mean = |one: f32, other: f32, extreme: f32| {
            if (one - other).abs() > REST_SHARE as f32 * (high - low) { extreme } else { one + share * (other - one) }
        };
        *self = Cell {
            hour: self.hour + (share * (other.hour - self.hour) as f32).round() as i32,
            days: self.days.saturating_add(other.days),
            high: mean(self.high, other.high, high),
            low: mean(self.low, other.low, low),
        };
    }
}

/// Oldest first.
#[derive(Clone, Debug, Default)]
pub(super) struct Days(Vec<Cell>);

impl Days {
    /// Notes two neighbouring windows. A value counts only if both reach it, so a lone spike is no peak.
    pub(super) fn note(&mut self, earlier: Sample, later: Sample, is_recording: bool) {
        let (high, low) = (earlier.value.min(later.value) as f32, earlier.value.max(later.value) as f32);
        if later.time - earlier.time <= LONGEST_GAP && high.is_finite() && low.is_finite() {
            let hour = (later.time.floor(DAY).micros() / HOUR.micros() + 12) as i32;
            self.insert(Cell { hour, days: 1, high, low }, is_recording);
        }
    }

    fn insert(&mut self, cell: Cell, is_recording: bool) {
        let at = match self.0.last() {
            Some(last) if last.hour == cell.hour => self.0.len() - 1,
            _ => self.0.partition_point(|each| each.hour < cell.hour),
        };
        let is_merged = |at: usize| self.0.get(at).is_some_and(|each| each.days > 1);
        match self.0.get(at).copied() {
            Some(known) if known.hour == cell.hour && known.days == 1 => {
                self.0[at] = Cell { high: known.high.max(cell.high), low: known.low.min(cell.low), ..known };
            }
            // A late reading of a day that may have been merged is not worth a day of its own.
            _ if is_merged(at) || (at < self.0.len() && is_merged(at.wrapping_sub(1))) => {}
            _ => {
                self.0.reserve_exact(1);
                self.0.insert(at, cell);
                if self.0.len() > if is_recording { MAX_RECORDED_CELLS } else { MAX_CELLS } {
                    self.merge_one_pair();
                }
            }
        }
    }

    /// Merges the neighbours that are closest for their age.
    fn merge_one_pair(&mut self) {
        let newest = self.0[self.0.len() - 1].hour;
        let cost = |at: &usize| {
            let days = f64::from(self.0[*at].days) + f64::from(self.0[at + 1].days);
            days / f64::from(newest - self.0[*at].hour).sqrt()
        };
        if let Some(at) = (0..self.0.len() - SINGLE_DAYS - 1).min_by(|one, other| cost(one).total_cmp(&cost(other))) {
            let later = self.0.remove(at + 1);
            self.0[at].merge_with(later);
        }
    }

    pub(super) fn extend(&mut self, later: Days, is_recording: bool) {
        later.0.into_iter().for_each(|cell| self.insert(cell, is_recording));
    }

    /// Returns the days after the one that holds `time`.
    pub(super) fn split_off(&mut self, time: Time) -> Days {
        Days(self.0.split_off(self.0.partition_point(|cell| cell.time() < time.floor(DAY) + DAY)))
    }

    /// A short life keeps its days, because its end may prove to be a night or a weekend.
    pub(super) fn forget_if_long(&mut self) {
        if self.0.len() >= SINGLE_DAYS {
            self.0 = Vec::new();
        }
    }

    pub(super) fn shift(&mut self, change: f64) {
        for cell in &mut self.0 {
            (cell.high, cell.low) = (cell.high + change as f32, cell.low + change as f32);
        }
    }

    /// The value around which the signal has lately moved.
    pub(super) fn recent_middle(&self) -> Option<f64> {
        let recent = &self.0[self.0.len().saturating_sub(REST_DAYS)..];
        let (high, low) = recent.iter().map(|cell| cell.extremes(1.0)).reduce(|a, b| (a.0.max(b.0), a.1.min(b.1)))?;
        Some(high.midpoint(low))
    }

    /// How far the signal has lately moved away from its level and come back, on two days at least. A fall at one
    /// of the times of `work` is no cycle.
    pub(super) fn swing(&self, direction: f64, work: &[Time]) -> f64 {
        let recent = &self.0[self.0.len().saturating_sub(SINGLE_DAYS + REST_DAYS)..];
        let peak = |cells: &[Cell]| cells.iter().map(|cell| cell.extremes(direction).0).fold(f64::MIN, f64::max);
        let mut deepest = [0.0; 2];
        for (at, cell) in recent.iter().enumerate().skip(1) {
            let (before, after) = (&recent[at.saturating_sub(REST_DAYS)..at], &recent[at + 1..]);
            let bottom = cell.extremes(direction).1;
            let (fall, rise) = (peak(before) - bottom, peak(&after[..after.len().min(REST_DAYS)]) - bottom);
            let is_work = |time: &Time| (before[0].time() - DAY..cell.time() + DAY).contains(time);
            if rise > 0.6 * fall && !work.iter().any(is_work) {
                let depth = fall.min(rise);
                deepest = [depth.max(deepest[0]), depth.min(deepest[0]).max(deepest[1])];
            }
        }
        deepest[1]
    }

    /// The peaks of the days from `first` to `newest`, without the days of rest.
    pub(super) fn peaks(&self, direction: f64, first: Time, newest: Time) -> Vec<Sample> {
        let extremes = |at: usize| self.0[at].extremes(direction);
        let mut peaks: Vec<Sample> = Vec::with_capacity(self.0.len());
        for (at, cell) in self.0.iter().enumerate() {
            let peak = extremes(at).0;
            let usual = peaks.last().map(|last| direction * last.value);
            let near = at.saturating_sub(REST_DAYS)..(at + REST_DAYS + 1).min(self.0.len());
            let floor = near.clone().map(|at| extremes(at).1).fold(f64::MAX, f64::min);
            let next = (at + 1 < self.0.len()).then(|| extremes(at + 1).0);
            // The first day and the newest may have missed their peaks, and so may one on which a rest begins.
            let is_part = match usual {
                _ if cell.days > 1 => false,
                Some(usual) => peak < usual && next.is_none_or(|next| next - floor < 0.1 * (usual - floor)),
                None => cell.time() - first < Span::from_minutes(9 * 60) && Some(peak) < next,
            };
            let is_at_floor = |usual: f64| extremes(at).1 - floor < 0.1 * (usual - floor);
            let is_rest = match usual {
                Some(usual) if usual - peak > (usual - floor) * if is_at_floor(usual) { REST_SHARE } else { 0.5 } => {
                    (at + 1..self.0.len()).any(|later| extremes(later).0 > usual - REST_SHARE * (usual - floor))
                        || peaks.last().is_some_and(|last| newest - last.time < Span::from_days(REST_DAYS as i64 + 1))
                }
                Some(_) => false,
                None => near.skip(at + 1).any(|later| peak - floor < 0.1 * (extremes(later).0 - floor)),
            };
            if !is_part && !is_rest {
                let time = cell.time().clamp(first.min(newest), newest);
                peaks.push(Sample { time, value: direction * peak, windows: cell.days.into() });
            }
        }
        peaks
    }
}

/// One byte string, which is a fifth shorter than a list of numbers.
impl<C> Encode<C> for Days {
    fn encode<W: Write>(&self, encoder: &mut Encoder<W>, _: &mut C) -> Result<(), Error<W::Error>> {
        let mut bytes = Vec::with_capacity(CELL_BYTES * self.0.len());
        for Cell { hour, days, high, low } in &self.0 {
            bytes.extend([hour.to_le_bytes(), high.to_le_bytes(), low.to_le_bytes()].as_flattened());
            bytes.extend(days.to_le_bytes());
        }
        encoder.bytes(&bytes)?.ok()
    }

    fn is_nil(&self) -> bool {
        self.0.is_empty()
    }
}

impl<C> Decode<'_, C> for Days {
    fn decode(decoder: &mut Decoder<'_>, _: &mut C) -> Result<Days, decode::Error> {
        let cell = |bytes: &[u8; CELL_BYTES]| {
            let word = |at: usize| std::array::from_fn(|byte| bytes[at + byte]);
            Cell {
                hour: i32::from_le_bytes(word(0)),
                high: f32::from_le_bytes(word(4)),
                low: f32::from_le_bytes(word(8)),
                days: u16::from_le_bytes([bytes[12], bytes[13]]).max(1),
            }
        };
        Ok(Days(decoder.bytes()?.as_chunks().0.iter().map(cell).collect()))
    }
}
