use std::borrow::Cow;

use rayon::prelude::*;

use crate::engine::rows::Failure;
use crate::error::{Error, LARGEST_VARIANCE, check_data, check_length};
use crate::inputs::{CHUNK, Inputs, own, suits_threads};
use crate::labels::Labels;

/// A table of observations of one process: a checked view of the caller's slices.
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
    pub(crate) inputs: Inputs<'a>,
    value: Cow<'a, [f64]>,
    pub(crate) error: Option<Cow<'a, [f64]>>,
    size: Option<Cow<'a, [f64]>>,
    censored: Option<Cow<'a, [f64]>>,
    /// Whether its errors are those of [sites](crate::sites), which may be negative.
    pub(crate) has_signs: bool,
    /// What [aligning](crate::align) has taken from the log-determinant of the values' covariance.
    pub(crate) log_determinant: f64,
}

impl<'a> Series<'a> {
    /// The series with `value[i]` observed at `time[i]`. Costs O(n) if sorted, else O(n log n).
    ///
    /// # Errors
    /// Different lengths, a time that is not finite, or an infinite value.
    pub fn new(time: &'a [f64], value: &'a [f64]) -> Result<Self, Error> {
        check_length("value", value.len(), time.len())?;
        let inputs = Inputs::new(time)?;
        check_values(value)?;
        Ok(Self::bare(inputs.times.sort(value), inputs))
    }

    fn bare(value: Cow<'a, [f64]>, inputs: Inputs<'a>) -> Self {
        Self {
            inputs,
            value,
            error: None,
            size: None,
            censored: None,
            has_signs: false,
            log_determinant: 0.0,
        }
    }

