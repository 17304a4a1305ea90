//! Text tables.
//!
//! The head of a file decides its encoding ([`lines`]), its separator and header ([`layout`]) and
//! which columns to take ([`columns`]). The rest is streamed ([`rows`]), so memory holds only numbers.

mod columns;
mod dates;
mod layout;
mod lines;
mod markers;
mod numbers;
mod rows;
mod split;
mod time_column;

use std::io::Read;

pub use dates::format_date;
pub use lines::MAX_LINE_BYTES;

use crate::error::{Error, printable};
use crate::{DateOrder, ReadOptions};

/// The usable rows of a table, in the file's order.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// The times; for dates, days since 1970-01-01 UTC.
    pub time: Vec<f64>,
    /// The values, none of them missing.
    pub value: Vec<f64>,
    /// The standard deviations, if a column of them was asked for.
    pub error: Option<Vec<f64>>,
    /// Whether the times were dates.
    pub dates: bool,
    /// The order of day and month, if the dates had one.
    pub date_order: Option<DateOrder>,
    /// What the time, value and any error column are called, safe to print.
    pub names: Vec<String>,
    /// The encoding, separator and header, in words.
    pub layout: String,
    /// Every row that was skipped, and everything that was guessed or looks wrong. Show these.
    pub notices: Vec<String>,
    /// Each row that does not follow on the line before, with its line.
    line_starts: Vec<(usize, usize)>,
}

impl Table {
    /// The line of the file that a row came from.
    pub fn line(&self, row: usize) -> usize {
        let before =
            self.line_starts[..self.line_starts.partition_point(|start| start.0 <= row)].last();
        before.map_or(0, |(first, line)| line + (row - first))
    }
}

/// A list of times.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Times {
    /// In the file's order; for dates, days since 1970-01-01 UTC.
    pub time: Vec<f64>,
    /// Whether they were dates.
    pub dates: bool,
    /// As [`Table::notices`].
    pub notices: Vec<String>,
}

/// Reads times, values and errors from a text table, in time and memory linear in its length.
///
/// Encoding, separator, decimal mark, comments, titles, header and dates are found from the file. A
/// row with a missing time, value or error is skipped and counted in the notices.
///
/// # Errors
/// A bad cell, with its line and column; something ambiguous, with the option that settles it; no
/// usable row; or a line longer than [`MAX_LINE_BYTES`].
pub fn read_table(source: impl Read, options: &ReadOptions) -> Result<Table, Error> {
    rows::read(source, options, true)
}

/// Reads one time from each line, after any header. Of a table with several columns, it reads the
/// time column.
///
/// # Errors
/// As [`read_table`].
pub fn read_times(source: impl Read, options: &ReadOptions) -> Result<Times, Error> {
    let Table { time, dates, notices, .. } = rows::read(source, options, false)?;
    Ok(Times { time, dates, notices })
}

/// One number or date, and whether it was a date.
///
/// # Errors
/// Text that is neither, or a date whose order of day and month is not settled.
pub fn parse_time(text: &str, options: &ReadOptions) -> Result<(f64, bool), Error> {
    let (text, mut notices) = (text.trim(), Vec::new());
    let mut column = time_column::TimeColumn::new(options, &[text], options.decimal, &mut notices);
    let dates = column.is_dates();
    column.push(text).map_err(|fault| Error::NotATable {
        reason: format!("{} {}", quoted(text), fault.reason()),
    })?;
    Ok((column.finish(&mut notices)?.0[0], dates))
}

fn quoted(text: &str) -> String {
    format!("`{}`", printable(text, 60))
}
