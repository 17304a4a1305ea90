//! The data of a fit, with the mean's coefficients solved out of the likelihood.

use hida_filter::{GaussianProcess, Regression, Series};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::report::{Estimate, FittedMean};
use crate::error::{Error, require};
use crate::optimize::spread_evenly;

/// The mean of each series. Its coefficients, and those of any regressors, are solved in closed form.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Mean {
    /// A known constant.
    Held(f64),
    /// A fitted constant.
    #[default]
    Constant,
    /// A fitted constant and slope.
    Linear,
}

/// One series with the regressors of its mean.
#[derive(Clone, Debug)]
pub struct Dataset<'a> {
    series: &'a Series<'a>,
    regressors: Vec<&'a [f64]>,
}

impl<'a> Dataset<'a> {
    /// A series without regressors.
    pub fn new(series: &'a Series<'a>) -> Self {
        Self { series, regressors: Vec::new() }
    }

    /// Adds a column, in the order of the caller's rows, whose multiple is added to the mean.
    pub fn with_regressor(mut self, column: &'a [f64]) -> Self {
        self.regressors.push(column);
        self
    }

    pub(crate) fn last_index_at(&self, time: f64) -> Option<usize> {
        let (times, values) = (self.series.sorted_times(), self.series.sorted_values());
        (0..times.len())
            .rfind(|&row| times[row] == time && !values[row].is_nan())
            .map(|row| self.series.original_index(row))
    }
}

/// The observed rows of one series, less their ordinary least-squares mean. Together with orthonormal
/// regressors that keeps large offsets out of the filter's sums.
#[derive(Clone, Debug)]
pub(crate) struct Prepared {
    pub series: Series<'static>,
    basis: Vec<Vec<f64>>,
    /// Takes coefficients of the basis to those of the constant, the slope and the regressors.
    to_natural: DMatrix<f64>,
    ordinary: DVector<f64>,
    mean: Mean,
    origin: f64,
}

impl Prepared {
    pub fn new(Dataset { series, regressors }: &Dataset, mean: Mean) -> Result<Self, Error> {
        let rows: Vec<usize> =
            (0..series.len()).filter(|&row| !series.sorted_values()[row].is_nan()).collect();
        let (time, mut value) =
            (pick(series.sorted_times(), &rows), pick(series.sorted_values(), &rows));
        let origin =
            time.first().zip(time.last()).map_or(0.0, |(first, last)| 0.5 * first + 0.5 * last);
        let largest = largest_magnitude(&value);
        if largest > 1e150 {
            return Err(Error::ExtremeUnits { name: "values", spread: largest });
        }
        let mut basis = match mean {
            Mean::Held(constant) => {
                require(constant.is_finite(), "mean", constant, "finite")?;
                value.iter_mut().for_each(|y| *y -= constant);
                Vec::new()
            }
            Mean::Constant => vec![vec![1.0; rows.len()]],
            Mean::Linear => vec![vec![1.0; rows.len()], time.iter().map(|t| t - origin).collect()],
        };
        let built_in = basis.len();
        for column in regressors {
            basis.push(regressor(series, &rows, column)?);
        }
        if rows.len() <= basis.len() {
            return Err(Error::TooFewObservations { found: rows.len(), needed: basis.len() + 1 });
        }
        let to_natural =
            orthonormalise(&mut basis).map_err(|index| match index.checked_sub(built_in) {
                Some(index) => hida_filter::Error::CollinearRegressor { index }.into(),
                None => Error::NoTimeSpan,
            })?;
        let ordinary = project_out(&basis, &mut value);
        if value.iter().all(|residual| residual.abs() <= 4.0 * f64::EPSILON * largest) {
            value.fill(0.0);
        }
        let error = series.sorted_errors().map(|error| pick(error, &rows));
        Ok(Self {
            series: owned(&time, &value, error.as_deref())?,
            basis,
            to_natural,
            ordinary,
            mean,
            origin,
        })
    }

