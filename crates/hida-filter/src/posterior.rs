use std::borrow::Cow;
use std::fmt;

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use crate::engine::backward::{Functional, Harvest};
use crate::engine::inference::Inference;
use crate::engine::rows::Failure;
use crate::engine::rows::Rows;
use crate::engine::signed;
use crate::engine::smoother::States;
use crate::error::Error;
use crate::mean::{MeanFunction, add_to_draws, zeros_like};
use crate::surrogate::Wanted;
use crate::{GaussianProcess, Inputs, Prediction, Series};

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
    /// A Gaussian one. If the model is not, it has no noise of its own.
    pub(crate) process: GaussianProcess,
    /// The data, [aligned](crate::align), or else their [sites](crate::sites).
    pub(crate) series: Series<'static>,
    /// The data as they were given, if that differs.
    given: Option<Series<'static>>,
    /// Set if the series holds sites.
    pub(crate) approximated: Option<Approximated>,
    pub(crate) main: Pass,
    /// One for each mode of the mean's [uncertainty](crate::mean::Uncertainty).
    pub(crate) modes: Vec<Pass>,
    /// The last time of any earlier partition.
    before: f64,
}

#[derive(Clone)]
pub(crate) struct Approximated {
    process: GaussianProcess,
    log_likelihood: f64,
}

/// Some values at the series' rows, filtered around some mean.
#[derive(Clone)]
pub(crate) struct Pass {
    pub mean: MeanFunction,
    /// The values as the filter takes them, unless they are the series' own.
    value: Option<Vec<f64>>,
    pub smoother: Inference,
}

impl GaussianProcess {
    /// The posterior given the series. It keeps a copy of the data and a checkpoint of O(d²) numbers
    /// for every 64 or more rows. Costs about one likelihood.
    ///
    /// The mean keeps its values. Each of them that was fitted costs as much again, here and in each
    /// prediction, since its uncertainty is followed through the data.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, series: &Series) -> Result<Posterior, Error> {
        let aligned = &*self.align(series)?;
        let under = |process: &Self, aligned: &Series| {
            Posterior::new(process, series, aligned, f64::NEG_INFINITY, |_, rows| {
                Inference::for_posterior(process.backend, &process.model, rows)
            })
        };
        if self.is_exact_for(series) {
            return under(self, aligned);
        }
        let surrogate = self.surrogate(aligned, Wanted::default())?;
        let log_likelihood = surrogate.settled.log_likelihood;
        let mut posterior = under(&surrogate.process, &surrogate.series(aligned))?;
        posterior.given.get_or_insert_with(|| series.copied());
        posterior.approximated = Some(Approximated { process: self.clone(), log_likelihood });
        Ok(posterior)
    }
}

impl Posterior {
    /// `series` is what the filter takes for the `given` one. `filter` is told which pass it runs: 0 for the data, and from 1 for the modes.
    pub(crate) fn new(
        process: &GaussianProcess,
        given: &Series,
        series: &Series,
        before: f64,
        filter: impl Fn(usize, &Rows) -> Result<Inference, Failure>,
    ) -> Result<Self, Error> {
        let pass = |index: usize, mean: MeanFunction, value: Cow<[f64]>| {
            let rows = Rows { before, ..mean.rows(series, &value) };
            let smoother = filter(index, &rows).map_err(|failure| series.explain(failure))?;
            let value = matches!(value, Cow::Owned(_)).then(|| value.into_owned());
            Ok::<_, Error>(Pass { mean, value, smoother })
        };
        let value = process.mean.for_filter(&series.inputs, series.sorted_values());
        let main = pass(0, process.mean.clone(), value)?;
        let mut modes = Vec::new();
        for (index, mode) in (1..).zip(process.mean_modes()) {
            let zeros = zeros_like(series.sorted_values());
            let value = mode.for_filter(&series.inputs, &zeros).into_owned();
            let mode = pass(index, mode, value.into())?;
            modes.push(Pass { smoother: mode.smoother.for_means(), ..mode });
        }
        let given = given.sorted_labels().map(|_| given.copied());
        Ok(Self {
            process: process.clone(),
            series: series.copied(),
            given,
            approximated: None,
            main,
            modes,
            before,
        })
    }

    /// The process that was conditioned.
    pub fn process(&self) -> &GaussianProcess {
        self.approximated.as_ref().map_or(&self.process, |own| &own.process)
    }

