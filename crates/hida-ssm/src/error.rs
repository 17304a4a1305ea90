/// Why a state-space form could not be built.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A kernel could not be built.
    #[error(transparent)]
    Kernel(#[from] hida_kernel::Error),
    /// A time step is negative or NaN.
    #[error("a time step must not be negative or NaN, but is {step:?}")]
    InvalidStep {
        /// The step given.
        step: f64,
    },
    /// The paper's K^S(0) overflows or is singular in double precision.
    #[error(
        "K^S(0) of this order-{order} term cannot be inverted in double precision; use the cascade basis"
    )]
    IllConditioned {
        /// The term's order.
        order: usize,
    },
    /// The matrices or coefficients do not describe a system.
    #[error("{reason}")]
    InvalidSystem {
        /// What is wrong with them.
        reason: String,
    },
    /// The system has no stationary distribution.
    #[error("the system is not stable: F has the eigenvalue {:?}{:+?}i, whose real part is not negative beyond rounding", eigenvalue.re, eigenvalue.im)]
    Unstable {
        /// The eigenvalue with the largest real part.
        eigenvalue: hida_kernel::Complex64,
    },
    /// The other form does not exist, or cannot be found to the promised accuracy.
    #[error("{reason}")]
    NoEquivalent {
        /// Why.
        reason: String,
    },
}

pub(crate) fn check_step(step: f64) -> Result<f64, Error> {
    if step >= 0.0 { Ok(step) } else { Err(Error::InvalidStep { step }) }
}