    /// About `count` rows that show every time scale: a few unbroken runs, and rows spread over the rest.
    pub fn thinned(&self, count: usize) -> Result<Self, Error> {
        const RUNS: usize = 4;
        let (n, run) = (self.series.len(), count / (2 * RUNS));
        if n <= count {
            return Ok(self.clone());
        }
        let runs = (0..RUNS)
            .flat_map(|k| (0..run).map(move |i| (2 * k + 1) * n / (2 * RUNS) - run / 2 + i));
        // Jittered, so that no period hides behind an alias.
        let spread = (0..count / 2).map(|k| {
            ((k as f64 + spread_evenly(k * k % 9973, 1)[0]) / (count / 2) as f64 * n as f64)
                as usize
        });
        let mut rows: Vec<usize> = runs.chain(spread).filter(|&row| row < n).collect();
        rows.sort_unstable();
        rows.dedup();
        let (time, value) =
            (pick(self.series.sorted_times(), &rows), pick(self.series.sorted_values(), &rows));
        let error = self.series.sorted_errors().map(|error| pick(error, &rows));
        // The ordinary mean is already out. Only a fitted constant is sure to stay determined.
        let basis = self
            .basis
            .iter()
            .take(usize::from(self.fits_constant()))
            .map(|column| pick(column, &rows))
            .collect();
        Ok(Self {
            series: owned(&time, &value, error.as_deref())?,
            basis,
            to_natural: DMatrix::zeros(0, 0),
            ordinary: DVector::zeros(0),
            ..*self
        })
    }

    fn fits_constant(&self) -> bool {
        !matches!(self.mean, Mean::Held(_))
    }

    fn regress(&self, process: &GaussianProcess) -> Result<Regression, Error> {
        Ok(process
            .regress(&self.series, &self.basis.iter().map(Vec::as_slice).collect::<Vec<_>>())?)
    }

    /// Calls `then` with a process and a series between which the best mean has been taken out.
    pub fn with_best_mean<T>(
        &self,
        process: &GaussianProcess,
        then: impl FnOnce(&GaussianProcess, &Series) -> Result<T, hida_filter::Error>,
    ) -> Result<T, Error> {
        if self.basis.is_empty() {
            return Ok(then(process, &self.series)?);
        }
        let coefficients = self.regress(process)?.coefficients;
        if self.basis.len() == 1 && self.fits_constant() {
            return Ok(then(
                &process.clone().with_mean(coefficients[0] * self.basis[0][0])?,
                &self.series,
            )?);
        }
        let mut residual = self.series.sorted_values().to_vec();
        self.basis
            .iter()
            .zip(coefficients)
            .for_each(|(column, weight)| subtract(&mut residual, weight, column));
        Ok(then(
            process,
            &borrowed(self.series.sorted_times(), &residual, self.series.sorted_errors())?,
        )?)
    }

    pub fn fitted_mean(&self, process: &GaussianProcess) -> Result<FittedMean, Error> {
        let regression = self.regress(process)?;
        let values =
            &self.to_natural * (&self.ordinary + DVector::from_vec(regression.coefficients));
        let covariance = &self.to_natural * regression.covariance * self.to_natural.transpose();
        let estimate = |name, i: usize| {
            Estimate::fitted(name, values[i], Some(covariance[(i, i)].sqrt()), false)
        };
        let (constant, slope, first) = match self.mean {
            Mean::Held(constant) => (Estimate::held("mean", constant), None, 0),
            Mean::Constant => (estimate("mean", 0), None, 1),
            Mean::Linear => (estimate("mean", 0), Some(estimate("slope", 1)), 2),
        };
        Ok(FittedMean {
            constant,
            slope,
            origin: self.origin,
            coefficients: (first..values.len()).map(|i| estimate("coefficient", i)).collect(),
        })
    }
}

/// A log-likelihood at its best mean, with the gradient in the order of the process's parameters.
pub(crate) trait Profile: Sync {
    fn evaluate(&self, process: &GaussianProcess) -> Result<(f64, Vec<f64>), Error>;
}

