//! Where a process is observed or asked about, sorted once.

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;

use crate::engine::rows::Rows;
use crate::error::{Error, check_data, check_finite, check_length, first_refused};
use crate::labels::{Labels, Sight};

/// Longer columns are checked and copied in threads, in chunks of this length. For a small state
/// that is a quarter of all the work.
pub(crate) const CHUNK: usize = 1 << 17;

/// Times to predict or draw at, with the further columns that the model needs there.
///
/// ```
/// use hida_filter::{GaussianProcess, Inputs, Kernel, Series};
///
/// let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.01)?.with_coefficients(&[3.0])?;
/// let series = Series::new(&[0.0, 1.0], &[3.0, 6.0])?.with_regressor(&[1.0, 2.0])?;
/// let inputs = Inputs::new(&[0.5])?.with_regressor(&[10.0])?;
/// assert_eq!(gp.condition(&series)?.predict_at(&inputs)?.mean, [30.0]);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Inputs<'a> {
    pub(crate) times: Times<'a>,
    pub(crate) origin: f64,
    /// In order of time.
    pub(crate) regressors: Vec<Cow<'a, [f64]>>,
    /// In order of time.
    pub(crate) labels: Option<Labels<'a>>,
    /// In order of time. Absent if all are 0.
    pub(crate) exposure: Option<Cow<'a, [f64]>>,
}

