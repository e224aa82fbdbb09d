//! A line of an access log.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_rubis_bench::fuzzing::log_line(data));
