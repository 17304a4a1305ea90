//! Maximum marginal likelihood, or the posterior's mode, for one output.

mod aliases;
mod automatic;
mod basis;
pub(crate) mod component;
pub(crate) mod data;
mod external;
mod fitting;
mod guess;
mod peaks;
pub(crate) mod periodogram;
mod problem;
mod profile;
pub(crate) mod report;
mod residuals;
pub(crate) mod scales;
mod screen;
mod search;
mod seeds;
pub(crate) mod setting;
pub(crate) mod tuner;
pub(crate) mod weights;
