//! Predicting each row from other rows, which is how a model is checked.

use crate::engine::backward::Harvest;
use crate::error::Error;
use crate::posterior::{Pass, Posterior};
use crate::prediction::Prediction;
use crate::process::GaussianProcess;

/// The data count as those of the fit if they give its mean and covariance to this many deviations.
const SAME_FIT: f64 = 1e-3;

/// A row with less than this share of its precision left is needed to fit the mean at all.
const ESSENTIAL: f64 = 1e-9;

impl Posterior {
    /// For each row, the mean and variance of its value given all the other rows. The variance
    /// includes the row's noise. Costs about two likelihoods.
    ///
    /// If the mean was fitted to these data, each row is left out of that fit too. A row without which
    /// the mean could not be fitted then has an infinite variance.
    ///
    /// Under another likelihood the other rows keep their [sites](Self::sites). The result is on the scale of the
    /// values, and Student-t with at most 2 degrees of freedom has an infinite variance.
    ///
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data).
    pub fn leave_one_out(&self) -> Result<Prediction, Error> {
        match self.approximated {
            Some(_) => self.approximate_leave_one_out(),
            None => self.sites_left_out(),
        }
    }

    /// The same for the rows that the filter has, as if they were the data.
    pub(crate) fn sites_left_out(&self) -> Result<Prediction, Error> {
        self.series.check_all_regressors()?;
        let inputs = &self.series.inputs;
        let left_out = |pass: &Pass| {
            let GaussianProcess { backend, model, .. } = &self.process;
            let columns =
                pass.smoother.at_rows(*backend, model, &self.rows(pass), Harvest::LeaveOneOut);
            let columns = columns.map_err(|failure| self.series.explain(failure))?;
            Ok::<_, Error>(Prediction::observed(columns, &pass.mean, inputs))
        };
        let plain = left_out(&self.main)?;
        if self.modes.is_empty() {
            return plain.unsorted(&inputs.times).checked();
        }
        let mut found = plain.clone();
        for mode in &self.modes {
            found.widen(&left_out(mode)?.mean);
        }
        let mut essential = Vec::new();
        if self.holds_data_of_fit() {
            let values = self.series.sorted_values();
            for row in (0..values.len()).filter(|&row| !values[row].is_nan()) {
                // The share of the row's precision, (C⁻¹)ᵢᵢ, that fitting the mean leaves.
                let kept = 2.0 - found.variance[row] / plain.variance[row];
                if kept > ESSENTIAL {
                    found.mean[row] = values[row] - (values[row] - plain.mean[row]) / kept;
                    found.variance[row] = plain.variance[row] / kept;
                } else {
                    essential.push(inputs.times.index(row));
                }
            }
        }
        let mut found = found.unsorted(&inputs.times).checked()?;
        essential.into_iter().for_each(|index| found.variance[index] = f64::INFINITY);
        Ok(found)
    }

    /// For each row, the mean and variance of its value given the earlier rows. The variance includes
    /// the row's noise. Under the right model the errors of these predictions are independent. Rows with
    /// exposures count in the order in which these end.
    ///
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data); also limits, or a likelihood other than the Gaussian.
    pub fn one_step_ahead(&self) -> Result<Prediction, Error> {
        if self.approximated.is_some() {
            let reason = "one_step_ahead needs the Gaussian likelihood, and takes no limits; use leave_one_out or innovations";
            return Err(Error::Unsupported { reason });
        }
        self.series.check_all_regressors()?;
        let inputs = &self.series.inputs;
        let ahead = |pass: &Pass| {
            let columns =
                pass.smoother.columns(&self.process.model, &self.rows(pass), Harvest::Ahead);
            Prediction::observed(columns, &pass.mean, inputs)
        };
        let mut found = ahead(&self.main);
        self.modes.iter().for_each(|mode| found.widen(&ahead(mode).mean));
        found.unsorted(&inputs.times).checked()
    }

    /// Whether fitting the modes again would give zeros, each with unit variance.
    fn holds_data_of_fit(&self) -> bool {
        let column = |mode: &Pass| {
            let mut column = mode.mean.column(&self.series.inputs);
            self.series.inputs.divide_by_scales(&mut column);
            column.into()
        };
        let columns: Vec<_> = self.modes.iter().map(column).collect();
        self.process.regress_aligned(&self.series, &columns).is_ok_and(|again| {
            again.coefficients.iter().all(|shift| shift.abs() < SAME_FIT)
                && again.covariance.is_identity(SAME_FIT)
        })
    }
}
