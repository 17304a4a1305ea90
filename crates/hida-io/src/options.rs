use serde::{Deserialize, Serialize};

/// A column of a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Column {
    /// Counted from 1. A number beyond the last column is taken as a name.
    Position(usize),
    /// A header name. Case, spacing, punctuation and a unit in brackets need not match.
    /// For the times it may also list several columns with commas, which hold the parts of a date.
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
    /// For 01/02/24: 24 February 2001.
    YearFirst,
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

/// What to do with a value such as `<8.4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Limits {
    /// Leave its row out, and count it.
    Skip,
    /// Read it as an upper or a lower limit.
    Censored,
}

/// The unit of exposures, where the times are dates or count in days.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ExposureUnit {
    /// `s`.
    #[serde(rename = "s")]
    Seconds,
    /// `min`.
    #[serde(rename = "min")]
    Minutes,
    /// `h`.
    #[serde(rename = "h")]
    Hours,
    /// `d`.
    #[serde(rename = "d")]
    Days,
}

/// What a row must hold in one column to be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Condition {
    /// The column to look at.
    pub column: Column,
    /// The same number, or exactly this text.
    pub value: String,
}

impl Condition {
    /// Picks the rows that have `value` in `column`.
    pub fn new(column: impl Into<Column>, value: impl Into<String>) -> Self {
        Self { column: column.into(), value: value.into() }
    }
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
    /// A `strftime` pattern that every date must match, or `number` for times that only look like dates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_format: Option<String>,
    /// For numbers that could be read either way. A column that shows its mark is read with that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<Decimal>,
    /// The code page of a file that is not Unicode, such as `windows-1251`. Otherwise it is guessed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The time from each row to the next, in place of a column of times. The first row is at 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
    /// The rows to read. Each column that is named must hold one of the values given for it.
    #[serde(rename = "where", skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// Without this, a value such as `<8.4` is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limits: Option<Limits>,
    /// A workbook's sheet or a FITS file's table: its name, or its position among those from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// Columns whose multiples add to the mean. A list of times needs them too.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub regressors: Vec<Column>,
    /// The column of labels that says which group each row is in. A list of times may have it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Column>,
    /// The column of how long each row counted, or of its number of trials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Column>,
    /// The column of the full widths that the values are means over. A list of times may have it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposure: Option<Column>,
    /// In place of that column, one width for all the rows of data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposure_width: Option<f64>,
    /// Converts either to days. Without it they are in the unit of the times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposure_unit: Option<ExposureUnit>,
    /// Takes each row as an event, and counts them in bins of this width. Each bin's size is the time that it was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bin: Option<f64>,
    /// Chooses no column of errors by itself, as for counts. Model files do not hold this.
    #[serde(skip)]
    pub ignores_errors: bool,
}

impl ReadOptions {
    #[cfg(feature = "tables")]
    pub(crate) fn is_marker(&self, cell: &str) -> bool {
        self.missing.iter().any(|marker| marker.trim().eq_ignore_ascii_case(cell))
    }

    /// A key that model files of format 1 do not have.
    pub(crate) fn key_of_format_2(&self) -> Option<&'static str> {
        let keys = [
            ("step", self.step.is_some()),
            ("where", !self.conditions.is_empty()),
            ("limits", self.limits.is_some()),
            ("sheet", self.sheet.is_some()),
            ("regressors", !self.regressors.is_empty()),
            ("group", self.group.is_some()),
            ("size", self.size.is_some()),
            ("exposure", self.exposure.is_some()),
            ("exposure_width", self.exposure_width.is_some()),
            ("exposure_unit", self.exposure_unit.is_some()),
            ("bin", self.bin.is_some()),
            ("year-first", self.date_order == Some(DateOrder::YearFirst)),
        ];
        keys.into_iter().find(|&(_, is_used)| is_used).map(|(key, _)| key)
    }
}
