use crate::engine::stepper::{Stepper, observe};
use crate::engine::summary::State;
use crate::error::Error;
use crate::mean::MeanFunction;
use crate::series::{invalid_error, is_valid_error};
use crate::{GaussianProcess, Inputs, Prediction, Series};

const NOT_EXACT: Error = Error::Unsupported {
    reason: "an online filter needs the Gaussian likelihood, and takes no limits; condition on the whole series",
};

const NO_EXPOSURES: &str = "an online filter takes no exposures; condition on the whole series";

/// A Kalman filter that takes observations one at a time, in constant memory. It needs the Gaussian
/// likelihood, and refuses limits.
///
/// With the `serde` feature it can be saved, model included, and restored to continue exactly where
/// it stopped. In JSON that needs `serde_json`'s `float_roundtrip` feature.
///
/// ```
/// use hida_filter::{GaussianProcess, Kernel, OnlineFilter};
///
/// let mut filter = OnlineFilter::new(&GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.01)?);
/// for (time, value) in [(0.0, 0.1), (1.0, 0.9), (2.5, 0.6), (4.0, -0.8)] {
///     filter.push(time, value)?;
/// }
/// assert!((filter.log_likelihood() + 4.45446059273883).abs() < 1e-12);
/// assert!(filter.forecast(&[4.1])?.mean[0] < -0.7);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct OnlineFilter {
    pub(crate) process: GaussianProcess,
    /// The modes of the mean's [uncertainty](crate::mean::Uncertainty).
    modes: Vec<MeanFunction>,
    pub(crate) current: Moments,
    /// Where a push is tried, so that a refused one changes nothing.
    trial: Moments,
    pub(crate) origin: f64,
    /// Since the origin.
    pub(crate) time: Option<f64>,
    pub(crate) count: usize,
    pub(crate) log_likelihood: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Moments {
    pub stepper: Stepper,
    /// The effect of each mode on the state's mean, end to end.
    pub effects: Vec<f64>,
}

impl Moments {
    /// Becomes `earlier`, a step later, without allocating.
    fn follow(&mut self, earlier: &Self, process: &GaussianProcess, step: f64) {
        self.stepper.copy_state(&earlier.stepper);
        self.effects.copy_from_slice(&earlier.effects);
        self.stepper.advance(&process.model, step);
        if !self.effects.is_empty() {
            self.stepper.advance_vectors(&process.model, step, &mut self.effects);
        }
    }
}

impl OnlineFilter {
    /// A filter that has seen nothing yet. The mean keeps its values, and its uncertainty if it was fitted.
    pub fn new(process: &GaussianProcess) -> Self {
        let process = process.in_cascade_basis();
        let modes = process.mean_modes();
        let prior = State::centred(process.model.stationary.clone(), 1);
        let current = Moments {
            stepper: Stepper::new(&process.model, &prior),
            effects: vec![0.0; modes.len() * process.model.size],
        };
        let trial = current.clone();
        Self {
            process,
            modes,
            current,
            trial,
            origin: 0.0,
            time: None,
            count: 0,
            log_likelihood: 0.0,
        }
    }

    /// The model.
    pub fn process(&self) -> &GaussianProcess {
        &self.process
    }

    /// The time of the latest push.
    pub fn time(&self) -> Option<f64> {
        self.time.map(|time| self.origin + time)
    }

    /// The [origin](Series::counted_from) of the first series that was pushed. Later times keep the
    /// most digits if they count from it too.
    pub fn origin(&self) -> f64 {
        self.origin
    }

    /// The number of pushes so far, missing values included.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The log-likelihood of everything pushed so far.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// Takes in one observation; NaN is a missing one. Costs O(d²).
    ///
    /// # Errors
    /// A time that is not finite or is before the latest, an infinite value, or an observation that
    /// the earlier ones determine. The filter is then unchanged.
    pub fn push(&mut self, time: f64, value: f64) -> Result<(), Error> {
        self.push_with_error(time, value, 0.0)
    }

    /// As [`push`](Self::push), with a standard deviation whose square adds to the noise variance.
    ///
    /// # Errors
    /// As [`push`](Self::push); also an error that is negative or not finite.
    pub fn push_with_error(&mut self, time: f64, value: f64, error: f64) -> Result<(), Error> {
        let index = self.count;
        let refuse =
            |name, value| Err(Error::InvalidData { name, index, value, expected: "finite" });
        match () {
            () if !time.is_finite() => refuse("time", time),
            () if value.is_infinite() => refuse("value", value),
            () if !is_valid_error(error, value) => Err(invalid_error(index, error)),
            () => {
                let (time, value) = ([time], [value]);
                let row = Series::new(&time, &value)?;
                self.push_row(
                    &self.process.align_if_exact(&row, NOT_EXACT)?.inputs,
                    0,
                    value[0],
                    error,
                )
            }
        }
    }

