//! The header in which a member names entities.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| calb_wire::fuzzing::hints(data));
