//! Plays one machine's runs in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;

use wearline_schemas::{Event, Time};

use super::item;
use super::spool::{Run, Spool};

/// A run is read only when its turn comes, and let go of when it ends.
#[derive(Default)]
struct Cursor {
    next_block: usize,
    bytes: Vec<u8>,
    read: usize,
}

pub(super) fn play(spool: &Spool, machine: &str, runs: &[Run], mut each: impl FnMut(Event<'_>)) -> io::Result<()> {
    let mut cursors: Vec<Cursor> = runs.iter().map(|_| Cursor::default()).collect();
    let mut turns: BinaryHeap<Reverse<(Time, usize)>> =
        runs.iter().zip(0..).map(|(run, at)| Reverse((run.first, at))).collect();
    while let Some(Reverse((_, at))) = turns.pop() {
        let rival = turns.peek().map(|Reverse(turn)| *turn);
        let cursor = &mut cursors[at];
        loop {
            if cursor.read == cursor.bytes.len() {
                let Some(block) = runs[at].blocks.get(cursor.next_block) else {
                    *cursor = Cursor::default();
                    break;
                };
                spool.read(block, &mut cursor.bytes)?;
                (cursor.next_block, cursor.read) = (cursor.next_block + 1, 0);
            }
            let ((turn, time, id, body), rest) = item::take(&cursor.bytes[cursor.read..], &runs[at].names)?;
            if rival.is_some_and(|rival| (turn, at) > rival) {
                turns.push(Reverse((turn, at)));
                break;
            }
            each(Event { machine, time: time.unwrap_or(turn), id, body });
            cursor.read = cursor.bytes.len() - rest.len();
        }
    }
    Ok(())
}
