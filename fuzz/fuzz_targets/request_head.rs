//! A client's request head, and what the server gets of it.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_balancer::fuzzing::request_head(data));
