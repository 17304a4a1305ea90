//! Predicting each row from other rows, which is how a model is checked.

use crate::engine::backward::Harvest;
use crate::error::Error;
use crate::posterior::{Pass, Posterior};
use crate::prediction::Prediction;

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
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data).
    pub fn leave_one_out(&self) -> Result<Prediction, Error> {
        self.series.check_all_regressors()?;
        let inputs = &self.series.inputs;
        let left_out = |pass: &Pass| {
            let columns =
                pass.smoother.at_rows(&self.process.model, &self.rows(pass), Harvest::LeaveOneOut);
            Prediction::observed(columns, &pass.mean, inputs)
        };
        let plain = left_out(&self.main);
        if self.modes.is_empty() {
            return plain.unsorted(&inputs.times).checked();
        }
        let mut found = plain.clone();
        self.modes.iter().for_each(|mode| found.widen(&left_out(mode).mean));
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
    /// the row's noise. Under the right model the errors of these predictions are independent.
    ///
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data).
    pub fn one_step_ahead(&self) -> Result<Prediction, Error> {
        self.series.check_all_regressors()?;
        let inputs = &self.series.inputs;
        let ahead = |pass: &Pass| {
            let columns = pass.smoother.ahead(&self.process.model, &self.rows(pass));
            Prediction::observed(columns, &pass.mean, inputs)
        };
        let mut found = ahead(&self.main);
        self.modes.iter().for_each(|mode| found.widen(&ahead(mode).mean));
        found.unsorted(&inputs.times).checked()
    }

    /// Whether fitting the modes again would give zeros, each with unit variance.
    fn holds_data_of_fit(&self) -> bool {
        let columns = self.modes.iter().map(|mode| mode.mean.column(&self.series.inputs).into());
        self.process.regress_aligned(&self.series, columns.collect()).is_ok_and(|again| {
            again.coefficients.iter().all(|shift| shift.abs() < SAME_FIT)
                && again.covariance.is_identity(SAME_FIT)
        })
    }
}
