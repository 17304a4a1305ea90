//! What is believed of a parameter before the data are seen.

use crate::error::{Error, require};

/// A distribution for one parameter, in the caller's units.
///
/// A fit with priors finds the mode of the posterior density of the parameters themselves, not of their
/// logarithms. So a uniform prior only bounds a parameter.
///
/// ```
/// use hida_fit::{Component, Prior, Series, Tuner};
///
/// let series = Series::new(&[0.0, 1.0, 2.0, 3.0], &[0.1, 0.9, 0.6, -0.8])?;
/// let tuner = Tuner::new([Component::matern(1)]).with_prior("kernel[0].length_scale", Prior::normal(5.0, 0.01)?);
/// assert!((tuner.fit(&series)?.process.kernel().terms()[0].length_scale() - 5.0).abs() < 0.01);
/// # Ok::<(), hida_fit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prior(Form);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    LogNormal { mean: f64, deviation: f64, is_made_for_its_mode: bool },
    Normal { mean: f64, deviation: f64 },
    Uniform { lower: f64, upper: f64 },
    LogUniform { lower: f64, upper: f64 },
    Gamma { shape: f64, rate: f64 },
    InverseGamma { shape: f64, scale: f64 },
}

/// The logarithm of a density at one value, up to a constant, with its derivatives there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Density {
    pub value: f64,
    pub slope: f64,
    /// Minus the second derivative, or 0 where that is negative.
    pub precision: f64,
}

fn positive(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value > 0.0 && value.is_finite(), name, value, "positive and finite")
}

fn finite(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value.is_finite(), name, value, "finite")
}

fn above(lower: f64, upper: f64) -> Result<f64, Error> {
    let is_allowed = upper > lower && upper.is_finite();
    require(is_allowed, "a prior's upper bound", upper, "finite and above its lower bound")
}

impl Prior {
    /// The names that [`from_name`](Self::from_name) takes, which are those of the constructors.
    pub const NAMES: &[&str] =
        &["log_normal", "normal", "uniform", "log_uniform", "gamma", "inverse_gamma"];

    /// The natural logarithm of the parameter is normal, with this mean and standard deviation.
    ///
    /// # Errors
    /// Numbers that make no distribution; the same holds for the other constructors.
    pub fn log_normal(mean: f64, deviation: f64) -> Result<Self, Error> {
        require(mean.abs() < 700.0, "the mean of a logarithm", mean, "between -700 and 700")?;
        let deviation = positive("a prior's deviation", deviation)?;
        Ok(Self(Form::LogNormal { mean, deviation, is_made_for_its_mode: false }))
    }

    /// A normal distribution, cut off at zero if the parameter is positive.
    ///
    /// # Errors
    /// As [`log_normal`](Self::log_normal).
    pub fn normal(mean: f64, deviation: f64) -> Result<Self, Error> {
        let mean = finite("a prior's mean", mean)?;
        Ok(Self(Form::Normal { mean, deviation: positive("a prior's deviation", deviation)? }))
    }

    /// A constant density between two bounds.
    ///
    /// # Errors
    /// As [`log_normal`](Self::log_normal).
    pub fn uniform(lower: f64, upper: f64) -> Result<Self, Error> {
        let lower = finite("a prior's lower bound", lower)?;
        Ok(Self(Form::Uniform { lower, upper: above(lower, upper)? }))
    }

    /// The density 1 / x between two positive bounds.
    ///
    /// # Errors
    /// As [`log_normal`](Self::log_normal).
    pub fn log_uniform(lower: f64, upper: f64) -> Result<Self, Error> {
        let lower = positive("a prior's lower bound", lower)?;
        Ok(Self(Form::LogUniform { lower, upper: above(lower, upper)? }))
    }

    /// The density x^(shape − 1) e^(−rate · x).
    ///
    /// # Errors
    /// As [`log_normal`](Self::log_normal).
    pub fn gamma(shape: f64, rate: f64) -> Result<Self, Error> {
        let shape = positive("a prior's shape", shape)?;
        Ok(Self(Form::Gamma { shape, rate: positive("a prior's rate", rate)? }))
    }

    /// The density x^(−shape − 1) e^(−scale / x).
    ///
    /// # Errors
    /// As [`log_normal`](Self::log_normal).
    pub fn inverse_gamma(shape: f64, scale: f64) -> Result<Self, Error> {
        let shape = positive("a prior's shape", shape)?;
        Ok(Self(Form::InverseGamma { shape, scale: positive("a prior's scale", scale)? }))
    }

    /// The constructor of this name, called with two numbers. `None` if there is no such name.
    pub fn from_name(name: &str, first: f64, second: f64) -> Option<Result<Self, Error>> {
        let constructors = [
            Self::log_normal,
            Self::normal,
            Self::uniform,
            Self::log_uniform,
            Self::gamma,
            Self::inverse_gamma,
        ];
        let index = Self::NAMES.iter().position(|&known| known == name)?;
        Some(constructors[index](first, second))
    }

