use std::borrow::Cow;

use nalgebra::{DMatrix, DVector};

use crate::engine::inference::totals;
use crate::engine::rows::Rows;
use crate::engine::summary::Totals;
use crate::error::Error;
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
    /// A square L for which L Lᵀ is that covariance.
    pub covariance_factor: DMatrix<f64>,
    /// The log-likelihood of y − Xβ.
    pub log_likelihood: f64,
}

impl GaussianProcess {
    /// Fits y = mean + Xβ + f + noise for β in closed form, in one pass. Each regressor is a column
    /// of X, in the order of the caller's rows. Centre regressors that have a large offset.
    /// Under another likelihood β is found by iteration, from 0.
    ///
    /// # Errors
    /// A regressor of the wrong length, not finite beside an observed value, or a combination of the others.
    pub fn regress(&self, series: &Series, regressors: &[&[f64]]) -> Result<Regression, Error> {
        let series = &*self.align(series)?;
        let columns = series.regressors_of_process(regressors)?;
        match self.is_exact_for(series) {
            true => self.regress_aligned(series, &columns),
            false => self.approximate_regression(series, &columns),
        }
    }

    /// For an aligned series, and regressors in its order and in the units of the process.
    pub(crate) fn regress_aligned(
        &self,
        series: &Series,
        regressors: &[Cow<[f64]>],
    ) -> Result<Regression, Error> {
        let value = self.mean.for_filter(&series.inputs, series.sorted_values());
        let columns: Vec<&[f64]> = regressors.iter().map(AsRef::as_ref).collect();
        let rows = Rows { regressors: &columns, ..self.mean.rows(series, &value) };
        let found = totals(self.backend, &self.model, &rows);
        Regression::from_totals(&found.map_err(|failure| series.explain(failure))?)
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
        let mut covariance_factor = DMatrix::identity(k, k);
        factor.l_dirty().tr_solve_lower_triangular_mut(&mut covariance_factor);
        Ok(Self {
            covariance_factor,
            coefficients: coefficients.as_slice().to_vec(),
            covariance: factor.inverse(),
            log_likelihood,
        })
    }
}
