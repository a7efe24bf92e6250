//! The `wearline` program: commands, settings and web pages.
//!
//! Its interface is the command line, the topics and the HTTP routes. This crate is not one for other programs to use.

mod cli;
mod commands;
mod failure;
mod history;
mod learning;
mod logging;
mod terminal;

pub use cli::main;
use failure::Failure;
