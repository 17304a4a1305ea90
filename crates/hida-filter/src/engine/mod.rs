//! The one filter and smoother behind every public method.
//!
//! A series is cut into *stretches* by its length alone, and each stretch into *tiles* of rows.
//! Stretches run side by side in SIMD lanes and threads, each from a guessed start, and reduce to a
//! [`summary::Summary`]. Joining the summaries corrects the guesses exactly. The backward pass
//! recomputes one tile at a time from checkpoints.
//!
//! - [`lanes`]: the number type that the recursion is generic over.
//! - [`recursion`]: one step forward or back, written once.
//! - [`forward`], [`backward`]: those steps over stretches, one in each lane.
//! - [`solve`], [`smoother`]: cutting, threading and joining.

pub(crate) mod backward;
pub(crate) mod forward;
mod gradient;
mod grid;
pub(crate) mod guard;
mod harvest;
pub(crate) mod lanes;
pub(crate) mod model;
mod plan;
mod queries;
pub(crate) mod recursion;
pub(crate) mod rows;
pub(crate) mod sampler;
pub(crate) mod smoother;
pub(crate) mod solve;
mod square;
pub(crate) mod stepper;
pub(crate) mod summary;
mod tape;
mod tile;
mod unwind;
