//! What reading gives.

use hida_filter::Labels;
use jiff::Timestamp;
use jiff::tz::Offset;

use super::{dates, origin};
use crate::{DateOrder, Error};

/// The times, and a table of all the rest.
pub(super) type Outcome = Result<(Collected, Table), Error>;

/// A column of times as it was read.
pub(super) enum Collected {
    Numbers(Vec<f64>),
    Dates { timestamps: Vec<Timestamp>, order: Option<DateOrder>, zone: Zone },
}

impl Collected {
    /// How its dates were read, if it has dates.
    pub fn dates_like(&self) -> Option<(Option<DateOrder>, Zone)> {
        match *self {
            Self::Numbers(_) => None,
            Self::Dates { order, zone, .. } => Some((order, zone)),
        }
    }

    /// The second number counts the rows that have the time of the row before.
    pub fn rows_and_repeats(&self) -> (usize, usize) {
        fn count<T: PartialEq>(times: &[T]) -> (usize, usize) {
            (times.len(), times.windows(2).filter(|pair| pair[0] == pair[1]).count())
        }
        match self {
            Self::Numbers(times) => count(times),
            Self::Dates { timestamps, .. } => count(timestamps),
        }
    }
}

/// Where the zone of a file's dates came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Zone {
    /// None is mentioned, and so they are UTC.
    #[default]
    Unstated,
    /// The dates have their own.
    Own,
    /// The header gives one for all.
    Stated(Offset),
    /// The header speaks of one that could not be read.
    Unknown,
}

/// The usable rows of a table, in the file's order.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// The times; for dates, days since 1970-01-01 UTC.
    pub time: Vec<f64>,
    /// What [`since_origin`](Self::since_origin) counts from: 0 for numbers, and for dates the first
    /// row's time, rounded down to a multiple of 2⁻¹⁶ day.
    pub origin: f64,
    /// The values, none of them missing.
    pub value: Vec<f64>,
    /// The standard deviations, if a column of them was asked for or chosen.
    pub error: Option<Vec<f64>>,
    /// Each regressor that was asked for.
    pub regressors: Vec<Vec<f64>>,
    /// Each row's label, if a column of them was asked for.
    pub group: Option<Labels<'static>>,
    /// Each row's size, if a column of them or bins were asked for.
    pub size: Option<Vec<f64>>,
    /// The full width of each row's exposure, in the unit of the times, if those were asked for.
    pub exposure: Option<Vec<f64>>,
    /// If limits were asked for: −1 for a value such as `<8.4`, 1 for `>8.4`, and else 0.
    pub censored: Option<Vec<f64>>,
    /// Whether the times were dates.
    pub dates: bool,
    /// The order of day and month, if the dates had one.
    pub date_order: Option<DateOrder>,
    /// What the columns are called, safe to print: the time, the value, and then any error, regressors, size, exposure and group.
    pub names: Vec<String>,
    /// The format, encoding, separator and header, in words.
    pub layout: String,
    /// Every row that was skipped, and everything that was guessed or looks wrong. Show these.
    pub notices: Vec<String>,
    /// Which columns the reader chose by itself, in words. Show this too.
    pub choice: Option<String>,
    zone: Zone,
    /// The part of each date beyond its whole second. Empty if none has any.
    nanoseconds: Vec<i32>,
    /// Each row that does not follow on the line before, with its line.
    line_starts: Vec<(usize, usize)>,
    /// Only dates need their own copy.
    since_origin: Option<Vec<f64>>,
}

impl Table {
    pub(super) fn set_times(&mut self, times: Collected) {
        match times {
            Collected::Numbers(time) => self.time = time,
            Collected::Dates { timestamps, order, zone } => {
                (self.date_order, self.zone) = (order, zone);
                let nanoseconds = timestamps.iter().map(|time| time.subsec_nanosecond());
                if nanoseconds.clone().any(|part| part != 0) {
                    self.nanoseconds = nanoseconds.collect();
                }
                self.origin = origin::of(&timestamps);
                self.since_origin = Some(origin::days_since(self.origin, &timestamps));
                // This reuses the timestamps' memory; touching fresh pages would slow reading down.
                self.time = timestamps.into_iter().map(dates::days).collect();
                self.time.shrink_to_fit();
            }
        }
    }

