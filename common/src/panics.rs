//! Catches panics, so that bad input costs only itself. Some libraries for binary formats panic on damaged data.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread is inside [`catch_panic`]. A panic hook asks this before it treats a panic as fatal.
pub fn panic_is_caught() -> bool {
    IS_CATCHING.get()
}

/// Runs `work`, and returns the panic's message if it panics. What `work` was changing may then be half changed.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let was_catching = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(was_catching);
    outcome.map_err(|panic| match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => panic.downcast_ref::<&str>().copied().unwrap_or("a panic with no message").to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_its_message() {
        let row = 7;
        assert_eq!(catch_panic(|| row), Ok(7));
        assert_eq!(catch_panic::<()>(|| panic!("bad row")), Err("bad row".into()));
        assert_eq!(catch_panic::<()>(|| panic!("bad row {row}")), Err("bad row 7".into()));
        assert_eq!(catch_panic::<()>(|| std::panic::panic_any(row)), Err("a panic with no message".into()));
    }

    #[test]
    fn an_inner_catch_leaves_the_outer_one_in_force() {
        assert_eq!(catch_panic(|| catch_panic::<()>(|| panic!()).is_err() && panic_is_caught()), Ok(true));
        assert!(!panic_is_caught());
    }
}
