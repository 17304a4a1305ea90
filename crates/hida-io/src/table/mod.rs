//! Text tables.
//!
//! The head of a file decides its encoding ([`lines`]), its separator and header ([`layout`]) and
//! which columns to take ([`columns`]). The rest is streamed ([`rows`]), so memory holds only numbers.

mod ahead;
mod columns;
mod dates;
mod layout;
mod lines;
mod markers;
mod numbers;
mod origin;
mod parsed;
mod rows;
mod split;
mod time_column;
mod wording;

use std::io::Read;

pub use dates::format_date;
pub use lines::MAX_LINE_BYTES;
pub use origin::format_date_from;
pub use parsed::{Table, Times};

use crate::{Error, ReadOptions};
use time_column::TimeColumn;
use wording::quoted;

/// Reads times, values and errors from a text table, in time and memory linear in its length.
///
/// Encoding, separator, decimal mark, comments, titles, header and dates are found from the file. A
/// row with a missing time, value or error is skipped and counted in the notices.
///
/// # Errors
/// A bad cell, with its line and column; something ambiguous, with the option that settles it; no
/// usable row; or a line longer than [`MAX_LINE_BYTES`].
pub fn read_table(source: impl Read, options: &ReadOptions) -> Result<Table, Error> {
    let (times, mut table) = rows::read(source, options, true)?;
    table.set_times(times);
    Ok(table)
}

/// Reads one time from each line, after any header. Of a table with several columns, it reads the
/// time column.
///
/// # Errors
/// As [`read_table`].
pub fn read_times(source: impl Read, options: &ReadOptions) -> Result<Times, Error> {
    let (times, table) = rows::read(source, options, false)?;
    Ok(Times::new(times, table.notices))
}

/// One number or date, and whether it was a date.
///
/// # Errors
/// Text that is neither, or a date whose order of day and month is not settled.
pub fn parse_time(text: &str, options: &ReadOptions) -> Result<(f64, bool), Error> {
    let times = parse_times(&[text], options)?;
    Ok((times.time[0], times.dates))
}

/// A few times, such as the ends of a grid. One date may show the order of day and month for all.
///
/// # Errors
/// As [`parse_time`]; also no text, or both dates and numbers.
pub fn parse_times(texts: &[&str], options: &ReadOptions) -> Result<Times, Error> {
    let refuse = |reason: String| Error::NotATable { reason };
    // So few texts are no sample: each is a number or a date by itself.
    let column_for = |text| TimeColumn::new(options, &[text], options.decimal, &mut Vec::new());
    let first = texts.first().ok_or_else(|| refuse("no time is given".into()))?.trim();
    let mut column = column_for(first);
    for text in texts.iter().map(|text| text.trim()) {
        if column_for(text).is_dates() != column.is_dates() {
            let (number, other) = if column.is_dates() { (text, first) } else { (first, text) };
            return Err(refuse(format!(
                "{} is a number but {} is not; give all numbers or all dates",
                quoted(number),
                quoted(other)
            )));
        }
        column
            .push(text)
            .map_err(|fault| refuse(format!("{} {}", quoted(text), fault.reason())))?;
    }
    let mut notices = Vec::new();
    let (times, _) = column.finish(&mut notices)?;
    Ok(Times::new(times, notices))
}
