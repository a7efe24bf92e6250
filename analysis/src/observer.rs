//! How a caller follows an analysis while it runs.

use wearline_schemas::Notice;

const MAX_NOTICES_PER_MACHINE: usize = 32;

/// Called, from any thread, with the amount of work just done. It is dropped when its stage ends.
pub type Advance<'a> = Box<dyn Fn(u64) + Sync + 'a>;

/// Receives progress and warnings. By default each method does nothing.
pub trait Observer {
    /// Starts a stage, such as `reading`, whose amounts of work will add up to about `total`.
    fn start_stage(&self, _label: &'static str, _total: u64) -> Advance<'_> {
        Box::new(|_| ())
    }

    /// Reports something that was left out of the result. The text may hold names from the input, unescaped.
    fn warn(&self, _warning: &str) {}

    /// Reports the notices that a history raised, each once and with its machine's name. One about the settings has its
    /// place in the file instead. The texts are unescaped.
    fn notices(&self, _notices: &[(&str, Notice)]) {}
}

/// Reports the notices that were kept for each machine.
pub(crate) fn report_notices<'a>(observer: &dyn Observer, machines: impl Iterator<Item = (&'a String, Vec<Notice>)>) {
    let each = machines.flat_map(|(machine, notices)| notices.into_iter().map(|notice| (machine.as_str(), notice)));
    observer.notices(&each.collect::<Vec<_>>());
}

/// Moves notices from `raised` to `kept`, unless they are there already or one machine has raised a flood.
pub(crate) fn keep_distinct(raised: impl IntoIterator<Item = Notice>, kept: &mut Vec<Notice>) {
    for notice in raised {
        if kept.len() < MAX_NOTICES_PER_MACHINE && !kept.contains(&notice) {
            kept.push(notice);
        }
    }
}

/// An observer that ignores everything.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Observer for Silent {}
