//! The entry point for the checks in `../processor/tests/processor/scenario.rs`.

#![cfg_attr(fuzzing, no_main)]

#[path = "../../processor/tests/processor/scenario.rs"]
mod scenario;

use scenario::check;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|input: &[u8]| check(input));

#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    wearline_fuzz::replay(check)
}
