//! Readings that wait for a checkpoint, packed into a few bytes each and already grouped by series and day.
//!
//! A packed reading has these parts, with numbers in little-endian order:
//!
//! - A header byte, with flags and the lengths of the next two parts.
//! - The time, as a zigzag delta-of-delta in microseconds: 0 to 5 bytes.
//! - The value, as a zigzag delta in ten-thousandths if that is exact: 1, 2 or 4 bytes. Otherwise all 8 bytes.
//! - If it has an id, the index of that id: 4 bytes.
//!
//! Saved rows contain these bytes, so a change to them needs a new version of that format.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use wearline_cpu_cache::{prefetch, same_name};
use wearline_schemas::{Quality, Time};

use super::{SeriesName, SeriesPoint};
use crate::archive::layout::Day;
use crate::avro::{AvroPut, DatumReader, Malformed, put_list, unzigzag, zigzag};

const TIME_BYTES_MASK: u8 = 0b111;
/// Two bits hold the base-2 logarithm of the value's length.
const VALUE_BYTES_SHIFT: u8 = 3;
const BAD: u8 = 1 << 5;
const POSSIBLE_DUPLICATE: u8 = 1 << 6;
const HAS_ID: u8 = 1 << 7;

const DECIMAL_SCALE: f64 = 1e4;
const BLOCK_BYTES: usize = 123;
const BLOCKS_PER_SLAB: usize = 128;
const NONE: u32 = u32::MAX;

/// It has no limit of its own: the engine checkpoints whenever [`ReadingBuffer::bytes`] passes a limit.
#[derive(Default)]
pub(in crate::archive) struct ReadingBuffer {
    series: Vec<BufferedSeries>,
    index: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
    /// The series of the last reading.
    last: u32,
    /// Names, back to back.
    text: String,
    ids: Vec<Box<str>>,
    id_bytes: usize,
    blocks: BlockArena,
}

/// One parameter's readings on one day.
struct BufferedSeries {
    text_start: usize,
    name_bytes: [u32; 3],
    day: Day,
    previous: DeltaState,
    first_block: u32,
    last_block: u32,
    /// The series that came after this one last time. Plants repeat their order, so this saves most look-ups.
    successor: u32,
    used_bytes: u8,
    in_order: bool,
    has_possible_duplicates: bool,
}

/// The previous reading of a series. The next one is stored as its difference from this.
#[derive(Clone, Copy)]
struct DeltaState {
    micros: i64,
    step_micros: i64,
    decimal: i64,
}

impl DeltaState {
    fn at_start_of(day: Day) -> DeltaState {
        DeltaState { micros: day.start().micros(), step_micros: 0, decimal: 0 }
    }
}

/// Part of one series' linked list of packed readings. It fills two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct ReadingBlock {
    next: u32,
    /// Set once the block is full.
    used_bytes: u8,
    bytes: [u8; BLOCK_BYTES],
}

/// Allocates blocks in slabs, so that growing never copies them.
#[derive(Default)]
struct BlockArena {
    slabs: Vec<Box<[ReadingBlock]>>,
    count: u32,
}

impl BlockArena {
    fn add(&mut self) -> u32 {
        if self.count as usize == self.slabs.len() * BLOCKS_PER_SLAB {
            self.slabs.push(
                vec![ReadingBlock { next: NONE, used_bytes: 0, bytes: [0; BLOCK_BYTES] }; BLOCKS_PER_SLAB].into(),
            );
        }
        self.count += 1;
        self.count - 1
    }

    #[inline]
    fn get(&self, index: u32) -> &ReadingBlock {
        &self.slabs[index as usize / BLOCKS_PER_SLAB][index as usize % BLOCKS_PER_SLAB]
    }

    #[inline]
    fn get_mut(&mut self, index: u32) -> &mut ReadingBlock {
        &mut self.slabs[index as usize / BLOCKS_PER_SLAB][index as usize % BLOCKS_PER_SLAB]
    }
}

impl BufferedSeries {
    fn name<'a>(&self, text: &'a str) -> SeriesName<'a> {
        let mut end = self.text_start;
        self.name_bytes.map(|bytes| {
            end += bytes as usize;
            &text[end - bytes as usize..end]
        })
    }

    #[inline]
    fn matches(&self, name: SeriesName, day: Day, text: &str) -> bool {
        let mut rest = &text.as_bytes()[self.text_start..];
        let mut is_next = |part: usize| {
            rest.split_off(..self.name_bytes[part] as usize).is_some_and(|own| same_name(own, name[part].as_bytes()))
        };
        self.day == day && is_next(0) && is_next(1) && is_next(2)
    }
}

#[inline]
fn to_decimal(value: f64) -> i64 {
    (value * DECIMAL_SCALE + 0.5f64.copysign(value)) as i64
}

#[inline]
fn from_decimal(decimal: i64) -> f64 {
    decimal as f64 / DECIMAL_SCALE
}

