//! Tests through the real binary that need no outside service.

mod manual;
mod simulate;
mod support;
