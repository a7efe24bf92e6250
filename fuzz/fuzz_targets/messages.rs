//! The entry point for the checks in `src/messages.rs`.

#![cfg_attr(fuzzing, no_main)]

use wearline_fuzz::messages::check;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|input: &[u8]| check(input));

#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    wearline_fuzz::replay(check)
}