    /// The same inputs with the values and errors of their sites.
    pub(crate) fn of_sites(&self, value: Vec<f64>, error: Vec<f64>, has_signs: bool) -> Series<'_> {
        let bare = Series::bare(value.into(), self.inputs.map(Cow::Borrowed));
        Series { error: Some(error.into()), has_signs, ..bare }
    }

    /// Says that the times count from `origin`: a row is at `origin` + its time. Subtracting an origin
    /// beforehand keeps the digits of times that are close together and far from zero, such as dates.
    ///
    /// # Errors
    /// An origin that is not finite.
    pub fn counted_from(self, origin: f64) -> Result<Self, Error> {
        Ok(Self { inputs: self.inputs.counted_from(origin)?, ..self })
    }

    /// Adds a standard deviation for each observation. Its square adds to the model's noise variance.
    ///
    /// # Errors
    /// A different length, or an error that is negative or not finite. NaN is allowed beside a missing value.
    pub fn with_errors(mut self, error: &'a [f64]) -> Result<Self, Error> {
        check_length("error", error.len(), self.len())?;
        let sorted = self.inputs.times.sort(error);
        if let Some(row) =
            (0..self.len()).find(|&row| !is_valid_error(sorted[row], self.value[row]))
        {
            return Err(invalid_error(self.inputs.times.index(row), sorted[row]));
        }
        self.error = Some(sorted);
        Ok(self)
    }

    /// Says that each value is the mean over a window of this full `width`, centred on its time. There is one
    /// width for each row, or one for all, and 0 is an instant. Exposures may overlap, nest, touch or repeat, up
    /// to [`MAX_OPEN_EXPOSURES`](crate::MAX_OPEN_EXPOSURES) at once.
    ///
    /// ```
    /// use hida_filter::{GaussianProcess, Inputs, Kernel, Series};
    ///
    /// let (month, mean) = ([0.5, 1.5, 2.5], [1.0, 2.0, 6.0]);
    /// let gp = GaussianProcess::new(Kernel::matern(1, 9.0, 2.0)?, 1e-12)?;
    /// let posterior = gp.condition(&Series::new(&month, &mean)?.with_exposure(&[1.0])?)?;
    /// let quarter = posterior.predict_at(&Inputs::new(&[1.5])?.with_exposure(&[3.0])?)?;
    /// assert!((quarter.mean[0] - 3.0).abs() < 1e-9);
    /// # Ok::<(), hida_filter::Error>(())
    /// ```
    ///
    /// # Errors
    /// Any other length, or a width that is negative or not finite. NaN is allowed beside a missing value.
    pub fn with_exposure(self, width: &'a [f64]) -> Result<Self, Error> {
        let inputs = self.inputs.with_exposure_unless(width, |row| self.value[row].is_nan())?;
        Ok(Self { inputs, ..self })
    }

    /// Adds each row's size, for a [likelihood](crate::Likelihood) of counts: how long it counted, or its number of trials.
    /// Without it that is 1. A row of size 0 says nothing.
    ///
    /// # Errors
    /// A different length, or a size that is negative or not finite beside an observed value.
    pub fn with_size(mut self, size: &'a [f64]) -> Result<Self, Error> {
        let is_allowed = |size: f64| size == 0.0 || (1e-150..=1e150).contains(&size);
        self.size =
            Some(self.sorted_column("size", size, "0, or from 1e-150 to 1e150", is_allowed)?);
        Ok(self)
    }

    /// Says which values are only limits: −1 where the truth, with its noise, is below the value, 1 where it is
    /// above, and else 0. Results are then [approximate](crate::Likelihood).
    ///
    /// # Errors
    /// A different length, or any other number beside an observed value.
    pub fn with_censored(mut self, side: &'a [f64]) -> Result<Self, Error> {
        let is_allowed = |side: f64| [-1.0, 0.0, 1.0].contains(&side);
        self.censored = Some(self.sorted_column("censored", side, "-1, 0 or 1", is_allowed)?);
        Ok(self)
    }

    /// Adds the column for a model's next [coefficient](crate::GaussianProcess::coefficients), in the
    /// order of the caller's rows.
    ///
    /// # Errors
    /// A different length, or an entry that is not finite beside an observed value.
    pub fn with_regressor(mut self, column: &'a [f64]) -> Result<Self, Error> {
        let sorted = self.sorted_regressor(column)?;
        self.inputs.regressors.push(sorted);
        Ok(self)
    }

    /// Says which [`Group`](crate::Group) each of the caller's rows is in.
    ///
    /// # Errors
    /// A different length.
    pub fn with_group(self, labels: &'a Labels) -> Result<Self, Error> {
        Ok(Self { inputs: self.inputs.with_group(labels)?, ..self })
    }

    pub(crate) fn sorted_regressor<'c>(&self, column: &'c [f64]) -> Result<Cow<'c, [f64]>, Error> {
        self.sorted_column("regressor", column, "finite", f64::is_finite)
    }

    /// Regressors for the aligned rows, in the units of the process.
    pub(crate) fn regressors_of_process<'c>(
        &self,
        columns: &[&'c [f64]],
    ) -> Result<Vec<Cow<'c, [f64]>>, Error> {
        let of_process = |column: &&'c [f64]| {
            let mut sorted = self.sorted_regressor(column)?;
            if self.inputs.scales().next().is_some() {
                self.inputs.divide_by_scales(sorted.to_mut());
            }
            Ok(sorted)
        };
        columns.iter().map(of_process).collect()
    }

    /// A column that `is_allowed` beside every observed value.
    fn sorted_column<'c>(
        &self,
        name: &'static str,
        column: &'c [f64],
        expected: &'static str,
        is_allowed: impl Fn(f64) -> bool,
    ) -> Result<Cow<'c, [f64]>, Error> {
        check_length(name, column.len(), self.len())?;
        let sorted = self.inputs.times.sort(column);
        self.check_column(name, &sorted, expected, |row| {
            is_allowed(sorted[row]) || self.value[row].is_nan()
        })?;
        Ok(sorted)
    }

    /// A prediction at a row without a value needs the regressors there too.
    pub(crate) fn check_all_regressors(&self) -> Result<(), Error> {
        let check = |sorted: &[f64]| {
            self.check_column("regressor", sorted, "finite", |row| sorted[row].is_finite())
        };
        self.sorted_regressors().try_for_each(check)
    }

    fn check_column(
        &self,
        name: &'static str,
        sorted: &[f64],
        expected: &'static str,
        is_allowed: impl Fn(usize) -> bool,
    ) -> Result<(), Error> {
        match (0..self.len()).find(|&row| !is_allowed(row)) {
            Some(row) => Err(Error::InvalidData {
                name,
                index: self.original_index(row),
                value: sorted[row],
                expected,
            }),
            None => Ok(()),
        }
    }

    /// The same rows with other values, given in order of time. Nothing is sorted or copied.
    ///
    /// # Errors
    /// A different length, an infinite value, or a value in a row that was missing.
    pub fn with_sorted_values<'b>(&'b self, value: &'b [f64]) -> Result<Series<'b>, Error> {
        check_length("value", value.len(), self.len())?;
        // The other columns were only checked beside the values that were present.
        let is_refused = |row: &usize| {
            value[*row].is_infinite() || (self.value[*row].is_nan() && !value[*row].is_nan())
        };
        match (0..self.len()).find(is_refused) {
            Some(row) => Err(Error::InvalidData {
                name: "value",
                index: self.original_index(row),
                value: value[row],
                expected: "finite, and missing where it was",
            }),
            None => Ok(Series { value: value.into(), ..self.map(Cow::Borrowed) }),
        }
    }

    /// A copy of the rows at the positions, in order of time, for which `is_kept` is true. Its own
    /// indices are in order of time.
    pub fn filtered(&self, is_kept: impl Fn(usize) -> bool) -> Series<'static> {
        let rows: Vec<usize> = (0..self.len()).filter(|&row| is_kept(row)).collect();
        let mut kept = self.map(|column| rows.iter().map(|&row| column[row]).collect());
        kept.inputs.times.order = None;
        kept
    }

    /// The same rows without their regressors.
    pub fn without_regressors(mut self) -> Self {
        self.inputs.regressors.clear();
        self
    }

    /// The number of rows, missing ones included.
    pub fn len(&self) -> usize {
        self.value.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.value.is_empty()
    }

    /// What the times count from.
    pub fn origin(&self) -> f64 {
        self.inputs.origin
    }

    /// The times since the origin, in increasing order.
    pub fn sorted_times(&self) -> &[f64] {
        &self.inputs.times.sorted
    }

    /// The values, in order of time.
    pub fn sorted_values(&self) -> &[f64] {
        &self.value
    }

    /// The errors, in order of time.
    pub fn sorted_errors(&self) -> Option<&[f64]> {
        self.error.as_deref()
    }

    /// The widths of the exposures, in order of time, unless every row is an instant.
    pub fn sorted_exposure(&self) -> Option<&[f64]> {
        self.inputs.exposure.as_deref()
    }

    /// The sizes, in order of time.
    pub fn sorted_size(&self) -> Option<&[f64]> {
        self.size.as_deref()
    }

    /// The sides of the limits, in order of time.
    pub fn sorted_censored(&self) -> Option<&[f64]> {
        self.censored.as_deref()
    }

    /// Each regressor, in order of time.
    pub fn sorted_regressors(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.inputs.regressors.iter().map(|column| &column[..])
    }

    /// The labels of the rows' groups, in order of time.
    pub fn sorted_labels(&self) -> Option<&Labels<'a>> {
        self.inputs.labels.as_ref()
    }

    /// The caller's index of the row that is at `position` in order of time.
    pub fn original_index(&self, position: usize) -> usize {
        self.inputs.times.index(position)
    }

    /// A series that owns its data.
    pub fn into_owned(self) -> Series<'static> {
        Series {
            inputs: self.inputs.into_owned(),
            value: own(self.value),
            error: self.error.map(own),
            size: self.size.map(own),
            censored: self.censored.map(own),
            has_signs: self.has_signs,
            log_determinant: self.log_determinant,
        }
    }

    pub(crate) fn copied(&self) -> Series<'static> {
        self.map(|column| own(column.into()))
    }

    /// The same rows with every column passed through `change`.
    pub(crate) fn map<'s, 'b>(
        &'s self,
        change: impl Fn(&'s [f64]) -> Cow<'b, [f64]>,
    ) -> Series<'b> {
        Series {
            inputs: self.inputs.map(&change),
            value: change(&self.value),
            error: self.error.as_deref().map(&change),
            size: self.size.as_deref().map(&change),
            censored: self.censored.as_deref().map(change),
            has_signs: self.has_signs,
            log_determinant: self.log_determinant,
        }
    }

    pub(crate) fn explain(&self, failure: Failure) -> Error {
        match failure {
            // Only queries can have failed.
            _ if self.is_empty() => Error::Overflow { index: 0, value: f64::NAN },
            Failure::Crowded { row } => {
                Error::TooManyExposures { index: self.inputs.times.index(row) }
            }
            Failure::Singular { row, variance } => Error::Singular {
                index: self.inputs.times.index(row),
                time: self.origin()
                    + self.sorted_times()[row]
                    + self.inputs.sight(row).map_or(0.0, |sight| sight.lag),
                variance,
            },
            Failure::Overflow { row } => {
                Error::Overflow { index: self.inputs.times.index(row), value: self.value[row] }
            }
        }
    }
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

pub(crate) fn is_valid_error(error: f64, value: f64) -> bool {
    (error >= 0.0 && error * error <= LARGEST_VARIANCE) || (error.is_nan() && value.is_nan())
}

pub(crate) fn invalid_error(index: usize, value: f64) -> Error {
    Error::InvalidData { name: "error", index, value, expected: "between 0 and 1e150" }
}
