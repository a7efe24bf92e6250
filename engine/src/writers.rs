//! Which of the archive's files the saved state knows the events of.
//!
//! The list is stored with the state, so that it is as old as the state after any restore. The service decides what
//! the names and the numbers mean.

use std::collections::BTreeMap;

/// For each writer of the archive, how far the state knows what it wrote.
pub type KnownWriters = BTreeMap<String, i64>;

/// Stands for all processes of release 1, which did not list themselves. Every backend gives a number for it.
pub const RELEASE_1_WRITERS: &str = "release-1";
