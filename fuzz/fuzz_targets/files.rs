//! The entry point for the checks in `src/files.rs`.

#![cfg_attr(fuzzing, no_main)]

use wearline_fuzz::files::check;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(init: wearline_fuzz::files::ignore_caught_panics(), |input: &[u8]| check(input));

#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    wearline_fuzz::replay(check)
}
