//! One module for each command.

pub mod demo;
pub mod manual;
pub mod replay;
pub mod run;
pub mod simulate;
