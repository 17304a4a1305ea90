//! Each row against the posterior, under any likelihood.

use crate::error::Error;
use crate::likelihood::density::Observed;
use crate::likelihood::kind::Likelihood;
use crate::{Posterior, Prediction};

/// A site with less than this share of its marginal's precision is too vague to be subtracted as noise.
const SLIGHT: f64 = 1e-3;

impl Prediction {
    pub(crate) fn with_noise_of(mut self, rows: &[Observed]) -> Self {
        self.variance.iter_mut().zip(rows).for_each(|(variance, row)| *variance += row.noise);
        self
    }
}

impl Posterior {
    /// The Gaussian observations that stand in for the rows, and give the same posterior: each one's value and
    /// noise variance. A row that says little has a huge variance, and an outlier under Student-t a negative
    /// one. Both are NaN for a missing row.
    pub fn sites(&self) -> Prediction {
        let (series, value) = (&self.series, self.series.sorted_values());
        let variance = |row: usize| {
            let is_negative = series.sorted_errors().is_some_and(|errors| errors[row] < 0.0);
            let size = self.process.aligned_noise(series, row);
            if value[row].is_nan() {
                f64::NAN
            } else if is_negative {
                -size
            } else {
                size
            }
        };
        let variance = (0..series.len()).map(variance).collect();
        Prediction { mean: value.to_vec(), variance }.unsorted(&series.inputs.times)
    }

    /// For each row, the logarithm of its density or probability given all the others; NaN if it is missing.
    /// The sum compares models, so long as all or none of them are for counts.
    ///
    /// # Errors
    /// As [`leave_one_out`](Self::leave_one_out).
    pub fn leave_one_out_log_density(&self) -> Result<Vec<f64>, Error> {
        self.process().log_densities(&self.latent_left_out()?, &self.observed_rows()?)
    }

    /// By how many standard deviations each value misses its [prediction](Self::leave_one_out) from the others.
    /// Under Student-t the noise counts with its scale. NaN for a missing row or a limit.
    ///
    /// # Errors
    /// As [`leave_one_out`](Self::leave_one_out).
    pub fn residuals(&self) -> Result<Vec<f64>, Error> {
        let rows = self.observed_rows()?;
        let left_out = match self.process().likelihood() {
            Likelihood::StudentT { .. } => self.latent_left_out()?.with_noise_of(&rows),
            _ => self.leave_one_out()?,
        };
        let residual = |(index, row): (usize, &Observed)| match row.is_present() && row.side == 0.0
        {
            true => (row.value - left_out.mean[index]) / left_out.variance[index].sqrt(),
            false => f64::NAN,
        };
        Ok(rows.iter().enumerate().map(residual).collect())
    }

    /// How much each row counts, from 1 down to 0. Under Student-t that is ν / (ν + z²), where z² is the row's mean
    /// squared residual in units of its scale, and otherwise it is 1. NaN for a missing row.
    ///
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data).
    pub fn weights(&self) -> Result<Vec<f64>, Error> {
        let latent = self.predict_at_data()?;
        let weight = |(index, row): (usize, &Observed)| match self.process().likelihood() {
            _ if !row.is_present() => f64::NAN,
            Likelihood::StudentT { degrees } => {
                let square = (row.value - latent.mean[index]).powi(2) + latent.variance[index];
                degrees / (degrees + square / row.noise)
            }
            _ => 1.0,
        };
        Ok(self.observed_rows()?.iter().enumerate().map(weight).collect())
    }

    /// [`leave_one_out`](Self::leave_one_out) where the rows are not their own sites.
    pub(crate) fn approximate_leave_one_out(&self) -> Result<Prediction, Error> {
        Ok(self.process().of_values(&self.latent_left_out()?, &self.observed_rows()?))
    }

    pub(crate) fn observed_rows(&self) -> Result<Vec<Observed>, Error> {
        self.process().rows_with_noise(self.series())
    }

    /// Each row's latent value given the other rows' sites.
    fn latent_left_out(&self) -> Result<Prediction, Error> {
        let (sites, marginal) = (self.sites(), self.predict_at_data()?);
        let mut found = self.sites_left_out()?;
        let prior_variance = self.process.kernel().variance();
        for index in 0..found.mean.len() {
            let (mean, variance) = (marginal.mean[index], marginal.variance[index]);
            let (value, noise) = (sites.mean[index], sites.variance[index]);
            let share = variance / noise;
            let cavity = found.variance[index] - noise;
            (found.mean[index], found.variance[index]) = if value.is_nan() {
                (mean, variance)
            } else if share.abs() < SLIGHT {
                (mean - (value - mean) * share / (1.0 - share), variance / (1.0 - share))
            } else if cavity < 0.0 && self.series.has_signs {
                // Without this row, the negative sites nearby would outweigh the prior.
                (mean - (value - mean) / noise * prior_variance, prior_variance)
            } else {
                (found.mean[index], cavity.max(0.0))
            };
        }
        Ok(found)
    }
}
