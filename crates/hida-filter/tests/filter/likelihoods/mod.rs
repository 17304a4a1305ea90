//! Likelihoods other than the Gaussian, and limits.

mod convergence;
mod derivatives;
mod posterior;
mod problem;
mod reference;
mod refusals;