impl<'a> Inputs<'a> {
    /// These times, in any order.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn new(time: &'a [f64]) -> Result<Self, Error> {
        Ok(Self {
            times: Times::new(time)?,
            origin: 0.0,
            regressors: Vec::new(),
            labels: None,
            exposure: None,
        })
    }

    /// Says that the times count from `origin`, as [`Series::counted_from`](crate::Series::counted_from) does.
    ///
    /// # Errors
    /// An origin that is not finite.
    pub fn counted_from(self, origin: f64) -> Result<Self, Error> {
        Ok(Self { origin: check_finite("origin", origin)?, ..self })
    }

    /// Adds the column for the model's next coefficient, in the order of the times.
    ///
    /// # Errors
    /// A different length, or an entry that is not finite.
    pub fn with_regressor(mut self, column: &'a [f64]) -> Result<Self, Error> {
        check_length("regressor", column.len(), self.len())?;
        check_data("regressor", column, "finite", f64::is_finite)?;
        self.regressors.push(self.times.sort(column));
        Ok(self)
    }

    /// Says which [`Group`](crate::Group) each time is for. Without that, a model answers for the process
    /// itself, with no offset, scale or lag.
    ///
    /// # Errors
    /// A different length.
    pub fn with_group(mut self, labels: &'a Labels) -> Result<Self, Error> {
        check_length("group", labels.len(), self.len())?;
        self.labels = Some(labels.map(|codes| self.times.sort(codes)));
        Ok(self)
    }

    /// Asks for the mean over a window around each time, as [`Series::with_exposure`](crate::Series::with_exposure)
    /// says that rows are. Any number of these windows may overlap, except in a covariance.
    ///
    /// # Errors
    /// A length that is neither 1 nor that of the times, or a width that is negative or not finite.
    pub fn with_exposure(self, width: &'a [f64]) -> Result<Self, Error> {
        self.with_exposure_unless(width, |_| false)
    }

    /// A sorted row that `is_missing` may have NaN as its width, and is then an instant.
    pub(crate) fn with_exposure_unless(
        mut self,
        width: &'a [f64],
        is_missing: impl Fn(usize) -> bool,
    ) -> Result<Self, Error> {
        const EXPECTED: &str = "between 0 and 1e150";
        let is_allowed = |width: f64| (0.0..=1e150).contains(&width);
        let mut sorted = match *width {
            [value] if self.len() != 1 && !is_allowed(value) => {
                return Err(Error::InvalidParameter {
                    name: "exposure",
                    value,
                    expected: EXPECTED,
                });
            }
            [for_all] => vec![for_all; self.len()].into(),
            _ => check_length("exposure", width.len(), self.len())
                .map(|()| self.times.sort(width))?,
        };
        if first_refused(&sorted, is_allowed).is_some() {
            let widths = sorted.to_mut().iter_mut().enumerate();
            widths
                .filter(|(row, width)| width.is_nan() && is_missing(*row))
                .for_each(|(_, width)| *width = 0.0);
            check_data("exposure", &self.times.unsort(sorted.to_vec()), EXPECTED, is_allowed)?;
        }
        self.exposure = sorted.iter().any(|&width| width > 0.0).then_some(sorted);
        Ok(self)
    }

    /// For a method that cannot average, and says so with `reason`.
    pub(crate) fn check_instants(&self, reason: &'static str) -> Result<(), Error> {
        if self.exposure.is_some() { Err(Error::Unsupported { reason }) } else { Ok(()) }
    }

    /// These inputs as the engine's queries, at their sorted `times` on the data's clock.
    pub(crate) fn queries<'q>(&'q self, times: &'q [f64]) -> Rows<'q> {
        Rows { exposure: self.exposure.as_deref(), ..Rows::new(times, &[]) }
    }

    /// That of one of the [aligned](crate::align) rows, if they have labels.
    pub(crate) fn sight(&self, row: usize) -> Option<Sight> {
        self.labels.as_ref().map(|labels| labels.sight(row))
    }

    /// That of one aligned row, or 1 without labels.
    pub(crate) fn scale(&self, row: usize) -> f64 {
        self.sight(row).map_or(1.0, |sight| sight.scale)
    }

    /// The scale of each aligned row; nothing if all are 1.
    pub(crate) fn scales(&self) -> impl Iterator<Item = f64> {
        let is_scaled = |labels: &&Labels| labels.sights.iter().any(|sight| sight.scale != 1.0);
        let labels = self.labels.iter().filter(is_scaled);
        labels.flat_map(|labels| (0..labels.len()).map(|row| labels.sight(row).scale))
    }

    /// Takes a column of the aligned rows from the units of the process to those of each row's group.
    pub(crate) fn multiply_by_scales(&self, column: &mut [f64]) {
        self.scales().enumerate().for_each(|(row, scale)| column[row] *= scale);
    }

    /// The way back.
    pub(crate) fn divide_by_scales(&self, column: &mut [f64]) {
        self.scales().enumerate().for_each(|(row, scale)| column[row] /= scale);
    }

    pub(crate) fn len(&self) -> usize {
        self.times.sorted.len()
    }

    /// The sorted times, counted from another origin.
    pub(crate) fn times_from(&self, origin: f64) -> Cow<'_, [f64]> {
        let shift = self.origin - origin;
        if shift == 0.0 {
            return self.times.sorted[..].into();
        }
        self.times.sorted.iter().map(|time| time + shift).collect()
    }

    /// The same rows with every column passed through `change`.
    pub(crate) fn map<'s, 'b>(
        &'s self,
        change: impl Fn(&'s [f64]) -> Cow<'b, [f64]>,
    ) -> Inputs<'b> {
        Inputs {
            times: Times { sorted: change(&self.times.sorted), order: self.times.order.clone() },
            origin: self.origin,
            regressors: self.regressors.iter().map(|column| change(column)).collect(),
            labels: self.labels.as_ref().map(|labels| labels.map(&change)),
            exposure: self.exposure.as_deref().map(&change),
        }
    }

    pub(crate) fn into_owned(self) -> Inputs<'static> {
        Inputs {
            times: Times { sorted: own(self.times.sorted), order: self.times.order },
            origin: self.origin,
            regressors: self.regressors.into_iter().map(own).collect(),
            labels: self.labels.map(|labels| labels.map(|codes| own(codes.into()))),
            exposure: self.exposure.map(own),
        }
    }
}

/// Copies a borrowed column, and moves one that is already owned.
pub(crate) fn own(column: Cow<[f64]>) -> Cow<'static, [f64]> {
    Cow::Owned(match column {
        Cow::Borrowed(column) if suits_threads(column.len()) => {
            column.par_iter().with_min_len(CHUNK).copied().collect()
        }
        column => column.into_owned(),
    })
}

pub(crate) fn suits_threads(len: usize) -> bool {
    len > CHUNK && rayon::current_num_threads() > 1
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

/// Finite times in increasing order, and the way back to the order they came in.
#[derive(Clone, Debug)]
pub(crate) struct Times<'a> {
    pub sorted: Cow<'a, [f64]>,
    pub order: Option<Arc<Vec<usize>>>,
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
        Ok(Self { sorted: sorted.into(), order: Some(Arc::new(order)) })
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
