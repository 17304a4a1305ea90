//! One cell, from any format.

use std::borrow::Cow;

use super::dates::{self, Instant};
use super::numbers::{self, Fault};
use super::wording::quoted;
use crate::{Decimal, Error};

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(any(feature = "fits", feature = "parquet")), expect(dead_code))]
pub(super) enum Cell<'a> {
    Text(&'a str),
    /// NaN is missing.
    Number(f64),
    /// Identifiers have more digits than a float holds.
    Integer(i128),
    Date(Instant),
}

impl<'a> Cell<'a> {
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text.into(),
            Self::Number(number) => numbers::unmistakable(number).into(),
            Self::Integer(whole) => whole.to_string().into(),
            Self::Date(Instant { timestamp, .. }) => {
                dates::iso(timestamp, !dates::is_midnight(timestamp)).into()
            }
        }
    }

    #[inline]
    pub fn is_missing(self) -> bool {
        match self {
            Self::Text(text) => numbers::is_missing(text),
            Self::Number(number) => number.is_nan(),
            Self::Integer(_) | Self::Date(_) => false,
        }
    }

    /// As [`numbers::parse`].
    #[inline]
    pub fn number(self, mark: &mut Option<Decimal>) -> Result<f64, Fault> {
        match self {
            Self::Text(text) => numbers::parse(text, mark),
            Self::Number(number) if number.is_finite() => Ok(number),
            Self::Number(_) => Err(Fault::NotFinite),
            Self::Integer(whole) => Ok(whole as f64),
            Self::Date(_) => Err(Fault::NotANumber),
        }
    }

    /// Whether it is `number`, perhaps as a file of single precision stores that.
    pub fn stores(self, number: f64) -> bool {
        self == Self::Number(number) || self == Self::Number((number as f32).into())
    }

    /// `column` counts from 0.
    pub fn refused(self, line: usize, column: usize, reason: &str) -> Error {
        let text = quoted(&self.text());
        Error::BadCell { line, column: column + 1, text, reason: reason.to_owned() }
    }
}
