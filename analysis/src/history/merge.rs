//! K-way merge of one machine's sorted runs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;

use wearline_schemas::{Event, Time};

use super::item;
use super::run::Run;
use super::spool::Spool;

/// The position in a run. Its buffer is filled only when the merge reaches the run, and freed when the run ends.
#[derive(Default)]
struct Cursor {
    next_block: usize,
    bytes: Vec<u8>,
    read: usize,
}

/// Gives each event under the name that it came with, and its run.
#[inline]
pub(super) fn merge_runs(
    spool: &Spool,
    machine: &str,
    runs: &[Run],
    mut each: impl FnMut(Event<'_>, &Run),
) -> io::Result<()> {
    let mut cursors: Vec<Cursor> = runs.iter().map(|_| Cursor::default()).collect();
    let mut heads: BinaryHeap<Reverse<(Time, usize)>> =
        runs.iter().zip(0..).map(|(run, at)| Reverse((run.first, at))).collect();
    while let Some(Reverse((_, at))) = heads.pop() {
        let next_head = heads.peek().map(|Reverse(head)| *head);
        let (cursor, run) = (&mut cursors[at], &runs[at]);
        let machine = run.alias.as_deref().unwrap_or(machine);
        loop {
            if cursor.read == cursor.bytes.len() {
                let Some(block) = run.blocks.get(cursor.next_block) else {
                    *cursor = Cursor::default();
                    break;
                };
                spool.read(block, &mut cursor.bytes)?;
                (cursor.next_block, cursor.read) = (cursor.next_block + 1, 0);
            }
            let ((time, id, body, details), rest) = item::decode(&cursor.bytes[cursor.read..], &run.names)?;
            if next_head.is_some_and(|next_head| (time, at) > next_head) {
                heads.push(Reverse((time, at)));
                break;
            }
            each(Event { machine, time, id, body, details }, run);
            cursor.read = cursor.bytes.len() - rest.len();
        }
    }
    Ok(())
}
