use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use hida_filter::{GaussianProcess, Parameter, Series};

use super::component::Component;
use super::data::{Dataset, Mean, Prepared, profile};
use super::growth::{grow, price};
use super::guess::Guess;
use super::problem::Context;
use super::report::{Fit, FittedMean};
use super::scales::{Extent, Scales};
use super::search::Search;
use super::seeds::Seed;
use super::setting::Setting;
use crate::optimize::monitor::{Limits, Monitor};
use crate::{Error, Progress};

/// What a fit that switches fewer rows off must gain, so that rounding never decides.
const CLEAR_GAIN: f64 = 0.1;

/// Finds the hyperparameters of greatest marginal likelihood, by L-BFGS on the exact gradient.
///
/// Parameters without a start are started from the data, periods from a periodogram, and several
/// starts run in parallel. The result depends neither on the units of time and value nor on the
/// number of threads. By default the noise variance and a constant mean are fitted too, and a
/// coefficient for each of the series' [regressors](Series::with_regressor).
#[derive(Clone, Debug)]
pub struct Tuner {
    /// Absent if they are to be chosen.
    components: Option<Vec<Component>>,
    /// For each component, the summands of the starting kernel that it stands for.
    summands: Vec<Range<usize>>,
    noise: Setting,
    mean: Mean,
    /// For each coefficient of the starting process, its value if it is held.
    coefficients: Vec<Option<f64>>,
    limits: Limits,
}

impl Tuner {
    /// A tuner for the sum of these components.
    pub fn new(components: impl IntoIterator<Item = Component>) -> Self {
        let components: Vec<Component> = components.into_iter().collect();
        let summands = (0..components.len()).map(|index| index..index + 1).collect();
        Self { components: Some(components), summands, ..Self::automatic() }
    }

    /// A tuner that chooses the components too. It adds Matérn and oscillating terms of orders 0 to 2,
    /// up to ten of them, while the Bayesian information criterion improves.
    pub fn automatic() -> Self {
        Self {
            components: None,
            summands: Vec::new(),
            coefficients: Vec::new(),
            noise: Setting::free(),
            mean: Mean::Constant,
            limits: Limits::default(),
        }
    }

    /// A tuner for models of the form of `process`, from its values. The kernel keeps its families,
    /// and its lone terms are [tied](crate::Kernel::tied).
    pub fn starting_at(process: &GaussianProcess) -> Self {
        let (own, tied) = (process.kernel().summands(), process.kernel().tied(true));
        let summand_at = |term: usize| own.partition_point(|summand| summand.terms().start < term);
        let places = tied.summands().iter().map(|summand| summand.terms());
        Self {
            summands: places.map(|terms| summand_at(terms.start)..summand_at(terms.end)).collect(),
            noise: Setting::start_if_positive(process.noise_variance()),
            mean: if process.trend().is_some() { Mean::Linear } else { Mean::Constant },
            coefficients: vec![None; process.coefficients().len()],
            ..Self::new(tied.summands().iter().map(Component::of_summand))
        }
    }

    /// Forgets the starting values, so that every parameter that is not held is started from the data.
    pub fn searching(mut self) -> Self {
        let of_components = self.components.iter_mut().flatten().flat_map(|one| &mut one.settings);
        for setting in of_components.chain([&mut self.noise]).filter(|setting| !setting.is_held) {
            setting.value = None;
        }
        self
    }

    /// Holds, starts or bounds one of the [named parameters](GaussianProcess::named_parameters). The mean
    /// and the coefficients are solved for, so they can only be held.
    ///
    /// # Errors
    /// A name that the model lacks or that is tied to others, or a setting that it cannot take.
    pub fn set(mut self, name: &str, setting: Setting) -> Result<Self, Error> {
        let refuse = |reason| Error::CannotSet { name: name.to_owned(), reason };
        let held = || {
            let value = setting.value.filter(|_| setting.is_held && setting.range.is_none());
            value.ok_or_else(|| refuse("cannot be bounded or started, only held"))
        };
        let is_coefficient = |&index: &usize| name == Parameter::Coefficient(index).to_string();
        if name == Parameter::NoiseVariance.to_string() {
            self.noise = setting;
        } else if name == Parameter::Mean.to_string() {
            if self.mean == Mean::Linear {
                return Err(refuse("cannot be held while a trend is fitted"));
            }
            self.mean = Mean::Held(held()?);
        } else if let Some(index) = (0..self.coefficients.len()).find(is_coefficient) {
            self.coefficients[index] = Some(held()?);
        } else {
            let mut components = self.components.iter_mut().flatten().zip(&self.summands);
            let found = components.find_map(|(component, summands)| {
                let own = name.strip_prefix(&format!("kernel[{}].", summands.start))?;
                // Several terms that are stretched together have no variance of the first alone.
                (summands.len() == 1 || own == "length_scale").then_some((component, own))
            });
            let (component, own) = found.ok_or_else(|| {
                refuse("cannot be set apart: it is not in the model, or its terms are fitted as a whole")
            })?;
            *component = component.clone().set(own, setting)?;
        }
        Ok(self)
    }

    /// Holds, starts or bounds the noise variance. It may be held at zero.
    pub fn with_noise_variance(self, noise: Setting) -> Self {
        Self { noise, ..self }
    }

    /// Chooses the form of the mean.
    pub fn with_mean(self, mean: Mean) -> Self {
        Self { mean, ..self }
    }

