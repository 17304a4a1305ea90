//! Gaussian rows that say about the same as the real ones, near some posterior.

use hida_filter::{Likelihood, Posterior, Series};

use crate::Error;
use crate::tune::residuals::ordinary_deviation;

/// No stand-in has more than this many times the variance of the surest one, or of the process. Its value would
/// be so far out that it spoils a periodogram.
const MOST_VAGUE: f64 = 1e3;
/// Under Student-t, a row that is so many ordinary deviations out is all but left out.
const FAR_OUT: f64 = 4.0;
/// Its error is then at most this many times the noise.
const IGNORED: f64 = 10.0;

/// A value and an error for each row, in the caller's order.
#[derive(Clone, Debug, Default)]
pub(crate) struct StandIn {
    pub value: Vec<f64>,
    pub error: Vec<f64>,
    /// The part of each error's square that a dispersion made.
    pub dispersed: f64,
}

/// Whether one of the sorted rows says something.
pub(crate) fn is_present(series: &Series, row: usize) -> bool {
    !series.sorted_values()[row].is_nan()
        && series.sorted_size().is_none_or(|sizes| sizes[row] > 0.0)
}

impl StandIn {
    /// The posterior's series must be in order of time, with every row present.
    pub fn of(posterior: &Posterior) -> Result<Self, Error> {
        let (series, likelihood) = (posterior.series(), posterior.process().likelihood());
        let latent = posterior.predict_at_data()?;
        let mut value = series.sorted_values().to_vec();
        let mut error = series.sorted_errors().map_or(vec![0.0; value.len()], <[f64]>::to_vec);
        if let Likelihood::StudentT { .. } = likelihood {
            let residuals = posterior.residuals()?;
            let far = FAR_OUT * ordinary_deviation(residuals.iter().copied()).max(1.0);
            for row in (0..value.len()).filter(|&row| residuals[row].abs() > far) {
                let miss =
                    (value[row] - latent.mean[row]) * (IGNORED / residuals[row].abs()).min(1.0);
                (value[row], error[row]) = (latent.mean[row], error[row].hypot(miss));
            }
            return Ok(Self { value, error, dispersed: 0.0 });
        }

        let sites = posterior.sites();
        let has_site = |&row: &usize| {
            likelihood.is_for_counts()
                || series.sorted_censored().is_some_and(|sides| sides[row] != 0.0)
        };
        let surest = sites.variance.iter().copied().fold(f64::INFINITY, f64::min);
        let most = MOST_VAGUE
            * surest.max(if likelihood.is_for_counts() { 1.0 } else { latent_variance(&latent) });
        for row in (0..value.len()).filter(has_site) {
            // The slope stays as it is.
            let variance = sites.variance[row].min(most);
            value[row] = latent.mean[row]
                + (sites.mean[row] - latent.mean[row]) * variance / sites.variance[row];
            error[row] = variance.sqrt();
        }
        let dispersed = if let Likelihood::NegativeBinomial { dispersion } = likelihood {
            dispersion.recip()
        } else {
            0.0
        };
        Ok(Self { value, error, dispersed })
    }

    pub fn without_dispersion(&self) -> Self {
        let smaller =
            |error: &f64| (error * error - self.dispersed).max(0.01 * error * error).sqrt();
        Self {
            value: self.value.clone(),
            error: self.error.iter().map(smaller).collect(),
            dispersed: 0.0,
        }
    }

    /// At the times, and with the regressors, labels and exposures, of the `rows`.
    pub fn series(&self, rows: &Series) -> Result<Series<'static>, Error> {
        let mut series =
            Series::new(rows.sorted_times(), &self.value)?.counted_from(rows.origin())?;
        if self.error.iter().any(|&error| error > 0.0) {
            series = series.with_errors(&self.error)?;
        }
        series = rows.sorted_exposure().into_iter().try_fold(series, Series::with_exposure)?;
        series = rows.sorted_labels().into_iter().try_fold(series, Series::with_group)?;
        Ok(rows.sorted_regressors().try_fold(series, Series::with_regressor)?.into_owned())
    }
}

/// How much the latent values at the rows are expected to vary about their mean.
pub(crate) fn latent_variance(latent: &hida_filter::Prediction) -> f64 {
    let [mean, variance] =
        [&latent.mean, &latent.variance].map(|column| nalgebra::DVector::from_column_slice(column));
    mean.variance() + variance.mean()
}
