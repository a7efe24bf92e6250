//! One module for each command.

pub mod backtest;
pub mod check;
pub mod demo;
pub mod learn;
pub mod manual;
pub mod plan;
pub mod replay;
pub mod run;
pub mod simulate;
