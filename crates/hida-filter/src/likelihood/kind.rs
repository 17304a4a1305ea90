use std::fmt;

use super::normal::normal_cdf;
use crate::error::Error;
use crate::parameter::Parameter;

/// The distribution of a value, given the latent f: the process plus its mean.
///
/// With any but the Gaussian, and with [limits](crate::Series::with_censored), the posterior and the marginal
/// likelihood are approximate. They come from expectation propagation, or for Student-t from the Gaussian
/// of greatest evidence bound, and cost some tens of Gaussian likelihoods.
///
/// ```
/// use hida_filter::{GaussianProcess, Kernel, Likelihood, Series};
///
/// let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 5.0)?, 0.0)?.with_likelihood(Likelihood::Poisson)?;
/// let series = Series::new(&[0.0, 1.0, 2.0], &[210.0, 395.0, 190.0])?.with_size(&[10.0, 20.0, 10.0])?;
/// let rate = gp.condition(&series)?.expected(&[1.5], 0.95)?;
/// assert!(rate.lower[0] < 19.5 && 19.5 < rate.upper[0]);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(into = "stored::Stored", try_from = "stored::Stored")
)]
#[non_exhaustive]
pub enum Likelihood {
    /// f plus noise, whose variance is the model's noise variance plus the row's error squared.
    #[default]
    Gaussian,
    /// A count with the mean [size](crate::Series::with_size) · e^f.
    Poisson,
    /// A count with that mean μ, and the variance μ + μ² / `dispersion`.
    NegativeBinomial {
        /// The greater, the more like Poisson.
        dispersion: f64,
    },
    /// The successes among [size](crate::Series::with_size) trials, or in one.
    Binomial {
        /// What takes f to the probability of a success.
        link: Link,
    },
    /// f plus noise with heavy tails. Its scale squared is what the Gaussian's variance would be.
    StudentT {
        /// The degrees of freedom. The fewer, the heavier the tails.
        degrees: f64,
    },
}

/// The map from the latent f to a probability.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Link {
    /// 1 / (1 + e^−f).
    #[default]
    Logit,
    /// The standard normal distribution function.
    Probit,
}

impl Likelihood {
    /// `gaussian`, `poisson`, `negative_binomial`, `binomial` or `student_t`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gaussian => "gaussian",
            Self::Poisson => "poisson",
            Self::NegativeBinomial { .. } => "negative_binomial",
            Self::Binomial { .. } => "binomial",
            Self::StudentT { .. } => "student_t",
        }
    }

    /// Whether values are whole numbers with a size. Otherwise they are f plus noise.
    pub fn is_for_counts(self) -> bool {
        match self {
            Self::Gaussian | Self::StudentT { .. } => false,
            Self::Poisson | Self::NegativeBinomial { .. } | Self::Binomial { .. } => true,
        }
    }

    /// The rate, the probability or the value that goes with a latent f.
    pub fn response(self, latent: f64) -> f64 {
        match self {
            Self::Gaussian | Self::StudentT { .. } => latent,
            Self::Poisson | Self::NegativeBinomial { .. } => latent.exp(),
            Self::Binomial { link: Link::Logit } => 1.0 / (1.0 + (-latent).exp()),
            Self::Binomial { link: Link::Probit } => normal_cdf(latent),
        }
    }

    /// Its own parameter, if it has one.
    pub fn parameter(self) -> Option<(Parameter, f64)> {
        match self {
            Self::NegativeBinomial { dispersion } => Some((Parameter::Dispersion, dispersion)),
            Self::StudentT { degrees } => Some((Parameter::Degrees, degrees)),
            _ => None,
        }
    }

    /// The variance of the noise, as a multiple of the noise variance that the model states.
    pub(crate) fn variance_over_noise(self) -> f64 {
        match self {
            Self::StudentT { degrees } => degrees / (degrees - 2.0).max(0.0),
            _ => 1.0,
        }
    }

    /// The same kind with another value of its [`parameter`](Self::parameter), if it has one.
    pub fn with_parameter(self, value: f64) -> Self {
        match self {
            Self::NegativeBinomial { .. } => Self::NegativeBinomial { dispersion: value },
            Self::StudentT { .. } => Self::StudentT { degrees: value },
            other => other,
        }
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        let (name, value) = match self {
            Self::NegativeBinomial { dispersion } => ("dispersion", dispersion),
            Self::StudentT { degrees } => ("degrees", degrees),
            _ => return Ok(self),
        };
        let refusal = Error::InvalidParameter { name, value, expected: "between 1e-6 and 1e12" };
        (1e-6..=1e12).contains(&value).then_some(self).ok_or(refusal)
    }
}

/// The [name](Likelihood::name), with any link.
impl fmt::Display for Likelihood {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Self::Binomial { link: Link::Logit } => "binomial(link=logit)",
            Self::Binomial { link: Link::Probit } => "binomial(link=probit)",
            other => other.name(),
        })
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::{Likelihood, Link};

    /// serde checks the keys of a tagged variant only if that has braces.
    #[derive(serde::Serialize, serde::Deserialize)]
    #[serde(tag = "name", rename_all = "snake_case", deny_unknown_fields)]
    pub(super) enum Stored {
        Gaussian {},
        Poisson {},
        NegativeBinomial {
            dispersion: f64,
        },
        Binomial {
            #[serde(default)]
            link: Link,
        },
        StudentT {
            degrees: f64,
        },
    }

    impl From<Likelihood> for Stored {
        fn from(likelihood: Likelihood) -> Self {
            match likelihood {
                Likelihood::Gaussian => Self::Gaussian {},
                Likelihood::Poisson => Self::Poisson {},
                Likelihood::NegativeBinomial { dispersion } => {
                    Self::NegativeBinomial { dispersion }
                }
                Likelihood::Binomial { link } => Self::Binomial { link },
                Likelihood::StudentT { degrees } => Self::StudentT { degrees },
            }
        }
    }

    impl TryFrom<Stored> for Likelihood {
        type Error = crate::error::Error;

        fn try_from(stored: Stored) -> Result<Self, Self::Error> {
            let likelihood = match stored {
                Stored::Gaussian {} => Self::Gaussian,
                Stored::Poisson {} => Self::Poisson,
                Stored::NegativeBinomial { dispersion } => Self::NegativeBinomial { dispersion },
                Stored::Binomial { link } => Self::Binomial { link },
                Stored::StudentT { degrees } => Self::StudentT { degrees },
            };
            likelihood.checked()
        }
    }
}
