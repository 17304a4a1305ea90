/// Why a fit could not be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A kernel could not be built.
    #[error(transparent)]
    Kernel(#[from] hida_kernel::Error),
    /// The data were refused, or the likelihood could not be computed from any start.
    #[error(transparent)]
    Filter(#[from] hida_filter::Error),
    /// A field or its data were refused.
    #[cfg(feature = "field")]
    #[error(transparent)]
    Field(#[from] hida_field::Error),
    /// A component has no parameter of this name.
    #[error("{component} has no parameter `{name}`; it has {}", known.join(", "))]
    UnknownParameter {
        /// The component's name.
        component: &'static str,
        /// The name asked for.
        name: String,
        /// The names it has.
        known: Vec<&'static str>,
    },
    /// A named parameter cannot be treated as asked.
    #[error("{name} {reason}")]
    #[non_exhaustive]
    CannotSet {
        /// The name asked for.
        name: String,
        /// Why not.
        reason: &'static str,
    },
    /// A held value, start, bound or option is not allowed.
    #[error("{name} must be {expected}, but is {value:?}")]
    InvalidSetting {
        /// What was being set.
        name: &'static str,
        /// What was given.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// The mean's coefficients would use up every observation.
    #[error("a fit needs at least {needed} observations in each series, but one has {found}")]
    TooFewObservations {
        /// The observations that are not missing.
        found: usize,
        /// The fewest that would do.
        needed: usize,
    },
    /// Every row of a group is missing.
    #[error("the group {label:?} has no value to be fitted to; leave its rows out")]
    #[non_exhaustive]
    EmptyGroup {
        /// Its label.
        label: String,
    },
    /// The labels are too many to be those of instruments or bands.
    #[error("the rows have {found} different labels, but a fit takes at most {limit} groups")]
    #[non_exhaustive]
    TooManyGroups {
        /// The number of labels.
        found: usize,
        /// The most that are allowed.
        limit: usize,
    },
    /// The likelihood has no maximum.
    #[error("the values do not vary around their mean, so there is no covariance to fit")]
    NoVariation,
    /// The likelihood has no maximum.
    #[error("all rows are limits of one value, which says nothing of the size of their variation")]
    OnlyOneLimit,
    /// Time scales cannot be found.
    #[error(
        "all observations are at one time or place, so no length scale or period can be fitted"
    )]
    NoTimeSpan,
    /// The variances would leave the range of `f64`.
    #[error(
        "the spread of the {name} is {spread:e}, too extreme to fit in double precision; change their unit"
    )]
    ExtremeUnits {
        /// `times` or `values`.
        name: &'static str,
        /// Their range or standard deviation.
        spread: f64,
    },
    /// The kernel to be approximated is not usable.
    #[error("the target's {name} at {at:?} must be {expected}, but is {value:?}")]
    InvalidTarget {
        /// `covariance`, `spectrum` or `lag`.
        name: &'static str,
        /// The lag, the angular frequency or the row.
        at: f64,
        /// What the target gave.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// No draws could be made, or those given do not fit the model.
    #[error("{reason}")]
    #[non_exhaustive]
    Sampling {
        /// Why.
        reason: String,
    },
    /// The caller's own likelihood failed.
    #[error("{reason}")]
    External {
        /// Why.
        reason: String,
    },
    /// No mixture that was tried is close enough.
    #[error(
        "no mixture found meets the tolerance {tolerance:e}; the closest has error {:.2e} with {} states",
        best.error, best.kernel.state_size()
    )]
    ToleranceNotMet {
        /// The error asked for.
        tolerance: f64,
        /// The closest mixture.
        best: Box<crate::Approximation>,
    },
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: f64,
    expected: &'static str,
) -> Result<f64, Error> {
    if holds { Ok(value) } else { Err(Error::InvalidSetting { name, value, expected }) }
}
