//! Rows that wait for a checkpoint.
//!
//! A projection takes several kilobytes and differs little from the machine's others, so it is held compressed, with
//! an earlier one as the dictionary.

use std::collections::HashMap;

use lz4_flex::block::{compress_into_with_dict, decompress_into_with_dict, get_maximum_output_size};
use wearline_schemas::Time;

use super::{NO_TIME, Record};
use crate::archive::layout::{Day, Table};

/// The engine bounds it, by a checkpoint whenever [`HeldRecords::bytes`] passes a limit.
#[derive(Default)]
pub(in crate::archive) struct HeldRecords {
    all: Vec<Held>,
    /// The index of the projection that is each machine's dictionary.
    bases: HashMap<Box<str>, usize>,
    heap_bytes: usize,
    unpacked: Unpacked,
}

pub(in crate::archive) struct Held {
    pub table: Table,
    pub day: Day,
    pub doubtful: bool,
    key: Box<str>,
    micros: i64,
    bytes: Box<[u8]>,
    /// The datum's length, if `bytes` is compressed.
    datum_bytes: Option<u32>,
    /// The index of its dictionary, which has none itself.
    base: Option<u32>,
}

/// Room for a datum and its dictionary.
#[derive(Default)]
pub(in crate::archive) struct Unpacked {
    dictionary: Vec<u8>,
    datum: Vec<u8>,
}

impl Held {
    pub(crate) fn order(&self) -> (&str, i64) {
        (&self.key, self.micros)
    }

    fn unpack<'a>(&'a self, dictionary: &[u8], room: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(length) = self.datum_bytes else { return &self.bytes };
        room.resize(length as usize, 0);
        decompress_into_with_dict(&self.bytes, room, dictionary).expect("it was compressed with this dictionary");
        room
    }
}

impl HeldRecords {
    /// `dated` gives the row's date.
    pub(crate) fn push(
        &mut self,
        table: Table,
        key: &str,
        time: Option<Time>,
        dated: Time,
        doubtful: bool,
        datum: &[u8],
    ) {
        let (day, micros) = (Day::of(dated), time.map_or(NO_TIME, Time::micros));
        let (bytes, datum_bytes, base) = if table == Table::Projections {
            let (bytes, base) = self.pack(key, datum);
            (bytes, Some(datum.len() as u32), base)
        } else {
            (datum.into(), None, None)
        };
        self.heap_bytes += key.len().next_multiple_of(8) + bytes.len().next_multiple_of(16);
        self.all.push(Held { table, day, doubtful, key: key.into(), micros, bytes, datum_bytes, base });
    }

    fn pack(&mut self, machine: &str, datum: &[u8]) -> (Box<[u8]>, Option<u32>) {
        // A projection grows when an alert opens or a forecast begins, and the next ones will be more like it.
        let is_alike = |&base: &usize| self.all[base].datum_bytes >= Some((datum.len() - datum.len() / 16) as u32);
        let base = self.bases.get(machine).copied().filter(is_alike);
        if base.is_none() && self.bases.insert(machine.into(), self.all.len()).is_none() {
            self.heap_bytes += machine.len().next_multiple_of(8) + 2 * size_of::<(Box<str>, usize)>();
        }
        let Unpacked { dictionary, datum: packed } = &mut self.unpacked;
        let dictionary = base.map_or(&[][..], |base| self.all[base].unpack(&[], dictionary));
        packed.resize(get_maximum_output_size(datum.len()), 0);
        let length = compress_into_with_dict(datum, packed, dictionary).expect("there is room for the worst case");
        (packed[..length].into(), base.map(|base| base as u32))
    }

    pub(crate) fn record<'a>(&'a self, held: &'a Held, room: &'a mut Unpacked) -> Record<'a> {
        let dictionary = held.base.map_or(&[][..], |base| self.all[base as usize].unpack(&[], &mut room.dictionary));
        Record { key: &held.key, micros: held.micros, datum: held.unpack(dictionary, &mut room.datum) }
    }

    /// By table, day, key and time, and then in the order of arrival.
    pub(crate) fn sorted(&self) -> Vec<&Held> {
        let mut all: Vec<_> = self.all.iter().collect();
        all.sort_by_key(|held| (held.table, held.day, held.order()));
        all
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        let Unpacked { dictionary, datum } = &self.unpacked;
        self.all.capacity() * size_of::<Held>() + self.heap_bytes + dictionary.capacity() + datum.capacity()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }
}
