use crate::Backend;

/// The most states that a model may have.
pub const MAX_STATE_SIZE: usize = 1024;

/// The most [exposures](crate::Series::with_exposure) that may be open at one time.
pub const MAX_OPEN_EXPOSURES: usize = 64;

/// Why a model, some data or a query was refused. Indices count from 0 in the caller's order.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A kernel could not be built.
    #[error(transparent)]
    Kernel(#[from] hida_kernel::Error),
    /// A state-space form could not be built.
    #[error(transparent)]
    StateSpace(#[from] hida_ssm::Error),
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
    /// One entry of the data is not allowed.
    #[error("{}", self.describe(as_index))]
    InvalidData {
        /// Which input: `time`, `value`, `error`, `regressor` or the like.
        name: &'static str,
        /// Where.
        index: usize,
        /// What was given.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// Two inputs differ in length.
    #[error("{name} has length {found}, but {expected} was expected")]
    LengthMismatch {
        /// The input that does not fit.
        name: &'static str,
        /// Its length.
        found: usize,
        /// The length that would fit.
        expected: usize,
    },
    /// The earlier observations determine this one, exactly or to within rounding.
    #[error("{}", self.describe(as_index))]
    Singular {
        /// The observation.
        index: usize,
        /// Its time.
        time: f64,
        /// Its variance given the earlier ones, as computed.
        variance: f64,
    },
    /// A result is too large for `f64`.
    #[error("{}", self.describe(as_index))]
    Overflow {
        /// The observation or query.
        index: usize,
        /// The observed value, or the result.
        value: f64,
    },
    /// The iteration for a likelihood other than the Gaussian, or for limits, did not settle.
    #[error(
        "the approximation did not converge: after {passes} passes it still moves by {change:.1e} posterior deviations; \
         bring the model nearer to the data, such as by its mean or a smaller variance"
    )]
    #[non_exhaustive]
    NotConverged {
        /// The passes of the smoother.
        passes: usize,
        /// The last change.
        change: f64,
    },
    /// The state is larger than [`MAX_STATE_SIZE`].
    #[error("the model has {size} states, above the limit of {MAX_STATE_SIZE}")]
    StateTooLarge {
        /// The number of states.
        size: usize,
    },
    /// More than [`MAX_OPEN_EXPOSURES`] exposures overlap.
    #[error("{}", self.describe(as_index))]
    TooManyExposures {
        /// The row whose exposure is one too many.
        index: usize,
    },
    /// The process is too rough for the derivative asked for.
    #[error(
        "derivative {requested} does not exist: the process has {available} (a term of order p has p)"
    )]
    NotDifferentiable {
        /// The derivative asked for.
        requested: usize,
        /// The highest that exists.
        available: usize,
    },
    /// A term's index is out of range.
    #[error("there is no term {index}: the kernel has {count}, counted from 0")]
    NoSuchTerm {
        /// The index asked for.
        index: usize,
        /// The number of terms.
        count: usize,
    },
    /// The chosen terms, or the remaining ones, are not a kernel by themselves.
    #[error(
        "terms {terms:?} are not a process of their own: terms that cancel each other must be taken together"
    )]
    NotAComponent {
        /// The terms asked for.
        terms: Vec<usize>,
    },
    /// A regressor is a combination of the earlier ones.
    #[error(
        "regressor {index} adds nothing to the earlier ones at the observed times, so its coefficient is undetermined"
    )]
    CollinearRegressor {
        /// The regressor.
        index: usize,
    },
    /// The regressors are not one for each coefficient.
    #[error("{}", describe_regressors(*found, *expected))]
    RegressorCount {
        /// The regressors given.
        found: usize,
        /// The coefficients of the model, or of the part of it that was asked about.
        expected: usize,
    },
    /// A row's label is that of none of the model's groups.
    #[error("{}", self.describe(as_index))]
    #[non_exhaustive]
    UnknownGroup {
        /// The label.
        label: String,
        /// The first row that has it.
        index: usize,
        /// The labels of the model's groups.
        known: Vec<String>,
    },
    /// Two groups have one label.
    #[error("two groups have the label {label:?}")]
    #[non_exhaustive]
    RepeatedGroup {
        /// The label.
        label: String,
    },
    /// A parameter of a group lies outside its domain.
    #[error("{name} must be {expected}, but is {value:?}")]
    #[non_exhaustive]
    InvalidGroup {
        /// The parameter's name, such as `scale[B]`.
        name: String,
        /// What was given.
        value: f64,
        /// What is allowed.
        expected: &'static str,
    },
    /// A matrix that must be a covariance is not.
    #[error("{name} must be symmetric and {expected}")]
    NotACovariance {
        /// The matrix.
        name: &'static str,
        /// How definite it must be.
        expected: &'static str,
    },
    /// The model has no use for what was asked.
    #[error("{reason}")]
    Unsupported {
        /// Why, and what to do instead.
        reason: &'static str,
    },
    /// An online filter cannot go back in time.
    #[error("time {time:?} is before the filter's latest time {latest:?}")]
    OutOfOrder {
        /// The time given.
        time: f64,
        /// The time of the latest observation.
        latest: f64,
    },
    /// A partition starts before an earlier one ends.
    #[error(
        "partition {index} starts at time {first:?}, before an earlier one ends at {previous:?}; sort the data by time across partitions"
    )]
    PartitionsOutOfOrder {
        /// The partition.
        index: usize,
        /// Its first time.
        first: f64,
        /// The last time before it.
        previous: f64,
    },
    /// This CPU lacks the backend, or the build [leaves it out](Backend::Avx512).
    #[error("this CPU cannot run the {0} backend")]
    BackendUnavailable(Backend),
}