    /// Takes in every row of a series, with all its columns, in order of time. For groups with lags
    /// that is the time less the lag, here and in every other method.
    ///
    /// # Errors
    /// As [`push`](Self::push), after which no row has been taken.
    pub fn push_series(&mut self, series: &Series) -> Result<(), Error> {
        series.inputs.check_instants(NO_EXPOSURES)?;
        let series = &*self.process.align_if_exact(series, NOT_EXACT)?;
        let mut filter = self.clone();
        if filter.time.is_none() {
            filter.origin = series.origin();
        }
        for (row, &value) in series.sorted_values().iter().enumerate() {
            let error = series.sorted_errors().map_or(0.0, |error| error[row]);
            filter.push_row(&series.inputs, row, value, error)?;
        }
        *self = filter;
        Ok(())
    }

    /// The row is [aligned](crate::align).
    fn push_row(
        &mut self,
        inputs: &Inputs,
        row: usize,
        value: f64,
        error: f64,
    ) -> Result<(), Error> {
        let scale = inputs.scale(row);
        let (index, model) = (self.count, &*self.process.model);
        let (time, step) = self.step_to(inputs, row)?;
        self.trial.follow(&self.current, &self.process, step);
        let mut log_likelihood = self.log_likelihood;
        if !value.is_nan() {
            let Moments { stepper, effects } = &mut self.trial;
            let rounding = 16.0 * f64::EPSILON * stepper.variance(model, 0).1;
            let centred = (value - self.process.mean.at(inputs, row)) / scale;
            let (surprise, variance) = stepper.update(model, 0, centred, error * error);
            if variance <= rounding.max(f64::MIN_POSITIVE) {
                return Err(Error::Singular { index, time: self.origin + time, variance });
            }
            log_likelihood -=
                0.5 * (surprise / variance * surprise + (std::f64::consts::TAU * variance).ln());
            log_likelihood -= scale.abs().ln();
            let gain = stepper.moments(model).gain;
            for (mode, effect) in self.modes.iter().zip(effects.chunks_exact_mut(model.size)) {
                let surprise = -mode.at(inputs, row) / scale - observe(model, 0, effect);
                effect.iter_mut().zip(&*gain).for_each(|(entry, gain)| *entry += gain * surprise);
            }
        }
        if !log_likelihood.is_finite() {
            return Err(Error::Overflow { index, value });
        }
        std::mem::swap(&mut self.current, &mut self.trial);
        self.time = Some(time);
        self.count += 1;
        self.log_likelihood = log_likelihood;
        Ok(())
    }

    /// The mean and variance of the noise-free process at `times`, in any order.
    ///
    /// # Errors
    /// A time that is not finite, or is before the latest push.
    pub fn forecast(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.forecast_at(&Inputs::new(times)?)
    }

    /// As [`forecast`](Self::forecast), at times with further columns.
    ///
    /// # Errors
    /// A time before the latest push, or [`Error::RegressorCount`].
    pub fn forecast_at(&self, inputs: &Inputs) -> Result<Prediction, Error> {
        inputs.check_instants(NO_EXPOSURES)?;
        self.process.mean.check(inputs)?;
        let inputs = &*self.process.aligner().inputs(inputs)?;
        let model = &*self.process.model;
        let mut ahead = self.current.clone();
        let mut found = Prediction { mean: Vec::new(), variance: Vec::new() };
        for row in 0..inputs.len() {
            ahead.follow(&self.current, &self.process, self.step_to(inputs, row)?.1);
            let scale = inputs.scale(row);
            let predicted = |mean: &MeanFunction, state: &[f64]| {
                scale * observe(model, 0, state) + mean.at(inputs, row)
            };
            let effects = self.modes.iter().zip(ahead.effects.chunks_exact(model.size));
            let of_mean: f64 = effects.map(|(mode, effect)| predicted(mode, effect).powi(2)).sum();
            found.mean.push(predicted(&self.process.mean, ahead.stepper.mean(model)));
            found
                .variance
                .push(scale * scale * ahead.stepper.variance(model, 0).0.max(0.0) + of_mean);
        }
        found.unsorted(&inputs.times).checked()
    }

    /// A row's time since the filter's origin, and the step to it.
    fn step_to(&self, inputs: &Inputs, row: usize) -> Result<(f64, f64), Error> {
        let time = inputs.times.sorted[row] + (inputs.origin - self.origin);
        let Some(latest) = self.time else { return Ok((time, 0.0)) };
        if time >= latest {
            return Ok((time, time - latest));
        }
        // A time from another origin, such as `self.time()`, is only as exact as that origin allows.
        let (time, rounded) = (self.origin + time, self.origin + latest);
        if inputs.origin != self.origin && time == rounded {
            return Ok((latest, 0.0));
        }
        if self.process.has_lags() {
            let reason = "an online filter of groups with lags takes rows in order of their time less their lag, and this one is before the latest";
            return Err(Error::Unsupported { reason });
        }
        Err(Error::OutOfOrder { time, latest: rounded })
    }
}
