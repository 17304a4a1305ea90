//! What a cell or a column holds.

use super::{dates, lookalike, numbers, pattern};
use crate::ReadOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Empty,
    Number,
    Date,
    /// It looks like a date, but is in no known spelling.
    OtherDate,
    Clock,
    Text,
}

impl Kind {
    pub fn of(cell: &str, options: &ReadOptions) -> Self {
        let fits_pattern = |format: &str| pattern::parse(cell, format, None).is_some();
        match cell {
            _ if numbers::is_missing(cell) => Self::Empty,
            _ if numbers::is_number(cell) || numbers::is_limit(cell) => Self::Number,
            _ if options.time_format.as_deref().is_some_and(fits_pattern) => Self::Date,
            _ if dates::is_date(cell) => Self::Date,
            _ if dates::Shift::of_clock(cell).is_some() => Self::Clock,
            _ if options.is_marker(cell) => Self::Empty,
            _ if lookalike::is_date(cell) => Self::OtherDate,
            _ => Self::Text,
        }
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Date)
    }
}
