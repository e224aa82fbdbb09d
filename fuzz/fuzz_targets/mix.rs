//! A mix, as TOML or as a transition table.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_rubis_bench::fuzzing::mix(data));
