//! Rows that wait for a checkpoint.
//!
//! A projection takes several kilobytes and differs little from the machine's others, so it is compressed with LZ4,
//! with an earlier one as the dictionary.

use std::collections::HashMap;

use lz4_flex::block::{compress_into_with_dict, decompress_into_with_dict, get_maximum_output_size};
use wearline_schemas::{Event, Time};

use super::{EncodedRecord, NO_TIME, read_event};
use crate::archive::layout::Day;
use crate::archive::table::Table;
use crate::avro::{AvroPut, DatumReader, Malformed, put_list};

/// No LZ4 block grows by a larger factor when it is decompressed.
const MAX_LZ4_RATIO: usize = 255;

/// It has no limit of its own: the engine checkpoints whenever [`RecordBuffer::bytes`] passes a limit.
#[derive(Default)]
pub(in crate::archive) struct RecordBuffer {
    all: Vec<BufferedRecord>,
    /// The index of the projection that is each machine's dictionary.
    dictionaries: HashMap<Box<str>, usize>,
    heap_bytes: usize,
    scratch: Lz4Scratch,
}

pub(in crate::archive) struct BufferedRecord {
    pub table: Table,
    pub day: Day,
    pub possible_duplicate: bool,
    key: Box<str>,
    micros: i64,
    bytes: Box<[u8]>,
    /// The datum's length, if `bytes` is compressed.
    datum_bytes: Option<u32>,
    /// The index of the row that is its dictionary. That row is compressed without one.
    dictionary_row: Option<u32>,
}

/// Reusable space for a datum and its dictionary.
#[derive(Default)]
pub(in crate::archive) struct Lz4Scratch {
    dictionary: Vec<u8>,
    datum: Vec<u8>,
}

impl BufferedRecord {
    pub(crate) fn sort_key(&self) -> (&str, i64) {
        (&self.key, self.micros)
    }

    /// `None` unless it is a row of events.
    pub(crate) fn event(&self) -> Option<Event<'_>> {
        self.datum_bytes.is_none().then(|| read_event(self.table, &self.bytes).ok())?
    }

    fn decompress<'a>(&'a self, dictionary: &[u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(length) = self.datum_bytes else { return &self.bytes };
        scratch.resize(length as usize, 0);
        decompress_into_with_dict(&self.bytes, scratch, dictionary).expect("it was compressed with this dictionary");
        scratch
    }
}

impl RecordBuffer {
    /// `dated` gives the row's date. It equals `time` if there is one.
    pub(crate) fn push(
        &mut self,
        table: Table,
        key: &str,
        time: Option<Time>,
        dated: Time,
        possible_duplicate: bool,
        datum: &[u8],
    ) {
        let (day, micros) = (Day::of(dated), time.map_or(NO_TIME, Time::micros));
        let (bytes, datum_bytes, dictionary_row) = if table == Table::Projections {
            let (bytes, dictionary_row) = self.compress(key, datum);
            (bytes, Some(datum.len() as u32), dictionary_row)
        } else {
            (datum.into(), None, None)
        };
        self.heap_bytes += key.len().next_multiple_of(8) + bytes.len().next_multiple_of(16);
        self.all.push(BufferedRecord {
            table,
            day,
            possible_duplicate,
            key: key.into(),
            micros,
            bytes,
            datum_bytes,
            dictionary_row,
        });
    }

    fn compress(&mut self, machine: &str, datum: &[u8]) -> (Box<[u8]>, Option<u32>) {
        // A projection grows when an alert opens or a forecast begins, and then makes a better dictionary.
        let is_similar = |&index: &usize| self.all[index].datum_bytes >= Some((datum.len() - datum.len() / 16) as u32);
        let dictionary_row = self.dictionaries.get(machine).copied().filter(is_similar);
        if dictionary_row.is_none() && self.dictionaries.insert(machine.into(), self.all.len()).is_none() {
            self.heap_bytes += machine.len().next_multiple_of(8) + 2 * size_of::<(Box<str>, usize)>();
        }
        let Lz4Scratch { dictionary, datum: compressed } = &mut self.scratch;
        let dictionary = dictionary_row.map_or(&[][..], |index| self.all[index].decompress(&[], dictionary));
        compressed.resize(get_maximum_output_size(datum.len()), 0);
        let length = compress_into_with_dict(datum, compressed, dictionary).expect("there is room for the worst case");
        (compressed[..length].into(), dictionary_row.map(|index| index as u32))
    }

