//! Tests through the real binary that need no outside service.

mod check;
mod demo;
mod manual;
mod replay;
mod settings;
mod simulate;
mod support;
