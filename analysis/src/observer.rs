//! How a caller follows an analysis while it runs.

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
}

/// An observer that ignores everything.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Observer for Silent {}
