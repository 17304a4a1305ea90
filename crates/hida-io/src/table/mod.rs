//! Tables.
//!
//! The first bytes of a file tell its format ([`formats`]). The head of a text table decides its
//! encoding ([`lines`]), separator ([`layout`]) and names ([`header`]), and the rest is streamed
//! ([`rows`]). Every format ends in the same choice of columns ([`choice`]) and conversion ([`collect`]).

mod advice;
mod ahead;
mod cell;
mod choice;
mod collect;
mod columns;
mod dates;
mod events;
mod exposures;
mod formats;
mod header;
mod kind;
mod labels;
mod layout;
mod limits;
mod lines;
mod lookalike;
mod markers;
mod names;
mod numbers;
mod order;
mod origin;
mod parsed;
mod parts;
mod pattern;
mod picking;
mod request;
mod rows;
mod split;
mod time_column;
mod time_source;
mod watch;
mod wording;
mod zones;

use std::io::Read;

pub use dates::format_date;
pub use labels::label_of;
pub use lines::MAX_LINE_BYTES;
pub use origin::format_date_from;
pub use parsed::{Table, Times};

use crate::{Error, ReadOptions};
use cell::Cell;
use request::Request;
use time_column::TimeColumn;
use wording::quoted;

/// Reads times, values and errors from a table, in time and memory linear in its length.
///
/// The format (text, FITS, Parquet or xlsx, each perhaps in gzip), encoding, separator, decimal mark, comments, titles, header and dates are found from the file. A
/// row with a missing time, value, error, regressor, size, exposure or label is skipped and counted in the notices.
///
/// # Errors
/// A bad cell, with its line and column; something ambiguous, with the option that settles it; no
/// usable row; a corrupt file, or one of another format; or one beyond a limit: a line longer than
/// [`MAX_LINE_BYTES`], more than 100,000 columns, or more than 16 GiB unpacked.
pub fn read_table(source: impl Read, options: &ReadOptions) -> Result<Table, Error> {
    let request = Request { options, needs_values: options.bin.is_none(), is_data: true };
    if let Some(width) = options.bin {
        events::check(options, width)?;
        let (times, events) = formats::read(source, request)?;
        return events::counted(times, events, width);
    }
    exposures::check(options)?;
    let (times, mut table) = formats::read(source, request)?;
    table.set_times(times);
    exposures::settle(&mut table, options);
    Ok(table)
}

/// Reads one time from each line, after any header. Of a table with several columns, it reads the
/// time column in every row, with the options' regressors and, if it has those columns, their group and exposure.
///
/// # Errors
/// As [`read_table`].
pub fn read_times(source: impl Read, options: &ReadOptions) -> Result<Times, Error> {
    let (times, table) =
        formats::read(source, Request { options, needs_values: false, is_data: false })?;
    let mut times = Times::new(times, table.choice.into_iter().chain(table.notices).collect());
    (times.regressors, times.group, times.exposure) =
        (table.regressors, table.group, table.exposure);
    exposures::convert(&mut times.exposure, options);
    Ok(times)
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
/// Dates that do not fit the options' pattern may be in any known spelling.
///
/// # Errors
/// As [`parse_time`]; also no text, or both dates and numbers.
pub fn parse_times(texts: &[&str], options: &ReadOptions) -> Result<Times, Error> {
    let strict = parse_alike(texts, options);
    let Some(format) =
        options.time_format.as_deref().filter(|&format| format != "number" && strict.is_err())
    else {
        return strict;
    };
    let plain = ReadOptions { time_format: None, ..options.clone() };
    // The pattern comes last, so that no two dates of one spelling are read in two ways.
    parse_alike(texts, &plain).or_else(|_| {
        let respelt = |text: &&str| match pattern::parse(text.trim(), format, None) {
            Some(instant) => Cell::Date(instant).text().into_owned(),
            None => (*text).to_owned(),
        };
        let texts: Vec<String> = texts.iter().map(respelt).collect();
        parse_alike(&texts.iter().map(String::as_str).collect::<Vec<_>>(), &plain)
    })
}

fn parse_alike(texts: &[&str], options: &ReadOptions) -> Result<Times, Error> {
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
            .push(Cell::Text(text), dates::Shift::default())
            .map_err(|fault| refuse(format!("{} {}", quoted(text), fault.reason())))?;
    }
    let mut notices = Vec::new();
    let times = column.finish(zones::Stated::Nothing, &mut notices)?;
    Ok(Times::new(times, notices))
}
