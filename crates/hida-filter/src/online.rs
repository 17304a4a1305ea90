use crate::engine::stepper::{Stepper, observe};
use crate::engine::summary::State;
use crate::error::Error;
use crate::series::{Times, invalid_error, is_valid_error};
use crate::{GaussianProcess, Prediction};

/// A Kalman filter that takes observations one at a time, in constant memory.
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "stored::Filter", into = "stored::Filter"))]
pub struct OnlineFilter {
    process: GaussianProcess,
    current: Stepper,
    /// Where a push is tried, so that a refused one changes nothing.
    trial: Stepper,
    time: Option<f64>,
    count: usize,
    log_likelihood: f64,
}

impl OnlineFilter {
    /// A filter that has seen nothing yet.
    pub fn new(process: &GaussianProcess) -> Self {
        let process = process.in_cascade_basis();
        let current =
            Stepper::new(&process.model, &State::centred(process.model.stationary.clone(), 1));
        Self { process, trial: current.clone(), current, time: None, count: 0, log_likelihood: 0.0 }
    }

    /// The model.
    pub fn process(&self) -> &GaussianProcess {
        &self.process
    }

    /// The time of the latest push.
    pub fn time(&self) -> Option<f64> {
        self.time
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
        let (index, model) = (self.count, &*self.process.model);
        let refuse =
            |name, value| Err(Error::InvalidData { name, index, value, expected: "finite" });
        match () {
            () if !time.is_finite() => return refuse("time", time),
            () if value.is_infinite() => return refuse("value", value),
            () if !is_valid_error(error, value) => return Err(invalid_error(index, error)),
            () => {}
        }
        let step = self.step_to(time)?;
        self.trial.copy_state(&self.current);
        self.trial.advance(model, step);
        let mut log_likelihood = self.log_likelihood;
        if !value.is_nan() {
            let rounding = 16.0 * f64::EPSILON * self.trial.variance(model, 0).1;
            let (surprise, variance) =
                self.trial.update(model, 0, value - self.process.mean.at(time), error * error);
            if variance <= rounding.max(f64::MIN_POSITIVE) {
                return Err(Error::Singular { index, time, variance });
            }
            log_likelihood -=
                0.5 * (surprise / variance * surprise + (std::f64::consts::TAU * variance).ln());
        }
        if !log_likelihood.is_finite() {
            return Err(Error::Overflow { index, value });
        }
        std::mem::swap(&mut self.current, &mut self.trial);
        (self.time, self.count, self.log_likelihood) = (Some(time), index + 1, log_likelihood);
        Ok(())
    }

    /// The mean and variance of the noise-free process at `times`, in any order.
    ///
    /// # Errors
    /// A time that is not finite, or is before the latest push.
    pub fn forecast(&self, times: &[f64]) -> Result<Prediction, Error> {
        let times = Times::new(times)?;
        let (model, mut ahead) = (&*self.process.model, self.current.clone());
        let (mut mean, mut variance) = (Vec::new(), Vec::new());
        for &time in times.sorted.iter() {
            ahead.copy_state(&self.current);
            ahead.advance(model, self.step_to(time)?);
            mean.push(observe(model, 0, ahead.mean(model)));
            variance.push(ahead.variance(model, 0).0.max(0.0));
        }
        Prediction::from_columns(vec![mean, variance], &times, self.process.mean)
    }

    fn step_to(&self, time: f64) -> Result<f64, Error> {
        match self.time {
            Some(latest) if time < latest => Err(Error::OutOfOrder { time, latest }),
            Some(latest) => Ok(time - latest),
            None => Ok(0.0),
        }
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::OnlineFilter;
    use crate::error::{Error, check_data, check_finite, check_length};
    use crate::{GaussianProcess, Kernel};

    const FORMAT: u32 = 1;

    #[derive(serde::Serialize, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    pub(super) struct Filter {
        #[serde(deserialize_with = "known_format")]
        format: u32,
        kernel: Kernel,
        noise_variance: f64,
        mean: f64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        trend: Option<crate::Trend>,
        time: Option<f64>,
        count: usize,
        log_likelihood: f64,
        /// In the cascade basis: the mean, then the rows of the covariance's lower triangle.
        state: Vec<f64>,
    }

    fn known_format<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
        match serde::Deserialize::deserialize(deserializer)? {
            FORMAT => Ok(FORMAT),
            other => Err(serde::de::Error::custom(format!(
                "the saved filter has format {other}, but this version reads format {FORMAT}"
            ))),
        }
    }

    impl From<OnlineFilter> for Filter {
        fn from(
            OnlineFilter { process, mut current, time, count, log_likelihood, .. }: OnlineFilter,
        ) -> Self {
            let mut state = vec![0.0; process.model.packed_len()];
            current.moments(&process.model).pack(0, &mut state);
            let (kernel, noise_variance, mean) =
                (process.kernel().clone(), process.noise_variance(), process.mean());
            Self {
                format: FORMAT,
                kernel,
                noise_variance,
                mean,
                trend: process.trend(),
                time,
                count,
                log_likelihood,
                state,
            }
        }
    }

    impl TryFrom<Filter> for OnlineFilter {
        type Error = Error;

        fn try_from(
            Filter {
                kernel, noise_variance, mean, trend, time, count, log_likelihood, state, ..
            }: Filter,
        ) -> Result<Self, Error> {
            let process = GaussianProcess::new(kernel, noise_variance)?.with_mean(mean)?;
            let process = trend.into_iter().try_fold(process, |process, trend| {
                process.with_trend(trend.slope, trend.origin)
            })?;
            check_length("state", state.len(), process.model.packed_len())?;
            check_data("state", &state, "finite", f64::is_finite)?;
            check_finite("time", time.unwrap_or(0.0))?;
            let log_likelihood = check_finite("log_likelihood", log_likelihood)?;
            let mut filter = Self { time, count, log_likelihood, ..Self::new(&process) };
            filter.current.moments(&process.model).unpack(0, &state);
            Ok(filter)
        }
    }
}
