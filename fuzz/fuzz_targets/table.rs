//! Any bytes give finite rows or an error, and nothing that could drive a terminal.
#![no_main]

use hida_io::{ReadOptions, read_table, read_times};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = ReadOptions::default();
    if bytes.len() % 2 == 0 {
        (options.time, options.value, options.error) =
            (Some("1".into()), Some("y".into()), Some("3".into()));
    }
    let said = match read_table(bytes, &options) {
        Ok(table) => {
            assert!(
                table.time.len() == table.value.len()
                    && table.time.iter().chain(&table.value).all(|x| x.is_finite())
            );
            table.notices.concat() + &table.names.concat()
        }
        Err(error) => error.to_string(),
    };
    assert!(!said.contains(char::is_control));
    assert!(
        read_times(bytes, &options)
            .iter()
            .flat_map(|times| &times.time)
            .all(|time| time.is_finite())
    );
});