    /// The data that it was conditioned on.
    pub fn series(&self) -> &Series<'static> {
        self.given.as_ref().unwrap_or(&self.series)
    }

    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        let exact = || self.main.smoother.totals().log_likelihood();
        self.approximated.as_ref().map_or_else(exact, |own| own.log_likelihood)
    }

    /// The mean and variance of the noise-free process at `times`, which may be in any order.
    /// For counts that is the latent f; see also [`expected`](Self::expected).
    ///
    /// The first call makes one backward pass over the data. After that a call filters only the 64
    /// or so rows around each time asked for. Just before very precise data begin or resume, some
    /// of those run again in twice the precision.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.predict_at(&Inputs::new(times)?)
    }

    /// As [`predict`](Self::predict), at times with further columns. Where they or the data have exposures,
    /// each call is a pass over all the data, and one more for each eight windows that overlap.
    ///
    /// # Errors
    /// [`Error::RegressorCount`].
    pub fn predict_at(&self, inputs: &Inputs) -> Result<Prediction, Error> {
        self.marginals(None, MeanFunction::clone, Some(inputs))
    }

    /// The mean and variance of the noise-free process at each row of the data, missing ones included, and
    /// over its exposure.
    /// Costs about two likelihoods.
    ///
    /// # Errors
    /// [`Error::Overflow`], or a regressor that is missing in some row.
    pub fn predict_at_data(&self) -> Result<Prediction, Error> {
        self.marginals(None, MeanFunction::clone, None)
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
        self.sample_at(&Inputs::new(times)?, draws, rng)
    }

    /// As [`sample`](Self::sample), at times with further columns.
    ///
    /// # Errors
    /// [`Error::RegressorCount`].
    pub fn sample_at<R: Rng + ?Sized>(
        &self,
        inputs: &Inputs,
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<Vec<f64>>, Error> {
        self.main.mean.check(inputs)?;
        let inputs = &*self.process().align_inputs(inputs)?;
        let process = self.process.in_cascade_basis();
        let times = inputs.times_from(self.series.origin());
        let (rows, queries) = (self.rows(&self.main), inputs.queries(&times));
        let mut paths = signed::draw(process.backend, &process.model, &rows, &queries, draws, rng)
            .map_err(|failure| self.series.explain(failure))?;
        paths.iter_mut().for_each(|path| self.main.mean.observe(inputs, path));
        for mode in &self.modes {
            let effect = self.smoothed(mode, None, &mode.mean, Some(inputs))?.mean;
            add_to_draws(paths.iter_mut().map(Vec::as_mut_slice), &effect, rng);
        }
        Ok(paths.into_iter().map(|path| inputs.times.unsort(path)).collect())
    }

    /// The Kalman filter's state at each row: given that row and the earlier ones. Needs O(n d²) memory.
    /// Under another likelihood the rows are their [sites](Self::sites), which all the data have shaped.
    /// A row with an exposure is at the end of that, here and in [`smoothed_states`](Self::smoothed_states).
    pub fn filtered_states(&self) -> Vec<StateEstimate> {
        self.states(|states| states.filtered)
    }

    /// The Rauch-Tung-Striebel smoother's state at each row: given all rows. Needs O(n d²) memory.
    pub fn smoothed_states(&self) -> Vec<StateEstimate> {
        self.states(|states| states.smoothed)
    }

    fn states(&self, choose: impl Fn(States) -> Vec<Vec<f64>>) -> Vec<StateEstimate> {
        let d = self.process.model.size;
        let of_pass = |pass: &Pass| {
            let columns = choose(pass.smoother.states(&self.process.model, &self.rows(pass)));
            let (mean, covariance) = columns.split_at(d);
            let state = |row: usize| StateEstimate {
                mean: DVector::from_fn(d, |i, _| mean[i][row]),
                covariance: DMatrix::from_fn(d, d, |i, j| covariance[i * d + j][row]),
            };
            (0..self.series.len()).map(state).collect::<Vec<_>>()
        };
        let mut states = of_pass(&self.main);
        for mode in &self.modes {
            for (state, effect) in states.iter_mut().zip(of_pass(mode)) {
                state.covariance += &effect.mean * effect.mean.transpose();
            }
        }
        self.series.inputs.times.unsort(states)
    }

    /// A functional of the state, plus the `part` of the mean that goes with it, at `inputs` or else at the data.
    pub(crate) fn marginals(
        &self,
        of: Option<&Functional>,
        part: impl Fn(&MeanFunction) -> MeanFunction,
        inputs: Option<&Inputs>,
    ) -> Result<Prediction, Error> {
        let mean = part(&self.main.mean);
        match inputs {
            Some(inputs) => mean.check(inputs)?,
            None if mean.coefficients.is_empty() => {}
            None => self.series.check_all_regressors()?,
        }
        let aligned = inputs.map(|inputs| self.process().align_inputs(inputs)).transpose()?;
        let inputs = aligned.as_deref();
        let mut prediction = self.smoothed(&self.main, of, &mean, inputs)?;
        for mode in &self.modes {
            prediction.widen(&self.smoothed(mode, of, &part(&mode.mean), inputs)?.mean);
        }
        prediction.unsorted(&inputs.unwrap_or(&self.series.inputs).times).checked()
    }

    /// At aligned inputs, and in their order.
    pub(crate) fn smoothed(
        &self,
        pass: &Pass,
        of: Option<&Functional>,
        mean: &MeanFunction,
        inputs: Option<&Inputs>,
    ) -> Result<Prediction, Error> {
        let GaussianProcess { model, backend, .. } = &self.process;
        let (rows, harvest) = (self.rows(pass), Harvest::Marginal(of));
        let columns = match inputs {
            Some(inputs) => {
                let times = inputs.times_from(self.series.origin());
                pass.smoother.at_queries(*backend, model, &rows, &inputs.queries(&times), harvest)
            }
            None => pass.smoother.at_rows(*backend, model, &rows, harvest),
        };
        let columns = columns.map_err(|failure| self.series.explain(failure))?;
        Ok(Prediction::observed(columns, mean, inputs.unwrap_or(&self.series.inputs)))
    }

    pub(crate) fn rows<'a>(&'a self, pass: &'a Pass) -> Rows<'a> {
        let value = pass.value.as_deref().unwrap_or(self.series.sorted_values());
        Rows { before: self.before, ..pass.mean.rows(&self.series, value) }
    }
}

impl fmt::Debug for Posterior {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Posterior")
            .field("process", self.process())
            .field("rows", &self.series.len())
            .finish_non_exhaustive()
    }
}
