//! Tests through the real binary that need no outside service.

mod support;
