//! Other ways to the posterior at the data, on faer and all cores. Each uses the bands and the Toeplitz
//! structure that a problem gives it.

mod band;
pub mod exact;
mod features;
pub mod fourier;
pub mod kiss;
mod problem;
pub mod toeplitz;
pub mod variational;

pub use problem::{Gabor, Marginals, Problem, TrueKernel};
