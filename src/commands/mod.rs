//! One module for each command.

pub(crate) mod backtest;
pub(crate) mod backup;
pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod import;
pub(crate) mod init;
pub(crate) mod learn;
pub(crate) mod manual;
pub(crate) mod plan;
pub(crate) mod quarantine;
pub(crate) mod rebuild;
pub(crate) mod replay;
pub(crate) mod run;
pub(crate) mod simulate;
