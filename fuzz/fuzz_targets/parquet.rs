//! Parquet files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hida_fuzz::check_marked(b"PAR1", bytes));