    /// Stops after at most this many evaluations, with the best model so far.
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
        let monitor = &Monitor::new(&self.limits);
        let rows = datasets.iter().map(|dataset| dataset.series.len()).sum();
        let merit =
            |fit: &Fit| fit.log_likelihood - price(fit.process.kernel().parameter_count(), rows);
        let mut best = self.fit_reading(datasets, 0, noise, monitor);
        for reading in 1..datasets.iter().map(Dataset::readings).max().unwrap_or(1) {
            let rival = self.fit_reading(datasets, reading, noise, monitor);
            let is_better = |rival: &Fit| {
                best.as_ref().map_or(true, |best| merit(rival) > merit(best) + CLEAR_GAIN)
            };
            if rival.as_ref().map_or(best.is_err(), is_better) {
                best = rival;
            }
        }
        let best = best?;
        // A reading that was cut short might have won.
        let stop = monitor.interruption().unwrap_or(best.stop);
        Ok(Fit { evaluations: monitor.evaluations(), stop, ..best })
    }

    /// The fit from one reading of which rows are [switched off](super::weights).
    fn fit_reading(
        &self,
        datasets: &[Dataset],
        reading: usize,
        noise: Setting,
        monitor: &Monitor,
    ) -> Result<Fit, Error> {
        let prepared = |dataset: &Dataset| {
            let found = dataset.series.sorted_regressors().len();
            let expected = self.coefficients.len();
            if expected > 0 && found != expected {
                return Err(hida_filter::Error::RegressorCount { found, expected }.into());
            }
            Prepared::new(dataset, self.mean, &self.coefficients, reading)
        };
        let data: Vec<Prepared> = datasets.iter().map(prepared).collect::<Result<_, _>>()?;
        let scales = &Scales::of(&data.iter().map(Prepared::clear).collect::<Vec<_>>())?;
        let profile = &|process: &GaussianProcess| profile(&data, process);
        let search =
            Search::new(&data, Context { profile, is_whole: true, scales, noise, monitor });
        let mut tuned = match &self.components {
            Some(components) => search.finish(&search.best(components)?)?,
            None => grow(&search)?,
        };

        let centred = tuned.guess.process()?;
        let mut fitted =
            data.iter().map(|one| one.fitted(&centred)).collect::<Result<Vec<_>, _>>()?;
        tuned.guess.log_likelihood = fitted.iter().map(|(_, log_likelihood)| log_likelihood).sum();
        let means = fitted
            .iter()
            .zip(&data)
            .map(|((own, _), one)| FittedMean::of(own, one.origin))
            .collect();
        let (mut process, _) = fitted.swap_remove(0);
        if datasets[0].series.sorted_regressors().len() == 0 {
            process = process.with_coefficients(&[])?;
        }
        Fit::new(tuned, &process, means, monitor)
    }

    /// Fits data that are held elsewhere, such as [in partitions](hida_filter::Partitioned), from one
    /// start: the components' own values, as far as they have them.
    ///
    /// Both functions take a process with a mean of zero; the mean is theirs to hold or fit.
    /// `likelihood` does what [`GaussianProcess::log_likelihood_and_gradient`] does, at the best mean,
    /// and may be called from several threads at once. `with_best_mean` is called last, and returns
    /// the process around that mean.
    ///
    /// # Errors
    /// An automatic tuner, a bad setting, or the error of `likelihood` at the start.
    pub fn fit_external(
        &self,
        Extent(scales): Extent,
        likelihood: impl Fn(&GaussianProcess) -> Result<(f64, Vec<f64>), Error> + Sync,
        with_best_mean: impl FnOnce(&GaussianProcess) -> Result<GaussianProcess, Error>,
    ) -> Result<Fit, Error> {
        let components = self.components.as_deref().filter(|components| !components.is_empty());
        let length = scales.length_at(0.5);
        let seed = Seed { variance: scales.variance, length, period: length };
        let parts = components.ok_or(hida_kernel::Error::Empty)?.iter().enumerate();
        let parts = parts.map(|(slot, component)| seed.part(slot, component)).collect();
        let noise = self.noise.checked("noise_variance", true)?;
        let monitor = &Monitor::new(&self.limits);
        let profile = &|process: &GaussianProcess| process.named_gradient_from(&likelihood);
        let context = Context { profile, is_whole: true, scales: &scales, noise, monitor };
        let mut tuned =
            context.finish(&Guess::new(parts, noise.value.unwrap_or(scales.noise)), None)?;

        let centred = tuned.guess.process()?;
        if tuned.guess.log_likelihood == f64::NEG_INFINITY {
            (tuned.guess.log_likelihood, _) = likelihood(&centred)?;
        }
        let process = with_best_mean(&centred)?;
        let mean = FittedMean::of(&process, process.trend().map_or(0.0, |trend| trend.origin));
        Fit::new(tuned, &process, vec![mean], monitor)
    }

    /// As [`fit_external`](Self::fit_external), for a constant mean whose uncertainty is not known.
    /// `likelihood` returns the mean that it used or found best, the log-likelihood and the gradient.
    /// This tuner's own [`Mean`] only says whether that constant is reported as held.
    ///
    /// # Errors
    /// As [`fit_external`](Self::fit_external); also a tuner with a trend or coefficients.
    pub fn fit_likelihood(
        &self,
        extent: Extent,
        likelihood: impl Fn(&GaussianProcess) -> Result<(f64, f64, Vec<f64>), Error> + Sync,
    ) -> Result<Fit, Error> {
        if self.mean == Mean::Linear || !self.coefficients.is_empty() {
            let reason = "fit_likelihood cannot fit a trend or coefficients; use fit_external";
            return Err(hida_filter::Error::Unsupported { reason }.into());
        }
        let mut fit = self.fit_external(
            extent,
            |process| likelihood(process).map(|(_, value, gradient)| (value, gradient)),
            |process| Ok(process.clone().with_mean(likelihood(process)?.0)?),
        )?;
        fit.means[0].constant.held = self.mean != Mean::Constant;
        Ok(fit)
    }
}
