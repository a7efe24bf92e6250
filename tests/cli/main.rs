//! Tests through the real binary that need no outside service.

mod manual;
mod replay;
mod settings;
mod simulate;
mod support;
