//! What the targets for tables share.

use hida_io::{Condition, Limits, ReadOptions, read_table, read_times};

/// One of a few usual sets.
fn options(choice: usize) -> ReadOptions {
    let mut options = ReadOptions::default();
    match choice % 8 {
        0 => {
            (options.time, options.value, options.error) =
                (Some("1".into()), Some("2".into()), Some("3".into()))
        }
        1 => (options.time, options.value) = (Some("1,2,3".into()), Some("4".into())),
        2 => (options.step, options.limits) = (Some(0.5), Some(Limits::Skip)),
        3 => options.conditions = vec![Condition::new("band", "g"), Condition::new("1", "0")],
        4 => (options.time_format, options.missing) = (Some("%Y-%j %H".into()), vec!["-9".into()]),
        6 => (options.size, options.limits) = (Some("3".into()), Some(Limits::Censored)),
        7 if choice % 16 == 7 => options.bin = Some(1e3),
        _ => {}
    }
    options
}

/// Any bytes give finite rows or an error, and nothing that could drive a terminal.
pub fn check(file: &[u8], choice: usize) {
    let options = options(choice);
    if choice % 8 == 5 {
        let times = read_times(file, &options);
        return assert!(times.iter().flat_map(|times| &times.time).all(|time| time.is_finite()));
    }
    let said = match read_table(file, &options) {
        Ok(table) => {
            assert_eq!(table.time.len(), table.value.len());
            assert!(table.error.iter().all(|error| error.len() == table.value.len()));
            assert!(table.time.iter().chain(&table.value).all(|x| x.is_finite()));
            [table.notices, table.names, Vec::from_iter(table.choice), vec![table.layout]]
                .concat()
                .concat()
        }
        Err(error) => error.to_string(),
    };
    assert!(!said.contains(char::is_control));
}

/// The same with the start that marks a format. Its files keep their length, so their sum picks the options.
pub fn check_marked(magic: &[u8], bytes: &[u8]) {
    let choice = bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_add(byte));
    check(&[magic, bytes.get(magic.len()..).unwrap_or_default()].concat(), choice.into());
}
