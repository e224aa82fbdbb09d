//! A client's text in the access log.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_balancer::fuzzing::access_log_field(data));
