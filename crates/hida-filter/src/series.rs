use std::borrow::Cow;

use rayon::prelude::*;

use crate::engine::guard::Failure;
use crate::engine::rows::Rows;
use crate::error::{Error, LARGEST_VARIANCE, check_data, check_length};
use crate::trend::MeanLine;

/// Longer columns are checked and copied in threads, in chunks of this length. For a small state
/// that is a quarter of all the work.
const CHUNK: usize = 1 << 17;

/// Observations of one process: a checked view of the caller's slices.
///
/// Times may be unsorted, repeated or huge; only their differences are used. A NaN value is a
/// missing observation. Sorted data are borrowed, and unsorted data are sorted into a copy, once.
/// Results and errors always refer to the caller's order.
///
/// ```
/// use hida_filter::Series;
///
/// let series = Series::new(&[3.0, 1.0, 2.0], &[0.5, f64::NAN, 0.1])?.with_errors(&[0.1, 0.1, 0.3])?;
/// assert_eq!(series.len(), 3);
/// assert!(Series::new(&[f64::NAN], &[0.5]).is_err());
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Series<'a> {
    pub(crate) times: Times<'a>,
    value: Cow<'a, [f64]>,
    error: Option<Cow<'a, [f64]>>,
}

impl<'a> Series<'a> {
    /// The series with `value[i]` observed at `time[i]`. Costs O(n) if sorted, else O(n log n).
    ///
    /// # Errors
    /// Different lengths, a time that is not finite, or an infinite value.
    pub fn new(time: &'a [f64], value: &'a [f64]) -> Result<Self, Error> {
        check_length("value", value.len(), time.len())?;
        let times = Times::new(time)?;
        check_values(value)?;
        Ok(Self { value: times.sort(value), times, error: None })
    }

    /// Adds a standard deviation for each observation. Its square adds to the model's noise variance.
    ///
    /// # Errors
    /// A different length, or an error that is negative or not finite. NaN is allowed beside a missing value.
    pub fn with_errors(mut self, error: &'a [f64]) -> Result<Self, Error> {
        check_length("error", error.len(), self.len())?;
        let sorted = self.times.sort(error);
        if let Some(row) =
            (0..self.len()).find(|&row| !is_valid_error(sorted[row], self.value[row]))
        {
            return Err(invalid_error(self.times.index(row), sorted[row]));
        }
        self.error = Some(sorted);
        Ok(self)
    }

    /// The number of rows, missing ones included.
    pub fn len(&self) -> usize {
        self.value.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.value.is_empty()
    }

    /// The times, in increasing order.
    pub fn sorted_times(&self) -> &[f64] {
        &self.times.sorted
    }

    /// The values, in order of time.
    pub fn sorted_values(&self) -> &[f64] {
        &self.value
    }

    /// The errors, in order of time.
    pub fn sorted_errors(&self) -> Option<&[f64]> {
        self.error.as_deref()
    }

    /// The caller's index of the row that is at `position` in order of time.
    pub fn original_index(&self, position: usize) -> usize {
        self.times.index(position)
    }

    /// A series that owns its data.
    pub fn into_owned(self) -> Series<'static> {
        Series {
            times: self.times.into_owned(),
            value: own(self.value),
            error: self.error.map(own),
        }
    }

    pub(crate) fn rows(&self, mean: MeanLine) -> Rows<'_> {
        Rows { mean, error: self.sorted_errors(), ..Rows::new(self.sorted_times(), &self.value) }
    }

    pub(crate) fn explain(&self, failure: Failure) -> Error {
        match failure {
            Failure::Singular { row, variance } => Error::Singular {
                index: self.times.index(row),
                time: self.times.sorted[row],
                variance,
            },
            Failure::Overflow { row } => {
                Error::Overflow { index: self.times.index(row), value: self.value[row] }
            }
        }
    }
}

fn suits_threads(len: usize) -> bool {
    len > CHUNK && rayon::current_num_threads() > 1
}

fn own(column: Cow<[f64]>) -> Cow<'static, [f64]> {
    Cow::Owned(match column {
        Cow::Borrowed(column) if suits_threads(column.len()) => {
            column.par_iter().with_min_len(CHUNK).copied().collect()
        }
        column => column.into_owned(),
    })
}

pub(crate) fn check_values(value: &[f64]) -> Result<(), Error> {
    let check = |value| {
        check_data("value", value, "finite, or NaN if missing", |value| !value.is_infinite())
    };
    if suits_threads(value.len()) && value.par_chunks(CHUNK).all(|chunk| check(chunk).is_ok()) {
        return Ok(());
    }
    check(value)
}

/// A NaN fails the comparison, so counts as out of order.
fn is_sorted(time: &[f64]) -> bool {
    let later = time.get(1..).unwrap_or_default();
    let rises = |(earlier, later): (&[f64], &[f64])| {
        earlier.iter().zip(later).fold(true, |all, (earlier, later)| all & (earlier <= later))
    };
    if suits_threads(time.len()) {
        time.par_chunks(CHUNK).zip(later.par_chunks(CHUNK)).all(rises)
    } else {
        rises((time, later))
    }
}

pub(crate) fn is_valid_error(error: f64, value: f64) -> bool {
    (error >= 0.0 && error * error <= LARGEST_VARIANCE) || (error.is_nan() && value.is_nan())
}

pub(crate) fn invalid_error(index: usize, value: f64) -> Error {
    Error::InvalidData { name: "error", index, value, expected: "between 0 and 1e150" }
}

/// Finite times in increasing order, and the way back to the order they came in.
#[derive(Clone, Debug)]
pub(crate) struct Times<'a> {
    pub sorted: Cow<'a, [f64]>,
    order: Option<Vec<usize>>,
}

impl<'a> Times<'a> {
    pub fn new(time: &'a [f64]) -> Result<Self, Error> {
        // In sorted times only the ends can be infinite.
        if is_sorted(time) && time.first().into_iter().chain(time.last()).all(|end| end.is_finite())
        {
            return Ok(Self { sorted: time.into(), order: None });
        }
        check_data("time", time, "finite", f64::is_finite)?;
        let mut pairs: Vec<(f64, usize)> = time.iter().copied().zip(0..).collect();
        let by_time = |left: &(f64, usize), right: &(f64, usize)| left.0.total_cmp(&right.0);
        if time.len() < crate::FEWEST_ROWS_FOR_THREADS {
            pairs.sort_by(by_time)
        } else {
            pairs.par_sort_by(by_time)
        }
        let (sorted, order): (Vec<f64>, _) = pairs.into_iter().unzip();
        Ok(Self { sorted: sorted.into(), order: Some(order) })
    }

    pub fn into_owned(self) -> Times<'static> {
        Times { sorted: own(self.sorted), order: self.order }
    }

    pub fn index(&self, row: usize) -> usize {
        self.order.as_ref().map_or(row, |order| order[row])
    }

    pub fn sort<'b>(&self, column: &'b [f64]) -> Cow<'b, [f64]> {
        self.order
            .as_ref()
            .map_or(column.into(), |order| order.iter().map(|&index| column[index]).collect())
    }

    pub fn unsort<T: Clone>(&self, sorted: Vec<T>) -> Vec<T> {
        let Some(order) = &self.order else { return sorted };
        let mut column = sorted.clone();
        order.iter().zip(sorted).for_each(|(&index, entry)| column[index] = entry);
        column
    }
}