impl Profile for Vec<Prepared> {
    fn evaluate(&self, process: &GaussianProcess) -> Result<(f64, Vec<f64>), Error> {
        let of_one = |data: &Prepared| {
            data.with_best_mean(process, GaussianProcess::log_likelihood_and_gradient)
        };
        let parts: Result<Vec<_>, Error> = if let [only] = &self[..] {
            Ok(vec![of_one(only)?])
        } else {
            self.par_iter().map(of_one).collect()
        };
        let sum = |(total, slopes): (f64, Vec<f64>), (value, gradient): (f64, Vec<f64>)| {
            (total + value, slopes.iter().zip(gradient).map(|(a, b)| a + b).collect())
        };
        parts?.into_iter().reduce(sum).ok_or(Error::TooFewObservations { found: 0, needed: 1 })
    }
}

pub(crate) fn largest_magnitude(column: &[f64]) -> f64 {
    column.iter().fold(0.0, |largest, x| x.abs().max(largest))
}

fn pick(column: &[f64], rows: &[usize]) -> Vec<f64> {
    rows.iter().map(|&row| column[row]).collect()
}

fn borrowed<'a>(
    time: &'a [f64],
    value: &'a [f64],
    error: Option<&'a [f64]>,
) -> Result<Series<'a>, hida_filter::Error> {
    let series = Series::new(time, value)?;
    if let Some(error) = error { series.with_errors(error) } else { Ok(series) }
}

fn owned(time: &[f64], value: &[f64], error: Option<&[f64]>) -> Result<Series<'static>, Error> {
    Ok(borrowed(time, value, error)?.into_owned())
}

fn regressor(
    series: &Series,
    rows: &[usize],
    column: &[f64],
) -> Result<Vec<f64>, hida_filter::Error> {
    if column.len() != series.len() {
        return Err(hida_filter::Error::LengthMismatch {
            name: "regressor",
            found: column.len(),
            expected: series.len(),
        });
    }
    let entry = |index: usize| match column[index] {
        value if value.is_finite() => Ok(value),
        value => Err(hida_filter::Error::InvalidData {
            name: "regressor",
            index,
            value,
            expected: "finite",
        }),
    };
    rows.iter().map(|&row| entry(series.original_index(row))).collect()
}

fn subtract(target: &mut [f64], weight: f64, column: &[f64]) {
    target.iter_mut().zip(column).for_each(|(entry, x)| *entry -= weight * x);
}

/// Removes orthonormal columns from `target`, twice for full precision, and returns their coefficients.
fn project_out(basis: &[Vec<f64>], target: &mut [f64]) -> DVector<f64> {
    let mut coefficients = DVector::zeros(basis.len());
    for (index, column) in basis.iter().enumerate().cycle().take(2 * basis.len()) {
        let weight = column.iter().zip(&*target).map(|(x, y)| x * y).sum();
        subtract(target, weight, column);
        coefficients[index] += weight;
    }
    coefficients
}

/// Gram-Schmidt. Returns the inverse of the triangular factor, or the first dependent column.
fn orthonormalise(columns: &mut [Vec<f64>]) -> Result<DMatrix<f64>, usize> {
    let mut inverse = DMatrix::identity(columns.len(), columns.len());
    for index in 0..columns.len() {
        let (done, rest) = columns.split_at_mut(index);
        let (largest, column) = (largest_magnitude(&rest[0]), &mut rest[0]);
        column.iter_mut().for_each(|x| *x /= largest);
        let coefficients = project_out(done, column);
        let norm = column.iter().map(|x| x * x).sum::<f64>().sqrt();
        if norm.is_nan() || norm <= 1e-13 * (column.len() as f64).sqrt() {
            return Err(index);
        }
        column.iter_mut().for_each(|x| *x /= norm);
        let own =
            (inverse.column(index) / largest - inverse.columns(0, index) * coefficients) / norm;
        inverse.set_column(index, &own);
    }
    Ok(inverse)
}
