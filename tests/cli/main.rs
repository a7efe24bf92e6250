//! Tests through the real binary that need no outside service.

mod accuracy;
mod backtest;
mod check;
mod demo;
mod flaws;
mod learn;
mod manual;
mod plan;
mod plan_history;
mod replay;
mod settings;
mod simulate;
mod support;
