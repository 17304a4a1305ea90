//! Draws of a model's parameters from their posterior, by the No-U-Turn sampler of nuts-rs.

mod axis;
mod beliefs;
mod chain;
mod diagnostics;
mod draws;
mod freedom;
mod sampler;
mod target;

pub use draws::{Draws, SampledParameter};
pub use sampler::{Sampler, SamplingProgress};
