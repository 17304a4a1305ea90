/// The highest order of a term.
pub const MAX_ORDER: usize = 32;

/// Why a term or kernel could not be built or evaluated.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter lies outside its domain.
    #[error("{name} must be {expected}, but is {value:?}")]
    InvalidParameter {
        /// The parameter's name.
        name: &'static str,
        /// What was given.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// The order is above [`MAX_ORDER`].
    #[error("order {order} is above the limit of {MAX_ORDER}")]
    OrderTooHigh {
        /// The order asked for, or that a product would have.
        order: usize,
    },
    /// No term was given.
    #[error("a kernel needs at least one term")]
    Empty,
    /// The terms do not sum to a covariance function.
    #[error(
        "the terms are not a valid kernel: their spectrum is {density:e} at angular frequency \
         {frequency:e}; reduce the negative variances or the sine parts"
    )]
    NegativeSpectrum {
        /// Where the spectrum is negative, in radians per unit of time.
        frequency: f64,
        /// The spectrum there.
        density: f64,
    },
    /// The kernel has a kink at lag zero in a lower derivative than the one asked for.
    #[error(
        "the kernel has {available} derivatives at lag 0, but derivative {requested} was asked for"
    )]
    NotDifferentiable {
        /// The derivative asked for.
        requested: usize,
        /// The highest that exists.
        available: usize,
    },
    /// A periodic series would need too many terms.
    #[error(
        "a periodic kernel with length scale {length_scale:?} needs more than {limit} harmonics; \
         raise the length scale or the tolerance"
    )]
    TooManyHarmonics {
        /// The length scale within one period.
        length_scale: f64,
        /// The most harmonics allowed.
        limit: usize,
    },
    /// There is not one value for each parameter.
    #[error("{found} values were given for {expected} parameters")]
    #[non_exhaustive]
    WrongCount {
        /// The number of values.
        found: usize,
        /// The number of parameters.
        expected: usize,
    },
    /// A stored family is not valid.
    #[error("the family `{name}` {reason}")]
    #[non_exhaustive]
    BadFamily {
        /// Its name, as stored.
        name: String,
        /// What is wrong.
        reason: String,
    },
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: f64,
    expected: &'static str,
) -> Result<f64, Error> {
    if holds { Ok(value) } else { Err(Error::InvalidParameter { name, value, expected }) }
}

pub(crate) fn finite(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value.is_finite(), name, value, "finite")
}

/// Also bounds the magnitude, so that reciprocals and rates stay finite.
pub(crate) fn positive(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value > 0.0 && value.is_finite(), name, value, "positive and finite")?;
    require((1e-300..=1e300).contains(&value), name, value, "between 1e-300 and 1e300")
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value >= 0.0 && value.is_finite(), name, value, "non-negative and finite")
}

pub(crate) fn check_count(found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::WrongCount { found, expected }) }
}
