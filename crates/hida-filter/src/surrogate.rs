//! A model that is not Gaussian, as the Gaussian one that its [sites](crate::sites) make.

use std::borrow::Cow;

use crate::error::Error;
use crate::likelihood::density::Density;
use crate::likelihood::kind::Likelihood;
use crate::likelihood::with_density;
use crate::regression::Regression;
use crate::sites::iteration::{Settled, Unsettled, settle};
use crate::sites::smoothing::{Choose, Fault, Ground, Regressors, Smoothed};
use crate::sites::table::{Placed, Table};
use crate::{GaussianProcess, Series};

/// How far one pass may move a logarithm of a rate, or of odds, through the regressors.
const STRIDE: f64 = 3.0;

/// What is wanted of the sites beside themselves.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wanted<'a> {
    /// Aligned and in the units of the process, with what chooses their coefficients.
    pub regressors: Option<(&'a [Cow<'a, [f64]>], &'a Choose<'a>)>,
    pub for_gradient: bool,
}

pub(crate) struct Surrogate {
    /// Gaussian, and without noise.
    pub process: GaussianProcess,
    pub settled: Settled,
    pub has_signs: bool,
}

impl GaussianProcess {
    /// Whether the plain filter gives the answer.
    pub(crate) fn is_exact_for(&self, series: &Series) -> bool {
        self.likelihood().is_exact_for(series)
    }

    /// The series must be [aligned](crate::align).
    pub(crate) fn surrogate(&self, series: &Series, wanted: Wanted) -> Result<Surrogate, Error> {
        with_density!(self.likelihood(), density => self.surrogate_of(density, series, wanted))
    }

    pub(crate) fn approximate_log_likelihood(&self, series: &Series) -> Result<f64, Error> {
        Ok(self.surrogate(series, Wanted::default())?.settled.log_likelihood)
    }

    pub(crate) fn approximate_regression(
        &self,
        series: &Series,
        columns: &[Cow<[f64]>],
    ) -> Result<Regression, Error> {
        let best = |found: &Regression| Some((found.coefficients.clone(), 0.0));
        let wanted = Wanted { regressors: Some((columns, &best)), for_gradient: true };
        let Settled { smoothed, log_likelihood, .. } = self.surrogate(series, wanted)?.settled;
        let regression = smoothed.fitted.expect("there are regressors").regression;
        Ok(Regression { log_likelihood, ..regression })
    }

    fn surrogate_of<D: Density>(
        &self,
        density: D,
        series: &Series,
        wanted: Wanted,
    ) -> Result<Surrogate, Error> {
        self.check_noise(series)?;
        let table = Table::new(density, series.len(), |row| {
            let observed = series.observed(row, self.aligned_noise(series, row))?;
            Some(Placed {
                observed,
                mean: self.mean.at(&series.inputs, row),
                scale: series.inputs.scale(row),
            })
        });
        let process = self
            .clone()
            .with_likelihood(Likelihood::Gaussian)?
            .with_kernel_and_noise(self.kernel().clone(), 0.0)?;
        let columns: Vec<&[f64]> =
            wanted.regressors.iter().flat_map(|own| own.0).map(AsRef::as_ref).collect();
        let stride = if self.likelihood().is_for_counts() { STRIDE } else { f64::INFINITY };
        let has_signs = !D::IS_LOG_CONCAVE;
        let ground = Ground {
            backend: self.backend,
            model: &process.model,
            time: series.sorted_times(),
            exposure: series.sorted_exposure(),
            has_signs,
            regressors: wanted.regressors.map(|(_, choose)| Regressors {
                columns: &columns,
                choose,
                stride,
            }),
        };
        let settled =
            settle(ground, &table, wanted.for_gradient).map_err(|unsettled| match unsettled {
                Unsettled::Start(Fault::Filter(failure)) => series.explain(failure),
                Unsettled::Start(Fault::Other(error)) => error,
                Unsettled::Start(Fault::Improper) => {
                    Error::NotConverged { passes: 0, change: f64::INFINITY }
                }
                Unsettled::Moving { passes, change } => Error::NotConverged { passes, change },
            })?;
        Ok(Surrogate { process, settled, has_signs })
    }

    /// The variance of an aligned row's whole noise, in its own units.
    pub(crate) fn aligned_noise(&self, series: &Series, row: usize) -> f64 {
        let error =
            series.sorted_errors().map_or(0.0, |errors| errors[row] * series.inputs.scale(row));
        error * error + if self.groups().is_empty() { self.noise_variance() } else { 0.0 }
    }

    /// A density without width cannot be integrated.
    pub(crate) fn check_noise(&self, series: &Series) -> Result<(), Error> {
        if self.likelihood().is_for_counts() {
            return Ok(());
        }
        let is_sharp = |&row: &usize| {
            series.observed(row, self.aligned_noise(series, row)).is_some_and(|own| {
                own.noise < f64::MIN_POSITIVE
                    && (own.side != 0.0 || self.likelihood() != Likelihood::Gaussian)
            })
        };
        match (0..series.len()).filter(is_sharp).map(|row| series.original_index(row)).min() {
            Some(index) => Err(Error::InvalidData {
                name: "noise_variance + error²",
                index,
                value: 0.0,
                expected: "positive for a limit or under Student-t",
            }),
            None => Ok(()),
        }
    }
}

impl Surrogate {
    /// The sites as the values and errors of the aligned `series`.
    pub fn series<'a>(&self, series: &'a Series) -> Series<'a> {
        let Smoothed { sites, .. } = &self.settled.smoothed;
        let mut value = sites.value.clone();
        self.process.mean.observe(&series.inputs, &mut value);
        series.of_sites(value, sites.error.clone(), self.has_signs)
    }
}
