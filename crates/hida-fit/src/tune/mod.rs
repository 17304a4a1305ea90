//! Maximum marginal likelihood, or the posterior's mode, for one output.

mod aliases;
mod automatic;
pub(crate) mod basis;
pub(crate) mod component;
pub(crate) mod data;
mod external;
mod fitting;
pub(crate) mod grouping;
pub(crate) mod guess;
mod lags;
pub(crate) mod mean;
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
mod sizes;
pub(crate) mod tuner;
mod visits;
pub(crate) mod weights;
