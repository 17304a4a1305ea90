//! What reading gives.

use jiff::Timestamp;

use super::{dates, origin};
use crate::DateOrder;

/// A column of times as it was read.
pub(super) enum Collected {
    Numbers(Vec<f64>),
    Dates(Vec<Timestamp>),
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
    pub(super) line_starts: Vec<(usize, usize)>,
    /// Only dates need their own copy.
    since_origin: Option<Vec<f64>>,
}

impl Table {
    pub(super) fn set_times(&mut self, times: Collected) {
        match times {
            Collected::Numbers(time) => self.time = time,
            Collected::Dates(timestamps) => {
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
    /// As [`Table::origin`].
    pub origin: f64,
    /// Whether they were dates.
    pub dates: bool,
    /// As [`Table::notices`].
    pub notices: Vec<String>,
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
                notices,
                since_origin: None,
                timestamps: None,
            },
            Collected::Dates(timestamps) => {
                let origin = origin::of(&timestamps);
                Self {
                    time: timestamps.iter().copied().map(dates::days).collect(),
                    origin,
                    dates: true,
                    notices,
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
    pub fn counted_from(&self, origin: f64) -> Vec<f64> {
        match &self.timestamps {
            Some(timestamps) => origin::days_since(origin, timestamps),
            None => self.time.iter().map(|time| time - origin).collect(),
        }
    }
}
