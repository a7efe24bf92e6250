//! Downsamples any number of readings to a bounded number of means, with finer bins for recent readings.
//!
//! Which readings share a bin depends only on the set of readings, and the sums are compensated, so the order of
//! arrival changes nothing.

use minicbor::data::Type;
use minicbor::encode::{Error, Write};
use minicbor::{Decode, Decoder, Encode, Encoder};
use wearline_schemas::{Span, Time};

use super::Sample;

/// Up to this many windows, each keeps a bin of its own.
pub(super) const EXACT_BINS: usize = 52;
/// The newest bins never merge, because spike detection, the noise estimate and late readings need them.
pub(super) const RECENT_BINS: usize = 10;
/// Fewer than `COARSE_STEPS` of the widest bins span a life. Towards its end, their width halves `HALVINGS` times.
const COARSE_STEPS: i64 = 30;
const HALVINGS: u32 = 5;

/// Compensated sum (Knuth's two-sum): the rounded sum, and the accumulated rounding error.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(array)]
struct CompensatedSum(
    #[n(0)] f64,
    #[cbor(n(1), encode_with = "encode_compactly", decode_with = "decode_compactly")] f64,
);

/// Writes one byte for 0, and an `f32` if that loses nothing. A rounding error has few significant bits, so a bin shrinks by a fifth.
fn encode_compactly<C, W: Write>(value: &f64, encoder: &mut Encoder<W>, _: &mut C) -> Result<(), Error<W::Error>> {
    if *value == 0.0 {
        return encoder.u8(0)?.ok();
    }
    let narrow = *value as f32;
    if f64::from(narrow) == *value { encoder.f32(narrow) } else { encoder.f64(*value) }?.ok()
}

fn decode_compactly<C>(decoder: &mut Decoder<'_>, _: &mut C) -> Result<f64, minicbor::decode::Error> {
    if decoder.datatype()? == Type::U8 { decoder.u8().map(f64::from) } else { decoder.f64() }
}

impl CompensatedSum {
    #[inline]
    fn add(&mut self, term: f64) {
        let sum = self.0 + term;
        let taken = sum - self.0;
        self.1 += (self.0 - (sum - taken)) + (term - taken);
        self.0 = sum;
    }

    fn merge_with(&mut self, other: CompensatedSum) {
        self.add(other.0);
        self.1 += other.1;
    }
}

/// The sums of the times and values of the readings in one or more windows.
#[derive(Clone, Copy, Debug, Default, Encode, Decode)]
#[cbor(array)]
pub(super) struct Bin {
    #[cbor(n(0), default)]
    micros: CompensatedSum,
    #[cbor(n(1), default)]
    values: CompensatedSum,
    #[cbor(n(2), default)]
    pub readings: u32,
    #[cbor(n(3), default)]
    pub windows: u32,
}

impl Bin {
    /// Whether it holds this one reading and nothing else.
    pub(super) fn is_only(&self, time: Time, value: f64) -> bool {
        self.readings == 1 && self.time() == time && self.values.0 == value
    }

    pub(super) fn of(reading: Sample) -> Bin {
        let mut bin = Bin { windows: reading.windows, ..Bin::default() };
        bin.add(reading.time, reading.value);
        bin
    }

    #[inline]
    pub(super) fn add(&mut self, time: Time, value: f64) {
        if self.readings < u32::MAX {
            self.micros.add(time.micros() as f64);
            self.values.add(value);
            self.readings += 1;
        }
    }

    pub(super) fn remove(&mut self, reading: Sample) {
        self.micros.add(-(reading.time.micros() as f64));
        self.values.add(-reading.value);
        self.readings -= 1;
    }

    pub(super) fn shift(&mut self, change: f64) {
        self.values.add(change * f64::from(self.readings));
    }

    pub(super) fn time(&self) -> Time {
        Time::clamped(((self.micros.0 + self.micros.1) / f64::from(self.readings) + 0.5) as i64)
    }

    pub(super) fn sample(&self) -> Sample {
        let value = (self.values.0 + self.values.1) / f64::from(self.readings);
        Sample { time: self.time(), value, windows: self.windows.max(1) }
    }

    fn merge_with(&mut self, mut other: Bin) {
        while self.readings.checked_add(other.readings).is_none() {
            self.halve();
            other.halve();
        }
        self.micros.merge_with(other.micros);
        self.values.merge_with(other.values);
        self.readings += other.readings;
        self.windows = self.windows.saturating_add(other.windows);
    }

    /// Keeps the means at half the weight.
    fn halve(&mut self) {
        let readings = self.readings.div_ceil(2);
        let share = f64::from(readings) / f64::from(self.readings);
        for sum in [&mut self.micros, &mut self.values] {
            *sum = CompensatedSum(sum.0 * share, sum.1 * share);
        }
        self.readings = readings;
    }
}

