//! A server's response, in pieces of any size.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_balancer::fuzzing::upstream_response(data));