    pub(crate) fn record<'a>(&'a self, row: &'a BufferedRecord, scratch: &'a mut Lz4Scratch) -> EncodedRecord<'a> {
        let dictionary = row
            .dictionary_row
            .map_or(&[][..], |index| self.all[index as usize].decompress(&[], &mut scratch.dictionary));
        EncodedRecord { key: &row.key, micros: row.micros, datum: row.decompress(dictionary, &mut scratch.datum) }
    }

    pub(crate) fn mark_possible_duplicates(&mut self) {
        self.all.iter_mut().for_each(|row| row.possible_duplicate = true);
    }

    /// By table, day, key and time, and then in the order of arrival.
    pub(crate) fn sorted(&self) -> Vec<&BufferedRecord> {
        let mut all: Vec<_> = self.all.iter().collect();
        all.sort_by_key(|row| (row.table, row.day, row.sort_key()));
        all
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        let Lz4Scratch { dictionary, datum } = &self.scratch;
        self.all.capacity() * size_of::<BufferedRecord>() + self.heap_bytes + dictionary.capacity() + datum.capacity()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }
}

/// A table of saved rows.
pub(in crate::archive) struct SavedTable {
    pub table: Table,
    /// How many optional columns it has gained since they were saved.
    pub missing_columns: usize,
}

/// The records' part of the saved rows. It is a stored format.
impl RecordBuffer {
    /// The tables that have rows.
    pub(crate) fn tables(&self) -> Vec<Table> {
        Table::ALL.iter().copied().filter(|table| self.all.iter().any(|row| row.table == *table)).collect()
    }

    /// Writes a list of the rows in their order of arrival. A row names its table by its index in `tables`.
    pub(crate) fn save(&self, tables: &[Table], out: &mut Vec<u8>) {
        put_list(self.all.iter(), out, |row, out| {
            (tables.iter().position(|table| *table == row.table).expect("every table is listed") as u64).put(out);
            row.key.put(out);
            (row.micros != NO_TIME).then_some(row.micros).put(out);
            // Only a row without a time of its own needs its date.
            (row.micros == NO_TIME).then(|| row.day.start()).put(out);
            row.possible_duplicate.put(out);
            row.datum_bytes.put(out);
            row.dictionary_row.put(out);
            row.bytes.put(out);
        });
    }

    pub(crate) fn load(tables: &[SavedTable], saved: &mut DatumReader) -> Result<RecordBuffer, Malformed> {
        let mut buffer = RecordBuffer::default();
        // Each earlier row's saved bytes and, if they are compressed, its length.
        let mut earlier: Vec<(&[u8], Option<usize>)> = Vec::new();
        saved.each_item(|saved| {
            let &SavedTable { table, missing_columns } = tables.get(saved.size()?).ok_or(Malformed)?;
            let key = saved.text()?;
            let (time, date) = (saved.optional(DatumReader::time)?, saved.optional(DatumReader::time)?);
            let possible_duplicate = saved.flag()?;
            let (length, dictionary_row) = (saved.optional(DatumReader::size)?, saved.optional(DatumReader::size)?);
            let row = (saved.bytes()?, length);
            let dictionary = match dictionary_row {
                Some(index) => decompress_saved(*earlier.get(index).ok_or(Malformed)?, &[])?,
                None => Vec::new(),
            };
            let mut datum = decompress_saved(row, &dictionary)?;
            earlier.push(row);
            // A zero byte is a null.
            datum.resize(datum.len() + missing_columns, 0);
            let mut values = DatumReader::new(&datum);
            table.schema().columns.iter().try_for_each(|(_, column)| values.skip(column))?;
            if !values.rest().is_empty() {
                return Err(Malformed);
            }
            buffer.push(table, key, time, time.or(date).ok_or(Malformed)?, possible_duplicate, &datum);
            Ok(())
        })?;
        Ok(buffer)
    }
}

fn decompress_saved((bytes, length): (&[u8], Option<usize>), dictionary: &[u8]) -> Result<Vec<u8>, Malformed> {
    let Some(length) = length else { return Ok(bytes.to_vec()) };
    if length > bytes.len().saturating_mul(MAX_LZ4_RATIO) {
        return Err(Malformed);
    }
    let mut datum = vec![0; length];
    let written = decompress_into_with_dict(bytes, &mut datum, dictionary).map_err(|_| Malformed)?;
    if written == length { Ok(datum) } else { Err(Malformed) }
}
