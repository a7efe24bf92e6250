//! Chooses the files of one day to merge next.
//!
//! Rows with one machine and time keep their order of arrival. Within a file that is the order of the rows, and between
//! files it is the order of their originals' names. So only neighbours are merged: a file that was skipped would have no
//! place before or after the result.

use std::cmp::Reverse;

use super::origins::FileOrigins;

/// The largest total size of one merge's inputs. Its output is built in memory and stored in one put.
const MAX_MERGE_BYTES: u64 = 24 << 20;
/// A file above this size is rewritten only together with others that add a quarter to it.
const SMALL_FILE_BYTES: u64 = 1 << 20;

/// The files to merge next, in the order in which their rows were first written. Empty, or at least two.
///
/// An `unreadable` file keeps its place between the others, since it may yet be restored.
pub(super) fn plan<'a>(files: &'a [FileOrigins], unreadable: &[FileOrigins], fan_in: usize) -> Vec<&'a FileOrigins> {
    let mut in_order: Vec<_> = files.iter().collect();
    in_order.sort_by_key(|file| file.originals.first());
    let are_neighbours = |one: &&FileOrigins, next: &&FileOrigins| {
        let between = one.originals.first()..next.originals.first();
        !unreadable.iter().any(|file| between.contains(&file.originals.first()))
    };
    overlapping(&in_order).unwrap_or_else(|| {
        let runs = in_order.chunk_by(are_neighbours);
        let candidates = runs.flat_map(|run| (2..=fan_in).flat_map(|count| run.windows(count)));
        // As many files as possible, and then as few bytes.
        let best = candidates.filter(|it| is_worth_merging(it)).min_by_key(|it| (Reverse(it.len()), total_bytes(it)));
        best.unwrap_or_default().to_vec()
    })
}

/// Two merged files that share rows. They arise when two instances both believe that they own the partition.
fn overlapping<'a>(files: &[&'a FileOrigins]) -> Option<Vec<&'a FileOrigins>> {
    let merged: Vec<_> = files.iter().copied().filter(|file| file.originals.len() > 1).collect();
    merged.iter().enumerate().find_map(|(index, one)| {
        let earlier = merged[..index].iter().find(|other| !one.originals.is_disjoint(&other.originals))?;
        Some(vec![*earlier, *one])
    })
}

fn is_worth_merging(files: &[&FileOrigins]) -> bool {
    let (total, largest) = (total_bytes(files), files.iter().map(|file| file.entry.bytes).max().unwrap_or(0));
    total <= MAX_MERGE_BYTES && largest <= SMALL_FILE_BYTES.max(4 * (total - largest))
}

fn total_bytes(files: &[&FileOrigins]) -> u64 {
    files.iter().map(|file| file.entry.bytes).sum()
}
