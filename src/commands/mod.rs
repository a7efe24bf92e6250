//! One module for each command.

pub mod manual;
pub mod replay;
pub mod run;
pub mod simulate;