    /// The times less the origin. For dates these are days, exact but for their own rounding, whereas
    /// `time` resolves only 0.3 µs. For numbers they are `time` itself.
    pub fn since_origin(&self) -> &[f64] {
        self.since_origin.as_deref().unwrap_or(&self.time)
    }

    /// A row's date exactly, in nanoseconds since 1970-01-01 UTC. `None` if the times are numbers.
    pub fn nanoseconds(&self, row: usize) -> Option<i128> {
        let days = self.time.get(row).filter(|_| self.dates)?;
        let part = self.nanoseconds.get(row).copied().unwrap_or(0);
        let seconds = (days * dates::DAY - f64::from(part) * 1e-9).round() as i64;
        Some(i128::from(seconds) * 1_000_000_000 + i128::from(part))
    }

    /// Whether the file speaks of a time zone that could not be read. Its dates then stand as they were
    /// written, and should not be shown as UTC.
    pub fn has_unknown_zone(&self) -> bool {
        self.zone == Zone::Unknown
    }

    /// Other `times`, counted from this table's origin. Dates that have no zone are in that of its header.
    pub fn since_origin_of(&self, times: &Times) -> Vec<f64> {
        match (self.zone, times.zone, &times.timestamps) {
            (Zone::Stated(offset), Zone::Unstated | Zone::Unknown, Some(timestamps)) => {
                let mut timestamps = timestamps.clone();
                dates::move_to_zone(&mut timestamps, offset);
                origin::days_since(self.origin, &timestamps)
            }
            _ => times.since(self.origin),
        }
    }

    #[inline]
    pub(super) fn note_line(&mut self, row: usize, line: usize) {
        if self.line_starts.last().is_none_or(|(start, first)| first + (row - start) != line) {
            self.line_starts.push((row, line));
        }
    }

    /// The line of the file that a row came from. In FITS and Parquet it is the row's number, from 1. A bin has 0.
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
    /// As [`Table::origin`].
    pub origin: f64,
    /// Whether they were dates.
    pub dates: bool,
    /// As [`Table::regressors`].
    pub regressors: Vec<Vec<f64>>,
    /// As [`Table::group`].
    pub group: Option<Labels<'static>>,
    /// As [`Table::exposure`], from a column.
    pub exposure: Option<Vec<f64>>,
    /// As [`Table::notices`].
    pub notices: Vec<String>,
    zone: Zone,
    /// Only dates have these two.
    since_origin: Option<Vec<f64>>,
    timestamps: Option<Vec<Timestamp>>,
}

impl Times {
    pub(super) fn new(times: Collected, notices: Vec<String>) -> Self {
        match times {
            Collected::Numbers(time) => Self {
                time,
                origin: 0.0,
                dates: false,
                regressors: Vec::new(),
                group: None,
                exposure: None,
                notices,
                zone: Zone::Unstated,
                since_origin: None,
                timestamps: None,
            },
            Collected::Dates { timestamps, zone, .. } => {
                let origin = origin::of(&timestamps);
                Self {
                    time: timestamps.iter().copied().map(dates::days).collect(),
                    origin,
                    dates: true,
                    regressors: Vec::new(),
                    group: None,
                    exposure: None,
                    notices,
                    zone,
                    since_origin: Some(origin::days_since(origin, &timestamps)),
                    timestamps: Some(timestamps),
                }
            }
        }
    }

    /// As [`Table::since_origin`].
    pub fn since_origin(&self) -> &[f64] {
        self.since_origin.as_deref().unwrap_or(&self.time)
    }

    /// The times less another origin. With a [`Table::origin`], a date gives the very number that
    /// it has in that table's [`since_origin`](Table::since_origin).
    pub fn since(&self, origin: f64) -> Vec<f64> {
        match &self.timestamps {
            Some(timestamps) => origin::days_since(origin, timestamps),
            None => self.time.iter().map(|time| time - origin).collect(),
        }
    }
}
