//! A date that is read can be printed and read again. A second line is a pattern for the first.
#![no_main]

use hida_io::{ReadOptions, format_date, parse_time};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (mut options, mut lines) = (ReadOptions::default(), text.lines());
    let first = lines.next().unwrap_or_default();
    options.time_format = lines.next().map(str::to_owned);
    if let Ok((time, _)) = parse_time(first, &options)
        && let Some(printed) = format_date(time, true).filter(|printed| !printed.starts_with('-'))
    {
        assert!((parse_time(&printed, &ReadOptions::default()).unwrap().0 - time).abs() < 1e-8);
    }
});
