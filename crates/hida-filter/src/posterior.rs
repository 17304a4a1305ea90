use std::fmt;

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use crate::engine::backward::{Functional, Harvest};
use crate::engine::rows::Rows;
use crate::engine::sampler;
use crate::engine::smoother::Smoother;
use crate::error::{Error, check_results};
use crate::series::Times;
use crate::trend::MeanLine;
use crate::{GaussianProcess, Series, Signal};

/// Gaussian marginals, in the order asked for. Variances are never negative.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The means.
    pub mean: Vec<f64>,
    /// The variances.
    pub variance: Vec<f64>,
}

impl Prediction {
    /// `columns` are centred means and variances at the sorted `times`.
    pub(crate) fn from_columns(
        mut columns: Vec<Vec<f64>>,
        times: &Times,
        mean: MeanLine,
    ) -> Result<Self, Error> {
        let variance = times.unsort(columns.remove(1));
        let mean = times.unsort(mean.added(&times.sorted, columns.remove(0)));
        check_results(&mean)?;
        check_results(&variance)?;
        Ok(Self { mean, variance })
    }
}

/// The distribution of the state at one time, in the process's [`Basis`](crate::Basis).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StateEstimate {
    /// The mean, without the process's constant mean.
    pub mean: DVector<f64>,
    /// The covariance, which may be indefinite if the kernel has sine parts or negative terms.
    pub covariance: DMatrix<f64>,
}

/// A process conditioned on a series, from [`GaussianProcess::condition`].
///
/// ```
/// use hida_filter::{GaussianProcess, Kernel, Series};
///
/// let kernel = Kernel::matern(2, 1.0, 50.0)? + Kernel::hida_matern(1, 1.0, 90.0, 12.0)?;
/// let time: Vec<f64> = (0..100).map(f64::from).collect();
/// let value: Vec<f64> = time.iter().map(|t| 0.02 * t + (t * std::f64::consts::TAU / 12.0).sin()).collect();
/// let posterior = GaussianProcess::new(kernel, 1e-4)?.condition(&Series::new(&time, &value)?)?;
///
/// let slope_of_trend = posterior.component([0])?.derivative(1)?.predict(&[50.0])?;
/// assert!((slope_of_trend.mean[0] - 0.02).abs() < 1e-3);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone)]
pub struct Posterior {
    process: GaussianProcess,
    series: Series<'static>,
    smoother: Smoother,
    /// The last time of any earlier partition.
    pub(crate) before: f64,
}

impl Posterior {
    pub(crate) fn new(
        process: GaussianProcess,
        series: Series<'static>,
        smoother: Smoother,
    ) -> Self {
        Self { process, series, smoother, before: f64::NEG_INFINITY }
    }

    /// The process that was conditioned.
    pub fn process(&self) -> &GaussianProcess {
        &self.process
    }