impl ReadingBuffer {
    #[inline]
    pub(crate) fn push(&mut self, name: SeriesName, point: SeriesPoint, possible_duplicate: bool) {
        let index = self.find(name, Day::of(Time::clamped(point.micros)));
        let series = &mut self.series[index as usize];

        let previous = series.previous;
        let (step_micros, decimal) = (point.micros - previous.micros, to_decimal(point.value));
        series.previous = DeltaState { micros: point.micros, step_micros, decimal };
        series.in_order &= step_micros >= 0;
        series.has_possible_duplicates |= possible_duplicate;

        let time = zigzag(step_micros - previous.step_micros);
        let time_bytes = (u64::BITS - time.leading_zeros()).div_ceil(8) as usize;
        let difference = zigzag(decimal.wrapping_sub(previous.decimal));
        let (value, value_size) = if difference >> 32 == 0 && from_decimal(decimal).to_bits() == point.value.to_bits() {
            (difference, u8::from(difference > 0xff) + u8::from(difference > 0xffff))
        } else {
            (point.value.to_bits(), 3)
        };
        let flags = (u8::from(point.quality == Quality::Bad) * BAD)
            | (u8::from(possible_duplicate) * POSSIBLE_DUPLICATE)
            | (u8::from(point.id.is_some()) * HAS_ID);

        // Each number is stored as 8 bytes, whose unused end the next one overwrites.
        let last_number_at = 1 + time_bytes + if point.id.is_some() { 1 << value_size } else { 0 };
        if usize::from(series.used_bytes) + last_number_at + 8 > BLOCK_BYTES {
            let fresh = self.blocks.add();
            let full = self.blocks.get_mut(series.last_block);
            (full.next, full.used_bytes) = (fresh, series.used_bytes);
            (series.last_block, series.used_bytes) = (fresh, 0);
        }
        let bytes = &mut self.blocks.get_mut(series.last_block).bytes;
        let mut at = usize::from(series.used_bytes);
        let mut put = |number: u64, length: usize| {
            bytes[at..at + 8].copy_from_slice(&number.to_le_bytes());
            at += length;
        };
        put(u64::from(time_bytes as u8 | value_size << VALUE_BYTES_SHIFT | flags), 1);
        put(time, time_bytes);
        put(value, 1 << value_size);
        if let Some(id) = point.id {
            put(self.ids.len() as u64, 4);
            self.ids.push(id.into());
            self.id_bytes += id.len().next_multiple_of(8);
        }
        series.used_bytes = at as u8;
    }

    /// The same readings, each as a possible duplicate.
    pub(crate) fn to_possible_duplicates(&self) -> ReadingBuffer {
        let mut marked = ReadingBuffer::default();
        for series in self.sorted_series() {
            series.for_each(|point, _| marked.push(series.name, point, true));
        }
        marked
    }

    #[inline]
    fn find(&mut self, name: SeriesName, day: Day) -> u32 {
        let guess = self.series.get(self.last as usize).map_or(NONE, |last| last.successor);
        let index = match self.series.get(guess as usize) {
            Some(series) if series.matches(name, day, &self.text) => guess,
            _ => {
                let index = self.look_up(name, day);
                self.series[self.last as usize].successor = index;
                index
            }
        };
        self.last = index;
        if let Some(next) = self.series.get(self.series[index as usize].successor as usize) {
            prefetch(self.blocks.get(next.last_block));
            self.text.as_bytes().get(next.text_start).inspect(|byte| prefetch(*byte));
            self.series.get(next.successor as usize).inspect(|series| prefetch(*series));
        }
        index
    }

    fn look_up(&mut self, name: SeriesName, day: Day) -> u32 {
        let ReadingBuffer { series, index, hasher, text, blocks, .. } = self;
        let hash = hasher.hash_one((name, day));
        if let Some(found) = index.find(hash, |&other| series[other as usize].matches(name, day, text)) {
            return *found;
        }
        let (new, block) = (series.len() as u32, blocks.add());
        series.push(BufferedSeries {
            text_start: text.len(),
            name_bytes: name.map(|part| part.len() as u32),
            day,
            previous: DeltaState::at_start_of(day),
            first_block: block,
            last_block: block,
            successor: NONE,
            used_bytes: 0,
            in_order: true,
            has_possible_duplicates: false,
        });
        text.extend(name);
        index.insert_unique(hash, new, |&other| {
            let other = &series[other as usize];
            hasher.hash_one((other.name(text), other.day))
        });
        new
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.blocks.slabs.len() * BLOCKS_PER_SLAB * size_of::<ReadingBlock>()
            + self.series.capacity() * size_of::<BufferedSeries>()
            + self.index.capacity() * (size_of::<u32>() + 2)
            + self.text.capacity()
            + self.ids.capacity() * size_of::<Box<str>>()
            + self.id_bytes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// Each of a series' blocks in order, with the number of its bytes that are in use.
    fn blocks_of(&self, series: &BufferedSeries) -> impl Iterator<Item = (&[u8], usize)> {
        let next = |block: &&ReadingBlock| (block.next != NONE).then(|| self.blocks.get(block.next));
        std::iter::successors(Some(self.blocks.get(series.first_block)), next).map(|block| {
            let used_bytes = if block.next == NONE { series.used_bytes } else { block.used_bytes };
            (&block.bytes[..], usize::from(used_bytes))
        })
    }

    /// By day, then by name.
    pub(crate) fn sorted_series(&self) -> Vec<SeriesView<'_>> {
        let view = |series| SeriesView { buffer: self, series, name: BufferedSeries::name(series, &self.text) };
        let mut all: Vec<_> = self.series.iter().map(view).collect();
        all.sort_unstable_by(|a, b| (a.day(), &a.name).cmp(&(b.day(), &b.name)));
        all
    }
}