    /// What [`from_name`](Self::from_name) would take for it.
    pub fn parts(self) -> (&'static str, f64, f64) {
        match self.0 {
            Form::LogNormal { mean, deviation, .. } => ("log_normal", mean, deviation),
            Form::Normal { mean, deviation } => ("normal", mean, deviation),
            Form::Uniform { lower, upper } => ("uniform", lower, upper),
            Form::LogUniform { lower, upper } => ("log_uniform", lower, upper),
            Form::Gamma { shape, rate } => ("gamma", shape, rate),
            Form::InverseGamma { shape, scale } => ("inverse_gamma", shape, scale),
        }
    }

    /// The log-normal distribution with this mode, and this deviation of the logarithm.
    pub(crate) fn around(mode: f64, deviation: f64) -> Self {
        Self(Form::LogNormal {
            mean: mode.ln() + deviation * deviation,
            deviation,
            is_made_for_its_mode: true,
        })
    }

    /// The same belief for a sampler. One [around](Self::around) a mode has its mass far above that, which
    /// a fit never sees. Its median moves there.
    #[cfg(feature = "nuts")]
    pub(crate) fn for_sampling(self) -> Self {
        match self.0 {
            Form::LogNormal { deviation, is_made_for_its_mode: true, .. } => {
                Self(Form::LogNormal {
                    mean: self.centre().ln(),
                    deviation,
                    is_made_for_its_mode: false,
                })
            }
            _ => self,
        }
    }

    /// `x` is within the [`support`](Self::support). A log-normal density is 0 at its mode, so that models
    /// with different numbers of them compare.
    pub(crate) fn at(self, x: f64) -> Density {
        // Those of a power of x.
        let power = |exponent: f64| [exponent * x.ln(), exponent / x, exponent / x / x];
        let [value, slope, precision] = match self.0 {
            Form::LogNormal { mean, deviation, .. } => {
                let score = (x.ln() - mean) / deviation + deviation;
                let slope = -score / deviation / x;
                [-0.5 * score * score, slope, (deviation * x).powi(-2) + slope / x]
            }
            Form::Normal { mean, deviation } => {
                let score = (x - mean) / deviation;
                [-0.5 * score * score, -score / deviation, deviation.powi(-2)]
            }
            Form::Uniform { .. } => [0.0; 3],
            Form::LogUniform { .. } => power(-1.0),
            Form::Gamma { shape, rate } => {
                let [value, slope, precision] = power(shape - 1.0);
                [value - rate * x, slope - rate, precision]
            }
            Form::InverseGamma { shape, scale } => {
                let [value, slope, precision] = power(-shape - 1.0);
                [value - scale / x, slope + scale / x / x, precision + 2.0 * (scale / x) / x / x]
            }
        };
        Density { value, slope, precision: precision.max(0.0) }
    }

    /// The least and the greatest value that it allows.
    pub(crate) fn support(self) -> (f64, f64) {
        match self.0 {
            Form::Normal { .. } => (f64::NEG_INFINITY, f64::INFINITY),
            Form::Uniform { lower, upper } | Form::LogUniform { lower, upper } => (lower, upper),
            _ => (0.0, f64::INFINITY),
        }
    }

    /// A value in its bulk.
    pub(crate) fn centre(self) -> f64 {
        match self.0 {
            Form::LogNormal { mean, deviation, .. } => (mean - deviation * deviation).exp(),
            Form::Normal { mean, .. } => mean,
            Form::Uniform { lower, upper } => 0.5 * lower + 0.5 * upper,
            Form::LogUniform { lower, upper } => lower.sqrt() * upper.sqrt(),
            Form::Gamma { shape, rate } => shape / rate,
            Form::InverseGamma { shape, scale } => scale / shape,
        }
    }

    /// The range that holds nearly all of it.
    pub(crate) fn bulk(self) -> (f64, f64) {
        const DEVIATIONS: f64 = 4.0;
        let around =
            |centre: f64, log_reach: f64| (centre / log_reach.exp(), centre * log_reach.exp());
        match self.0 {
            Form::LogNormal { mean, deviation, .. } => around(mean.exp(), DEVIATIONS * deviation),
            Form::Normal { mean, deviation } => {
                (mean - DEVIATIONS * deviation, mean + DEVIATIONS * deviation)
            }
            Form::Uniform { .. } | Form::LogUniform { .. } => self.support(),
            Form::Gamma { shape, .. } | Form::InverseGamma { shape, .. } => {
                around(self.centre(), DEVIATIONS / shape.sqrt())
            }
        }
    }
}