    /// The data that it was conditioned on.
    pub fn series(&self) -> &Series<'static> {
        &self.series
    }

    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        self.smoother.totals.log_likelihood()
    }

    /// The mean and variance of the noise-free process at `times`, which may be in any order.
    ///
    /// The first call makes one backward pass over the data. After that a call filters only the 64
    /// or so rows around each time asked for.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.marginals(None, self.process.mean, Some(times))
    }

    /// The mean and variance of the noise-free process at each row of the data, missing ones included.
    /// Costs about two likelihoods.
    ///
    /// # Errors
    /// [`Error::Overflow`].
    pub fn predict_at_data(&self) -> Result<Prediction, Error> {
        self.marginals(None, self.process.mean, None)
    }

    /// The sum of the given terms of the kernel, without the mean.
    ///
    /// # Errors
    /// An index out of range, or a choice that splits terms which are only valid together, such as
    /// the two of an overdamped oscillator.
    pub fn component(&self, terms: impl IntoIterator<Item = usize>) -> Result<Signal<'_>, Error> {
        Signal::component(self, terms.into_iter().collect())
    }

    /// Derivative `n` of the process, in value / timeⁿ.
    ///
    /// # Errors
    /// [`Error::NotDifferentiable`] above the kernel's [smoothness](crate::Kernel::smoothness).
    pub fn derivative(&self, n: usize) -> Result<Signal<'_>, Error> {
        Signal::whole(self).derivative(n)
    }

    /// For each row, the mean and variance of its value given all the other rows. The variance
    /// includes the row's noise. Costs about two likelihoods.
    ///
    /// # Errors
    /// [`Error::Overflow`].
    pub fn leave_one_out(&self) -> Result<Prediction, Error> {
        let columns =
            self.smoother.at_rows(&self.process.model, &self.rows(), Harvest::LeaveOneOut);
        Prediction::from_columns(columns, &self.series.times, self.process.mean)
    }

    /// `draws` joint draws of the noise-free process at `times`. Each costs a pass over the data.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn sample<R: Rng + ?Sized>(
        &self,
        times: &[f64],
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let (times, process) = (Times::new(times)?, self.process.in_cascade_basis());
        let paths = sampler::draw_posterior(
            process.backend,
            &process.model,
            &self.rows(),
            &Rows::new(&times.sorted, &[]),
            draws,
            rng,
        );
        let paths = paths.map_err(|failure| self.series.explain(failure))?;
        Ok(paths
            .into_iter()
            .map(|path| times.unsort(process.mean.added(&times.sorted, path)))
            .collect())
    }

    /// The Kalman filter's state at each row: given that row and the earlier ones. Needs O(n d²) memory.
    pub fn filtered_states(&self) -> Vec<StateEstimate> {
        self.states(|filtered, _| filtered)
    }

    /// The Rauch-Tung-Striebel smoother's state at each row: given all rows. Needs O(n d²) memory.
    pub fn smoothed_states(&self) -> Vec<StateEstimate> {
        self.states(|StateEstimate { mean, covariance }, adjoint| StateEstimate {
            mean: mean + &covariance * adjoint.mean,
            covariance: &covariance - &covariance * adjoint.covariance * &covariance,
        })
    }

    fn states(
        &self,
        combine: impl Fn(StateEstimate, StateEstimate) -> StateEstimate,
    ) -> Vec<StateEstimate> {
        let d = self.process.model.size;
        let columns = self.smoother.at_rows(&self.process.model, &self.rows(), Harvest::States);
        let read = |row: usize, first: usize| StateEstimate {
            mean: DVector::from_fn(d, |i, _| columns[first + i][row]),
            covariance: DMatrix::from_fn(d, d, |i, j| columns[first + d + i * d + j][row]),
        };
        self.series.times.unsort(
            (0..self.series.len()).map(|row| combine(read(row, 0), read(row, d + d * d))).collect(),
        )
    }

    pub(crate) fn marginals(
        &self,
        of: Option<&Functional>,
        mean: MeanLine,
        times: Option<&[f64]>,
    ) -> Result<Prediction, Error> {
        let (model, harvest) = (&self.process.model, Harvest::Marginal(of));
        let Some(times) = times else {
            let columns = self.smoother.at_rows(model, &self.rows(), harvest);
            return Prediction::from_columns(columns, &self.series.times, mean);
        };
        let times = Times::new(times)?;
        let columns = self.smoother.at_queries(
            self.process.backend,
            model,
            &self.rows(),
            &Rows::new(&times.sorted, &[]),
            harvest,
        );
        Prediction::from_columns(columns, &times, mean)
    }

    fn rows(&self) -> Rows<'_> {
        Rows { before: self.before, ..self.series.rows(self.process.mean) }
    }
}

impl fmt::Debug for Posterior {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Posterior")
            .field("process", &self.process)
            .field("rows", &self.series.len())
            .finish_non_exhaustive()
    }
}
