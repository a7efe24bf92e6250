//! The libraries for binary formats panic on some damaged input, which must cost no more than that input.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// For a panic hook: whether a panic of this thread is about to become a reject, or the error of one file.
pub fn panic_is_caught() -> bool {
    IS_GUARDED.get()
}

pub(crate) fn catch<T>(read: impl FnOnce() -> T) -> Option<T> {
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(read));
    IS_GUARDED.set(was_guarded);
    outcome.ok()
}
