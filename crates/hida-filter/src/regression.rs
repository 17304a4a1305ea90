use nalgebra::{DMatrix, DVector};

use crate::engine::rows::Rows;
use crate::engine::solve::{Keep, solve};
use crate::engine::summary::Totals;
use crate::error::{Error, check_length};
use crate::{GaussianProcess, Series};

/// A regressor that keeps less than this share of its square, beside the earlier ones, is rounding.
const COLLINEAR: f64 = 1e-13;

/// The best linear mean under a process's covariance: generalised least squares.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Regression {
    /// β = (XᵀC⁻¹X)⁻¹ XᵀC⁻¹ (y − mean).
    pub coefficients: Vec<f64>,
    /// Their covariance (XᵀC⁻¹X)⁻¹.
    pub covariance: DMatrix<f64>,
    /// The log-likelihood of y − Xβ.
    pub log_likelihood: f64,
}

impl GaussianProcess {
    /// Fits y = mean + Xβ + f + noise for β in closed form, in one pass. Each regressor is a column
    /// of X, in the order of the caller's rows. Centre regressors that have a large offset.
    ///
    /// # Errors
    /// A regressor of the wrong length, not finite beside an observed value, or a combination of the others.
    pub fn regress(&self, series: &Series, regressors: &[&[f64]]) -> Result<Regression, Error> {
        let mut sorted = Vec::new();
        for regressor in regressors {
            check_length("regressor", regressor.len(), series.len())?;
            let column = series.times.sort(regressor);
            if let Some(row) = column
                .iter()
                .zip(series.sorted_values())
                .position(|(x, y)| !x.is_finite() && !y.is_nan())
            {
                return Err(Error::InvalidData {
                    name: "regressor",
                    index: series.times.index(row),
                    value: column[row],
                    expected: "finite",
                });
            }
            sorted.push(column);
        }
        let columns: Vec<&[f64]> = sorted.iter().map(|column| &column[..]).collect();
        let rows = Rows { regressors: &columns, ..series.rows(self.mean) };
        let solution = solve(self.backend, &self.model, &rows, Keep::Totals)
            .map_err(|failure| series.explain(failure))?;
        Regression::from_totals(&solution.totals)
    }
}

impl Regression {
    pub(crate) fn from_totals(totals: &Totals) -> Result<Self, Error> {
        let k = totals.products.nrows() - 1;
        let normal = totals.products.view((1, 1), (k, k));
        let factor = |size: usize| {
            let factor = normal.view((0, 0), (size, size)).into_owned().cholesky()?;
            (0..size)
                .all(|i| factor.l_dirty()[(i, i)].powi(2) > COLLINEAR * normal[(i, i)])
                .then_some(factor)
        };
        let factor = factor(k).ok_or_else(|| Error::CollinearRegressor {
            index: (0..k).find(|&i| factor(i + 1).is_none()).unwrap_or(0),
        })?;
        let projections = DVector::from_fn(k, |i, _| totals.products[(i + 1, 0)]);
        let coefficients = factor.solve(&projections);
        let log_likelihood = totals.log_likelihood() + 0.5 * coefficients.dot(&projections);
        Ok(Self {
            coefficients: coefficients.as_slice().to_vec(),
            covariance: factor.inverse(),
            log_likelihood,
        })
    }
}
