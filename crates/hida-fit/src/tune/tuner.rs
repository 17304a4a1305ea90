use std::ops::ControlFlow;
use std::sync::Arc;

use hida_filter::{GaussianProcess, Series};

use super::component::Component;
use super::data::{Dataset, Mean, Prepared, Profile};
use super::problem::{Context, Guess};
use super::report::{Estimate, Fit, FittedMean};
use super::scales::{Extent, Scales};
use super::search::{Search, finish_from};
use super::seeds::Seed;
use super::setting::Setting;
use crate::optimize::monitor::{Limits, Monitor};
use crate::{Error, Progress};

/// Finds the hyperparameters of greatest marginal likelihood, by L-BFGS on the exact gradient.
///
/// Parameters without a start are started from the data, periods from a periodogram, and several
/// starts run in parallel. The result depends neither on the units of time and value nor on the
/// number of threads. By default the noise variance and a constant mean are fitted too.
#[derive(Clone, Debug)]
pub struct Tuner {
    /// Absent if they are to be chosen.
    components: Option<Vec<Component>>,
    noise: Setting,
    mean: Mean,
    limits: Limits,
}

impl Tuner {
    /// A tuner for the sum of these components.
    pub fn new(components: impl IntoIterator<Item = Component>) -> Self {
        Self { components: Some(components.into_iter().collect()), ..Self::automatic() }
    }

    /// A tuner that chooses the components too. It adds Matérn and oscillating terms of orders 0 to 2,
    /// up to ten of them, while the Bayesian information criterion improves.
    pub fn automatic() -> Self {
        Self {
            components: None,
            noise: Setting::free(),
            mean: Mean::Constant,
            limits: Limits::default(),
        }
    }

    /// A tuner that starts at the kernel and noise of `process`. See [`Component::starting_at`].
    pub fn starting_at(process: &GaussianProcess) -> Self {
        let noise = if process.noise_variance() > 0.0 {
            Setting::start(process.noise_variance())
        } else {
            Setting::free()
        };
        let mean = if process.trend().is_some() { Mean::Linear } else { Mean::Constant };
        Self::new(Component::starting_at(process.kernel()))
            .with_noise_variance(noise)
            .with_mean(mean)
    }

    /// Holds, starts or bounds the noise variance. It may be held at zero.
    pub fn with_noise_variance(self, noise: Setting) -> Self {
        Self { noise, ..self }
    }

    /// Chooses the form of the mean.
    pub fn with_mean(self, mean: Mean) -> Self {
        Self { mean, ..self }
    }

    /// Stops after about this many evaluations, with the best model so far.
    pub fn with_max_evaluations(mut self, evaluations: usize) -> Self {
        self.limits.evaluations = Some(evaluations);
        self
    }

    /// Calls `callback` after each evaluation, from any thread but one at a time. If it returns
    /// [`ControlFlow::Break`] the fit ends with the best model so far.
    pub fn with_progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.limits.callback = Some(Arc::new(callback));
        self
    }

    /// Fits one series. Each evaluation costs O(n d²); the search for starts uses at most 8,000 rows.
    ///
    /// # Errors
    /// Data that cannot determine a covariance (constant, too few, all at one time), a bad setting, or
    /// a likelihood that cannot be computed from any start.
    pub fn fit(&self, series: &Series) -> Result<Fit, Error> {
        self.fit_datasets(&[Dataset::new(series)])
    }

    /// Fits independent series that share the kernel and the noise variance. Each has its own mean.
    ///
    /// # Errors
    /// As [`fit`](Self::fit); also regressors that are not finite or are collinear.
    pub fn fit_datasets(&self, datasets: &[Dataset]) -> Result<Fit, Error> {
        if self.components.as_ref().is_some_and(Vec::is_empty) {
            return Err(hida_kernel::Error::Empty.into());
        }
        if datasets.is_empty() {
            return Err(Error::TooFewObservations { found: 0, needed: 1 });
        }
        let noise = self.noise.checked("noise_variance", true)?;
        let data: Vec<Prepared> = datasets
            .iter()
            .map(|dataset| Prepared::new(dataset, self.mean))
            .collect::<Result<_, _>>()?;
        let scales = Scales::of(&data.iter().map(|one| &one.series).collect::<Vec<_>>())?;
        let monitor = Monitor::new(&self.limits);
        let context =
            Context { profile: &data, is_whole: true, scales: &scales, noise, monitor: &monitor };

        let search = Search::new(&data, context)?;
        let found = match &self.components {
            Some(components) => search.best(components).and_then(|guess| search.finish(&guess)),
            None => super::growth::grow(&search),
        };
        let (guess, optimum) = found.map_err(|error| in_callers_order(error, datasets))?;
        let process = guess.process()?;
        let means = data.iter().map(|one| one.fitted_mean(&process)).collect::<Result<_, _>>()?;
        Fit::new(context, &guess, &optimum, means)
    }

    /// Fits data that are held elsewhere, such as [in partitions](hida_filter::Partitioned), from one
    /// start: the components' own values, as far as they have them.
    ///
    /// `likelihood` takes a process and returns the constant mean that it used or found best, the
    /// log-likelihood, and the gradient. It may be called from several threads at once. This tuner's
    /// own [`Mean`] only says whether that constant is reported as held.
    ///
    /// # Errors
    /// An automatic tuner, a bad setting, or the error of `likelihood` at the start.
    pub fn fit_likelihood(
        &self,
        extent: Extent,
        likelihood: impl Fn(&GaussianProcess) -> Result<(f64, f64, Vec<f64>), Error> + Sync,
    ) -> Result<Fit, Error> {
        let components = self
            .components
            .as_ref()
            .filter(|components| !components.is_empty())
            .ok_or(hida_kernel::Error::Empty)?;
        let (Extent(scales), monitor, noise) =
            (&extent, &Monitor::new(&self.limits), self.noise.checked("noise_variance", true)?);
        let context =
            Context { profile: &External(&likelihood), is_whole: true, scales, noise, monitor };
        let seed = Seed {
            variance: scales.variance,
            length: scales.length_at(0.5),
            period: scales.length_at(0.5),
        };
        let parts = components
            .iter()
            .enumerate()
            .map(|(slot, component)| seed.part(slot, component))
            .collect();
        let (guess, optimum) = finish_from(
            context,
            &Guess { parts, noise: noise.value.unwrap_or(scales.noise), log_likelihood: 0.0 },
            None,
        )?;
        let mean = likelihood(&guess.process()?)?.0;
        let constant = if let Mean::Held(_) = self.mean {
            Estimate::held("mean", mean)
        } else {
            Estimate::fitted("mean", mean, None, false)
        };
        Fit::new(
            context,
            &guess,
            &optimum,
            vec![FittedMean { constant, slope: None, origin: 0.0, coefficients: Vec::new() }],
        )
    }
}

struct External<F>(F);

impl<F: Fn(&GaussianProcess) -> Result<(f64, f64, Vec<f64>), Error> + Sync> Profile
    for External<F>
{
    fn evaluate(&self, process: &GaussianProcess) -> Result<(f64, Vec<f64>), Error> {
        self.0(process).map(|(_, value, gradient)| (value, gradient))
    }
}

/// The search works on sorted, observed rows, so a row that it names is found again by its time.
fn in_callers_order(error: Error, datasets: &[Dataset]) -> Error {
    let Error::Filter(hida_filter::Error::Singular { index, time, variance }) = error else {
        return error;
    };
    let index = datasets.iter().find_map(|dataset| dataset.last_index_at(time)).unwrap_or(index);
    hida_filter::Error::Singular { index, time, variance }.into()
}
