//! Maximum marginal likelihood for one output.

mod basis;
pub(crate) mod component;
pub(crate) mod data;
mod growth;
mod guess;
mod periodogram;
mod problem;
pub(crate) mod report;
pub(crate) mod scales;
mod search;
mod seeds;
pub(crate) mod setting;
pub(crate) mod tuner;
pub(crate) mod weights;
