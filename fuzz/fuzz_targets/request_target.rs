//! Recognising a request's transaction type.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_wire::fuzzing::request_target(data));
