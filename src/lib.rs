//! The `wearline` program: it parses arguments, calls the other crates, and prints their results.
//!
//! Its interface is the command line. This crate is not meant for other programs to use.

mod cli;
mod commands;
mod error;
mod history;
mod logging;
mod signals;
mod terminal;

pub use cli::main;
