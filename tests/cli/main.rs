//! Tests through the real binary that need no outside service.

mod demo;
mod manual;
mod replay;
mod settings;
mod simulate;
mod support;