pub(in crate::archive) struct SeriesView<'a> {
    buffer: &'a ReadingBuffer,
    series: &'a BufferedSeries,
    pub name: SeriesName<'a>,
}

impl<'a> SeriesView<'a> {
    pub(crate) fn day(&self) -> Day {
        self.series.day
    }

    pub(crate) fn in_order(&self) -> bool {
        self.series.in_order
    }

    pub(crate) fn has_possible_duplicates(&self) -> bool {
        self.series.has_possible_duplicates
    }

    /// Visits each reading, and whether it is a possible duplicate, in the order of arrival.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(SeriesPoint<'a>, bool)) {
        let mut previous = DeltaState::at_start_of(self.day());
        let id = |index: usize| self.buffer.ids.get(index).map(|id| &**id);
        for (block, used_bytes) in self.buffer.blocks_of(self.series) {
            unpack(block, used_bytes, &mut previous, id, &mut visit).expect("`push` packed these bytes");
        }
    }
}

/// Visits the readings in the first `used_bytes` of `bytes`. `None` if they are malformed.
///
/// Each number is read as 8 bytes, so `bytes` must go on that far beyond the start of the last one.
#[inline]
fn unpack<'a>(
    bytes: &[u8],
    used_bytes: usize,
    previous: &mut DeltaState,
    mut id: impl FnMut(usize) -> Option<&'a str>,
    mut visit: impl FnMut(SeriesPoint<'a>, bool),
) -> Option<()> {
    let mut at = 0;
    while at < used_bytes {
        let header = *bytes.get(at)?;
        at += 1;
        let mut take = |length: usize| {
            let number = u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?);
            at += length;
            Some(number & u64::MAX.unbounded_shr(u64::BITS - 8 * length as u32))
        };
        let step_change = unzigzag(take(usize::from(header & TIME_BYTES_MASK))?);
        previous.step_micros = previous.step_micros.wrapping_add(step_change);
        previous.micros = previous.micros.wrapping_add(previous.step_micros);
        let value_bytes = 1 << (header >> VALUE_BYTES_SHIFT & 3);
        let value = if value_bytes == 8 {
            let value = f64::from_bits(take(8)?);
            previous.decimal = to_decimal(value);
            value
        } else {
            previous.decimal = previous.decimal.wrapping_add(unzigzag(take(value_bytes)?));
            from_decimal(previous.decimal)
        };
        let quality = if header & BAD == 0 { Quality::Good } else { Quality::Bad };
        let id = if header & HAS_ID == 0 { None } else { Some(id(take(4)? as usize)?) };
        visit(SeriesPoint { micros: previous.micros, value, quality, id }, header & POSSIBLE_DUPLICATE != 0);
    }
    (at == used_bytes).then_some(())
}

/// The readings' part of the saved rows. It is a stored format.
impl ReadingBuffer {
    /// Writes a list of the ids, and a list of the series: each one's name, the start of its day, and its readings.
    pub(crate) fn save(&self, out: &mut Vec<u8>) {
        put_list(self.ids.iter(), out, |id, out| id.put(out));
        put_list(self.series.iter(), out, |series, out| {
            series.name(&self.text).iter().for_each(|part| part.put(out));
            series.day.start().put(out);
            self.blocks_of(series).map(|(_, used_bytes)| used_bytes as u64).sum::<u64>().put(out);
            self.blocks_of(series).for_each(|(block, used_bytes)| out.extend_from_slice(&block[..used_bytes]));
        });
    }

    pub(crate) fn load(saved: &mut DatumReader) -> Result<ReadingBuffer, Malformed> {
        let mut buffer = ReadingBuffer::default();
        // Each id belongs to one reading, which takes it out.
        let mut ids = saved.list(|saved| saved.text().map(Some))?;
        saved.each_item(|saved| {
            let name = [saved.text()?, saved.text()?, saved.text()?];
            let day = Day::of(saved.time()?);
            let packed = saved.bytes()?;
            let padded = [packed, &[0; 8]].concat();
            let mut all_in_day = true;
            let push = |point: SeriesPoint, possible_duplicate| match Time::from_micros(point.micros) {
                Some(time) if Day::of(time) == day => buffer.push(name, point, possible_duplicate),
                _ => all_in_day = false,
            };
            let id = |index: usize| ids.get_mut(index)?.take();
            unpack(&padded, packed.len(), &mut DeltaState::at_start_of(day), id, push).ok_or(Malformed)?;
            if all_in_day { Ok(()) } else { Err(Malformed) }
        })?;
        Ok(buffer)
    }
}
