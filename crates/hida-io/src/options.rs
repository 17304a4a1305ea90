use serde::{Deserialize, Serialize};

/// A column of a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Column {
    /// Counted from 1. A number beyond the last column is taken as a name.
    Position(usize),
    /// A header name. Case, spacing, punctuation and a unit in brackets need not match.
    Name(String),
}

/// A whole number is a position, and anything else a name.
impl From<&str> for Column {
    fn from(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Name(text.to_owned()), Self::Position)
    }
}

/// How to read a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DateOrder {
    /// 1 February.
    DayFirst,
    /// 2 January.
    MonthFirst,
}

/// How to read a number such as 1,234.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Decimal {
    /// The point is the decimal mark, and commas group thousands.
    Point,
    /// The comma is the decimal mark, and points group thousands.
    Comma,
}

/// What the reader cannot, or should not, work out from the file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The column of times, as numbers or dates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Column>,
    /// The column of values.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Column>,
    /// The column of standard deviations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Column>,
    /// Numbers or words that mark a missing value or error, beside empty cells, NA and NaN.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<String>,
    /// For dates that could be either way round. A file that shows its order is read in that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    /// A `strftime` pattern for dates that are not recognised, or `number` for times that only look like dates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_format: Option<String>,
    /// For numbers that could be read either way. A column that shows its mark is read with that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Decimal>,
    /// The code page of a file that is not Unicode, such as `windows-1251`. Otherwise it is guessed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
}
