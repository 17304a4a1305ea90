//! The one filter and smoother behind every public method.
//!
//! A series is cut into *stretches* by its length alone, and each stretch into *tiles* of rows.
//! Stretches run side by side in SIMD lanes and threads, each from a guessed start, and reduce to a
//! [`summary::Summary`]. Joining the summaries corrects the guesses exactly. The backward pass
//! recomputes one tile at a time from checkpoints.
//!
//! Where rows have exposures, the model gains states for their means, and each row crosses a *window*
//! after its step. Nothing else changes. Where exposures overlap, their ends cut time into *spans*, and each
//! that stays open across a cut gathers its integral in a state of its own, a *slot*.
//!
//! The main modules, from the bottom layer up:
//!
//! - [`lanes`]: the number type that the recursion is generic over; its dispatch also knows the next layer.
//! - [`model`], [`shape`], [`slots`], [`rows`], [`summary`], [`harvest`]: what goes in and what comes out.
//! - [`recursion`]: one step forward or back, written once.
//! - [`transposing`], [`windows`], [`tile`], [`filter`], [`columns`], [`tape`], [`unwind`], [`steady`]: those steps over a tile. [`stepper`]: over one row.
//! - [`forward`], [`backward`]: tiles over stretches, one in each lane.
//! - [`join`], [`solve`], [`filtered`], [`queries`]: cutting, threading and joining.
//! - [`abreast`]: a model in each lane, in place of a stretch. [`gains`], [`whole_grid`]: large models on a grid without gaps.
//! - [`doubt`], [`precise`]: variances that would cancel.
//! - [`smoother`]: posteriors and gradients.
//! - [`marks`], [`timeline`], [`schedule`], [`windowed`], [`inference`]: the same for exposures, in any arrangement.
//! - [`covariance`], [`normals`], [`simulate`], [`sampler`], [`signed`]: joint posteriors and draws.
//! - [`rowwise`]: other work on the same lanes and threads.

pub(crate) mod abreast;
pub(crate) mod backward;
mod columns;
pub(crate) mod covariance;
mod doubt;
mod factor;
mod filter;
mod filtered;
mod forward;
mod gains;
mod gradient;
mod grid;
mod guard;
mod harvest;
pub(crate) mod inference;
mod join;
pub(crate) mod lanes;
mod marks;
mod merged;
pub(crate) mod model;
mod normals;
pub(crate) mod plan;
mod precise;
mod queries;
mod recursion;
pub(crate) mod rows;
pub(crate) mod rowwise;
pub(crate) mod sampler;
mod schedule;
mod shape;
pub(crate) mod signed;
mod simulate;
mod slots;
pub(crate) mod smoother;
pub(crate) mod solve;
mod square;
mod steady;
pub(crate) mod stepper;
pub(crate) mod summary;
mod sums;
mod tape;
mod tile;
mod timeline;
mod transposing;
mod unwind;
mod whole_grid;
mod windowed;
mod windows;
