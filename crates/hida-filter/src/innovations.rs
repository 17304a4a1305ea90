//! What each row adds to the earlier ones, under any likelihood.

use crate::engine::backward::Harvest;
use crate::engine::rows::Rows;
use crate::error::Error;
use crate::likelihood::density::Observed;
use crate::likelihood::kind::Likelihood;
use crate::likelihood::normal::NormalTail;
use crate::{Posterior, Prediction};

/// A site whose error is this many deviations of the process says nothing, and could not be subtracted again.
const VAGUE: f64 = 1e3;

impl Posterior {
    /// Each row's miss of its prediction from the earlier rows, in deviations; NaN for a missing row. Under the
    /// right model these have a mean of 0 and no correlation, so a pattern in them is one that the model misses.
    ///
    /// A limit counts with the miss that it leads one to expect, and Student-t shrinks that of an outlier. The
    /// earlier rows keep their [sites](Self::sites).
    ///
    /// # Errors
    /// As [`predict_at_data`](Self::predict_at_data).
    pub fn innovations(&self) -> Result<Vec<f64>, Error> {
        let (process, rows) = (self.process(), self.observed_rows()?);
        let likelihood = process.likelihood();
        let ahead = match self.approximated {
            None => self.one_step_ahead()?,
            Some(_) if likelihood.is_for_counts() => {
                process.of_values(&self.latent_ahead()?, &rows)
            }
            Some(_) => self.latent_ahead()?.with_noise_of(&rows),
        };
        let innovation = |(index, row): (usize, &Observed)| {
            let miss = row.value - ahead.mean[index];
            // A count that is certain has no variance.
            let miss = if miss == 0.0 { 0.0 } else { miss / ahead.variance[index].sqrt() };
            match likelihood {
                _ if !row.is_present() => f64::NAN,
                Likelihood::StudentT { degrees } => {
                    miss * (degrees + 1.0) / (degrees + miss * miss)
                }
                _ if row.side != 0.0 => row.side * NormalTail::at(-row.side * miss).slope,
                _ => miss,
            }
        };
        Ok(rows.iter().enumerate().map(innovation).collect())
    }

    /// Each row's latent value given the earlier sites, less those that are negative.
    fn latent_ahead(&self) -> Result<Prediction, Error> {
        self.series.check_all_regressors()?;
        let sites = self.rows(&self.main);
        let telling = 0.0..=VAGUE * self.process.kernel().variance().sqrt();
        let kept = |(&value, &error): (&f64, &f64)| match telling.contains(&error) {
            true => (value, error),
            false => (f64::NAN, 0.0),
        };
        let (value, error): (Vec<f64>, Vec<f64>) =
            sites.value.iter().zip(sites.error.unwrap_or_default()).map(kept).unzip();
        let rows = &Rows { value: &value, error: Some(&error), has_signs: false, ..sites };
        let smoother = self.process.filter(rows).map_err(|failure| self.series.explain(failure))?;
        let mut columns = smoother.columns(&self.process.model, rows, Harvest::Ahead);
        for (variance, error) in columns[1].iter_mut().zip(&error) {
            *variance = (*variance - error * error).max(0.0);
        }
        let inputs = &self.series.inputs;
        Prediction::observed(columns, &self.main.mean, inputs).unsorted(&inputs.times).checked()
    }
}