impl Error {
    /// The message, in which any row of the data is called what `place` makes of its index, such as `line 7`.
    pub fn describe(&self, place: impl Fn(usize) -> String) -> String {
        match *self {
            Self::InvalidData { name, index, value, expected } => {
                format!("{name} at {} must be {expected}, but is {value:?}", place(index))
            }
            Self::Singular { index, time, variance } => format!(
                "the covariance is singular in double precision at {} (time {time:?}, innovation variance \
                 {variance:e}): the earlier observations determine this one; raise the noise variance, or \
                 remove repeated times",
                place(index)
            ),
            Self::Overflow { index, value } => format!(
                "the computation overflows at {} (value {value:?}); rescale the values, or bring the model \
                 nearer to them",
                place(index)
            ),
            Self::TooManyExposures { index } => format!(
                "more than {MAX_OPEN_EXPOSURES} exposures are open at once where that at {} begins; an exposure \
                 is a full width in the unit of the times, so check its unit",
                place(index)
            ),
            Self::UnknownGroup { ref label, index, ref known } => {
                format!("the model has no group {label:?} (at {}); {}", place(index), listed(known))
            }
            _ => self.to_string(),
        }
    }
}

fn as_index(index: usize) -> String {
    format!("index {index}")
}

fn listed(groups: &[String]) -> String {
    const MOST_LISTED: usize = 20;
    if groups.is_empty() {
        return "it has no groups at all: fit it to data with labels, or give it groups".into();
    }
    let shown: Vec<_> = groups.iter().take(MOST_LISTED).map(|label| format!("{label:?}")).collect();
    format!("it has {}{}", shown.join(", "), if groups.len() > MOST_LISTED { ", …" } else { "" })
}

fn describe_regressors(found: usize, expected: usize) -> String {
    if expected == 0 {
        "regressors were given, but there are no coefficients for them: a model gets those from a fit \
         with regressors, a posterior or filter whose data had none takes none, and neither do \
         components and derivatives"
            .into()
    } else {
        format!("the model needs a regressor for each of its coefficients: {expected}, not {found}")
    }
}

pub(crate) fn check_backend(backend: Backend) -> Result<Backend, Error> {
    match Backend::available().contains(&backend) {
        true => Ok(backend),
        false => Err(Error::BackendUnavailable(backend)),
    }
}

/// The largest variance that leaves room for sums.
pub(crate) const LARGEST_VARIANCE: f64 = 1e300;

pub(crate) fn check_variance(name: &'static str, value: f64) -> Result<f64, Error> {
    match value {
        0.0..=LARGEST_VARIANCE => Ok(value),
        _ => Err(Error::InvalidParameter { name, value, expected: "between 0 and 1e300" }),
    }
}

pub(crate) fn check_finite(name: &'static str, value: f64) -> Result<f64, Error> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(Error::InvalidParameter { name, value, expected: "finite" })
    }
}

pub(crate) fn check_length(name: &'static str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::LengthMismatch { name, found, expected }) }
}

/// The first entry that `is_allowed` refuses. Whole chunks are tested without a branch, for speed.
pub(crate) fn first_refused(entries: &[f64], is_allowed: impl Fn(f64) -> bool) -> Option<usize> {
    const CHUNK: usize = 512;
    let chunk = entries
        .chunks(CHUNK)
        .position(|chunk| !chunk.iter().fold(true, |all, &entry| all & is_allowed(entry)))?;
    (chunk * CHUNK..entries.len()).find(|&index| !is_allowed(entries[index]))
}

pub(crate) fn check_data(
    name: &'static str,
    entries: &[f64],
    expected: &'static str,
    is_allowed: impl Fn(f64) -> bool,
) -> Result<(), Error> {
    first_refused(entries, is_allowed).map_or(Ok(()), |index| {
        Err(Error::InvalidData { name, index, value: entries[index], expected })
    })
}

pub(crate) fn check_results(results: &[f64]) -> Result<(), Error> {
    first_refused(results, f64::is_finite)
        .map_or(Ok(()), |index| Err(Error::Overflow { index, value: results[index] }))
}
