//! A posterior on the scale of the data.

use crate::error::{Error, check_results};
use crate::likelihood::density::Observed;
use crate::likelihood::kind::Likelihood;
use crate::likelihood::normal::normal_reach;
use crate::likelihood::with_density;
use crate::sites::predictive::log_densities;
use crate::{GaussianProcess, Posterior, Prediction, Series};

/// The rate for each unit of size, the probability of a success, or the noise-free value, with a band for it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expected {
    /// Its posterior mean.
    pub mean: Vec<f64>,
    /// The lower end of its central band.
    pub lower: Vec<f64>,
    /// The upper end.
    pub upper: Vec<f64>,
}

impl Posterior {
    /// The [response](Likelihood::response) at `times`, with the band that holds it with the probability `level`.
    ///
    /// # Errors
    /// A time that is not finite, a level outside (0, 1), or a rate that overflows.
    pub fn expected(&self, times: &[f64], level: f64) -> Result<Expected, Error> {
        self.process().expected_from(&self.predict(times)?, level)
    }

    /// The logarithm of the predictive density, or probability, of each new row by itself. It is NaN for a missing
    /// one. These rows have the columns that the model's data would.
    ///
    /// # Errors
    /// As [`GaussianProcess::log_likelihood`].
    pub fn log_predictive_density(&self, series: &Series) -> Result<Vec<f64>, Error> {
        let process = self.process();
        process.check_noise(&*process.align(series)?)?;
        series.check_all_regressors()?;
        process.log_densities(&self.predict_at(&series.inputs)?, &process.rows_with_noise(series)?)
    }
}

impl GaussianProcess {
    /// As [`Posterior::expected`], from any prediction of the latent f.
    ///
    /// # Errors
    /// A level outside (0, 1), or a rate that overflows.
    pub fn expected_from(&self, latent: &Prediction, level: f64) -> Result<Expected, Error> {
        if !(level > 0.0 && level < 1.0) {
            return Err(Error::InvalidParameter {
                name: "level",
                value: level,
                expected: "between 0 and 1",
            });
        }
        let marginals = || latent.mean.iter().zip(&latent.variance);
        let end = |reach: f64| -> Vec<f64> {
            marginals()
                .map(|(mean, variance)| self.likelihood().response(mean + reach * variance.sqrt()))
                .collect()
        };
        let (lower, upper) = (end(-normal_reach(level)), end(normal_reach(level)));
        let mean = self.response_moment(latent, 1.0);
        [&mean, &lower, &upper].into_iter().try_for_each(|column| check_results(column))?;
        Ok(Expected { mean, lower, upper })
    }

    /// The mean of the response's first or, for counts, second `power`.
    fn response_moment(&self, latent: &Prediction, power: f64) -> Vec<f64> {
        let marginals = latent.mean.iter().zip(&latent.variance);
        match self.likelihood() {
            Likelihood::Gaussian | Likelihood::StudentT { .. } => latent.mean.clone(),
            Likelihood::Poisson | Likelihood::NegativeBinomial { .. } => marginals
                .map(|(mean, variance)| (power * (mean + 0.5 * power * variance)).exp())
                .collect(),
            binomial @ Likelihood::Binomial { .. } => {
                let successes =
                    |_| Some(Observed { value: power, size: power, side: 0.0, noise: 0.0 });
                let found = with_density!(binomial, own => log_densities(self.backend, own, latent, &successes));
                found.into_iter().map(|log| log.exp().min(1.0)).collect()
            }
        }
    }

    /// Each row with its whole noise, in the caller's order, whether it is missing or not.
    pub(crate) fn rows_with_noise(&self, series: &Series) -> Result<Vec<Observed>, Error> {
        let noise = self.aligner().noise(&series.inputs)?;
        let entry = |column: Option<&[f64]>, row: usize, usual: f64| {
            column.map(|column| column[row]).filter(|entry| entry.is_finite()).unwrap_or(usual)
        };
        let row = |row: usize| Observed {
            value: series.sorted_values()[row],
            // Beside a missing value it may be a marker.
            size: Some(entry(series.sorted_size(), row, 1.0))
                .filter(|&size| size >= 0.0)
                .unwrap_or(1.0),
            side: entry(series.sorted_censored(), row, 0.0),
            noise: noise[row] + entry(series.sorted_errors(), row, 0.0).powi(2),
        };
        Ok(series.inputs.times.unsort((0..series.len()).map(row).collect()))
    }

    pub(crate) fn log_densities(
        &self,
        latent: &Prediction,
        rows: &[Observed],
    ) -> Result<Vec<f64>, Error> {
        let observed = |row: usize| Some(rows[row]).filter(|own| own.is_present());
        let mut found = with_density!(self.likelihood(), own => log_densities(self.backend, own, latent, &observed));
        for (index, (density, row)) in found.iter_mut().zip(rows).enumerate() {
            if row.is_present() && density.is_nan() {
                return Err(Error::Overflow { index, value: row.value });
            } else if row.value == 0.0 && row.size == 0.0 {
                *density = 0.0;
            }
        }
        Ok(found)
    }

    /// The means and the variances of the rows' values. Student-t may have no finite variance.
    pub(crate) fn of_values(&self, latent: &Prediction, rows: &[Observed]) -> Prediction {
        let mut mean = self.response_moment(latent, 1.0);
        let mut variance = latent.variance.clone();
        if !self.likelihood().is_for_counts() {
            let factor = self.likelihood().variance_over_noise();
            variance
                .iter_mut()
                .zip(rows)
                .for_each(|(variance, row)| *variance += factor * row.noise);
            return Prediction { mean, variance };
        }
        let squares = self.response_moment(latent, 2.0);
        for (index, &Observed { size, .. }) in rows.iter().enumerate() {
            let (rate, square) = (mean[index], squares[index]);
            let (of_rate, given_rate) = match self.likelihood() {
                Likelihood::Binomial { .. } => ((square - rate * rate).max(0.0), rate - square),
                Likelihood::NegativeBinomial { dispersion } => {
                    (rate * rate * variance[index].exp_m1(), rate + size * square / dispersion)
                }
                _ => (rate * rate * variance[index].exp_m1(), rate),
            };
            (mean[index], variance[index]) = (size * rate, size * (given_rate + size * of_rate));
        }
        Prediction { mean, variance }
    }
}
