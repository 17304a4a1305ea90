//! The real likelihood of one series, at its best mean.

use std::cell::RefCell;

use hida_filter::{GaussianProcess, Regression, Series};
use nalgebra::DVector;
use rayon::prelude::*;

use crate::Error;
use crate::tune::data::Prepared;
use crate::tune::profile::{BestMean, summed};

pub(super) struct Actual<'a> {
    /// Its stand-ins, which have the form of the mean.
    prepared: &'a Prepared,
    /// The rows, with the mean that the iteration starts from as their one regressor.
    series: Series<'static>,
    /// That mean's coefficients in the basis.
    start: DVector<f64>,
}

impl<'a> Actual<'a> {
    /// `centred` is a model of the stand-ins.
    pub fn new(
        prepared: &'a Prepared,
        observed: &Series,
        centred: &GaussianProcess,
    ) -> Result<Self, Error> {
        let start = prepared.best_mean(centred)?.coefficients;
        let mean = prepared.mean_column(start.as_slice());
        let series = observed.clone().without_regressors().with_regressor(&mean)?.into_owned();
        Ok(Self { prepared, series, start })
    }

    /// The best mean under the priors that `believe` applies, with the log-likelihood there and its gradient.
    pub fn at_best(
        &self,
        process: &GaussianProcess,
        believe: impl Fn(Regression) -> Result<BestMean, Error>,
    ) -> Result<(BestMean, Vec<f64>), Error> {
        let latest = RefCell::new(None);
        let choose = |found: &Regression| {
            let mut whole = found.clone();
            whole.coefficients.iter_mut().zip(&self.start).for_each(|(own, start)| *own += start);
            let best = believe(whole).ok()?;
            let chosen = ((&best.coefficients - &self.start).as_slice().to_vec(), best.log_prior);
            latest.replace(Some(best));
            Some(chosen)
        };
        let basis: Vec<&[f64]> = self.prepared.basis.iter().map(Vec::as_slice).collect();
        let found = process.clone().with_coefficients(&[1.0])?.named_gradient_at_best(
            &self.series,
            &basis,
            choose,
        );
        let (log_likelihood, mut gradient) =
            found.map_err(|error| self.prepared.in_callers_order(error))?;
        gradient.remove(process.kernel().parameter_count());
        let best = latest.into_inner().expect("the coefficients were chosen");
        Ok((BestMean { log_likelihood, ..best }, gradient))
    }

    /// `process` around the best mean, with that mean's uncertainty.
    pub fn fitted(&self, process: &GaussianProcess) -> Result<GaussianProcess, Error> {
        let (best, _) = self.at_best(process, |found| self.prepared.under_priors(found))?;
        self.prepared.around_mean(process, best)
    }

    fn profile(&self, process: &GaussianProcess) -> Result<(f64, Vec<f64>), Error> {
        let (best, gradient) = self.at_best(process, |found| self.prepared.under_priors(found))?;
        Ok((best.log_likelihood + best.log_prior, gradient))
    }
}

/// As [`OfData`](crate::tune::profile::OfData).
pub(super) fn profile(
    data: &[Actual],
    process: &GaussianProcess,
) -> Result<(f64, Vec<f64>), Error> {
    match data {
        [only] => only.profile(process),
        _ => summed(data.par_iter().map(|one| one.profile(process)).collect()),
    }
}