/// Oldest first. There are at most [`EXACT_BINS`], after [`Bins::merge`].
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(super) struct Bins {
    #[cbor(n(0), default)]
    bins: Vec<Bin>,
    #[cbor(n(1), default)]
    merged: bool,
}

impl Bins {
    pub(super) fn all(&self) -> &[Bin] {
        &self.bins
    }

    pub(super) fn is_merged(&self) -> bool {
        self.merged
    }

    pub(super) fn needs_merging(&self) -> bool {
        self.merged || self.bins.len() > EXACT_BINS
    }

    /// The index of the bin whose mean time is in the same window as `time`, or where to insert one.
    pub(super) fn find(&self, time: Time, window: Span) -> Result<usize, usize> {
        let start = time.floor(window);
        let at = match self.bins.last() {
            Some(last) if last.time() < start => self.bins.len(),
            _ => self.bins.partition_point(|bin| bin.time() < start),
        };
        if self.bins.get(at).is_none_or(|bin| bin.time().floor(window) != start) {
            return Err(at);
        }
        // After `window` has grown, it holds several bins. They stay in order if a reading joins the last before it.
        Ok(at + self.bins[at + 1..].iter().take_while(|bin| bin.time() <= time).count())
    }

    pub(super) fn insert(&mut self, mut bin: Bin, window: Span) {
        match self.find(bin.time(), window) {
            Ok(at) => {
                bin.windows = bin.windows.min(u32::from(self.bins[at].windows > 1));
                self.bins[at].merge_with(bin);
            }
            Err(at) => {
                if self.bins.len() == self.bins.capacity() {
                    self.bins.reserve_exact(4);
                }
                self.bins.insert(at, Bin { windows: bin.windows.max(u32::from(!self.merged)), ..bin });
            }
        }
    }

    /// Release 1 could store bins out of order, after `window` had grown.
    pub(super) fn sort(&mut self) {
        self.bins.sort_by_key(Bin::time);
    }

    pub(super) fn shift(&mut self, change: f64) {
        self.bins.iter_mut().for_each(|bin| bin.shift(change));
    }

    pub(super) fn remove(&mut self, at: usize) {
        self.bins.remove(at);
    }

    pub(super) fn remove_within(&mut self, period: std::ops::Range<Time>) {
        self.bins.retain(|bin| !period.contains(&bin.time()));
    }

    pub(super) fn split_off(&mut self, at: usize) -> Bins {
        let bins = self.bins.split_off(at);
        Bins { merged: bins.iter().any(|bin| bin.windows > 1), bins }
    }

    /// A window joins the widest aligned block that is at least two blocks behind the newest window. No bin spans
    /// one of the times in `steps`.
    pub(super) fn merge(&mut self, window: Span, steps: &[Time]) {
        let Some((widest, newest)) = self.widest_level(window, COARSE_STEPS) else { return };
        let finest = widest.saturating_sub(HALVINGS);
        let mut level = widest;
        self.merge_blocks(self.bins.len().saturating_sub(RECENT_BINS), window, steps, |index| {
            while level > finest && (newest >> level) - (index >> level) < 2 {
                level -= 1;
            }
            (level, index >> level)
        });
    }

    /// Merges all bins but the last into blocks of one width.
    pub(super) fn merge_evenly(&mut self, window: Span, blocks: i64, steps: &[Time]) {
        if let Some((level, _)) = self.widest_level(window, blocks) {
            self.merge_blocks(self.bins.len() - 1, window, steps, |index| (level, index >> level));
        }
        self.bins.shrink_to_fit();
    }

    /// The base-2 logarithm of the block width, in windows, that spans the bins in fewer than `steps` blocks. Also
    /// returns the index of the newest window.
    fn widest_level(&self, window: Span, steps: i64) -> Option<(u32, i64)> {
        let (oldest, newest) = (window_index(self.bins.first()?, window), window_index(self.bins.last()?, window));
        Some((i64::BITS - ((newest - oldest) / steps).leading_zeros(), newest))
    }

    fn merge_blocks(
        &mut self,
        count: usize,
        window: Span,
        steps: &[Time],
        mut block_of: impl FnMut(i64) -> (u32, i64),
    ) {
        let (mut kept, mut last_block) = (0, None);
        for at in 0..count {
            let bin = self.bins[at];
            let block = Some((block_of(window_index(&bin, window)), steps.partition_point(|step| *step <= bin.time())));
            if block == last_block {
                self.bins[kept - 1].merge_with(bin);
            } else {
                self.bins[kept] = bin;
                kept += 1;
            }
            last_block = block;
        }
        self.bins.drain(kept..count);
        self.merged = true;
    }
}

fn window_index(bin: &Bin, window: Span) -> i64 {
    bin.time().micros().div_euclid(window.micros())
}
