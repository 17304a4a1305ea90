//! FITS tables.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hida_fuzz::check_marked(b"SIMPLE  =", bytes));
