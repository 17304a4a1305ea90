//! Mixtures that stand in for other stationary kernels.
//!
//! Inside this module the largest lag and k(0) are both 1, which makes results independent of units.

mod approximation;
pub(crate) mod approximator;
pub(crate) mod covariance;
mod mixture;
mod quadrature;
mod search;
mod spectrum;
mod weights;
