//! One message of PostgreSQL's own log.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| flowseal::fuzzing::pgoutput(bytes));
