//! The forecasts on public data, with one set of defaults. Run with `--nocapture` to see the figures.

mod turbofan;
mod wear;

use crate::support::data;

const HEADER: &str = "machine,element,parameter,time,value,action,start\n";

/// The rows of a CSV file of the public data, without its header.
fn table(name: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(data(name)).unwrap();
    text.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect()
}
