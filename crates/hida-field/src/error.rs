/// Why a field, some data or a query was refused. Indices count from 0 in the caller's order.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The order, variance or a length scale is not allowed.
    #[error(transparent)]
    Kernel(#[from] hida_kernel::Error),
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
    /// One point of the data is not allowed.
    #[error("{name} at index {index} must be {expected}, but is {value:?}")]
    InvalidData {
        /// Which input: `coordinate`, `value` or `error`.
        name: &'static str,
        /// The point.
        index: usize,
        /// What was given.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// Two inputs do not fit together.
    #[error("{name} has length {found}, but {expected} was expected")]
    LengthMismatch {
        /// The input that does not fit.
        name: &'static str,
        /// Its length.
        found: usize,
        /// The length that would fit.
        expected: usize,
    },
    /// The points around this one determine it, exactly or to within rounding.
    #[error(
        "the covariance is singular in double precision at index {index}; raise the noise variance, or remove repeated locations"
    )]
    Singular {
        /// The point.
        index: usize,
    },
    /// A result is too large for `f64`.
    #[error("the computation overflows; rescale the values, or bring the model nearer to them")]
    Overflow,
    /// The sparse factor would not fit in memory.
    #[error("the sparse factor is too large to hold; use fewer neighbours or fewer points")]
    TooLarge,
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: f64,
    expected: &'static str,
) -> Result<f64, Error> {
    if holds { Ok(value) } else { Err(Error::InvalidParameter { name, value, expected }) }
}

pub(crate) fn check_length(name: &'static str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::LengthMismatch { name, found, expected }) }
}
