//! Approximating any likelihood by a Gaussian one, on the one smoother.
//!
//! Each row's density is replaced by a *site*, exp(slope · (f − m) − precision · (f − m)²/2) around the row's
//! posterior mean m. That is a value with a noise variance, of either sign, so the smoother gives the
//! posterior under the sites. From that each site is found anew, until they settle.
//!
//! - [`table`]: the rows in their own coordinates.
//! - [`tilt`], [`hermite`], [`trapezoid`]: the integrals over one row's latent value.
//! - [`proposal`]: those for all rows, in lanes and threads.
//! - [`smoothing`], [`start`], [`iteration`]: the passes.
//! - [`predictive`]: the same integrals for new values.

mod hermite;
pub(crate) mod iteration;
pub(crate) mod predictive;
mod proposal;
pub(crate) mod smoothing;
mod start;
pub(crate) mod table;
mod tilt;
mod trapezoid;
