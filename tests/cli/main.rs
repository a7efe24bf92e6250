//! Tests through the real binary that need no outside service.

mod account;
mod accuracy;
mod archive_order;
mod backtest;
mod check;
mod demo;
mod flaws;
mod init;
mod learn;
mod manual;
mod plan;
mod plan_history;
mod replay;
mod retirement;
mod settings;
mod settings_repairs;
mod signals;
mod simulate;
mod stray_dates;
mod support;
mod tasks;
