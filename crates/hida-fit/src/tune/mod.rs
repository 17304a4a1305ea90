//! Maximum marginal likelihood, or the posterior's mode, for one output.
//!
//! A fit descends through these: `tuner` holds the user's wishes; `run` hands them the data; `fitting` decides which
//! rows count; `search` tries many guesses; `problem` sets one up; `tuning` climbs from it; and `profile` gives the
//! likelihood at each point.

mod aliases;
mod automatic;
pub(crate) mod basis;
pub(crate) mod component;
pub(crate) mod data;
pub(crate) mod exposures;
mod external;
mod fitting;
pub(crate) mod grouping;
pub(crate) mod guess;
pub(crate) mod indirect;
mod lags;
pub(crate) mod mean;
mod peaks;
pub(crate) mod periodogram;
mod problem;
mod profile;
pub(crate) mod report;
mod residuals;
mod run;
pub(crate) mod scales;
mod screen;
mod search;
mod seeds;
pub(crate) mod setting;
mod sizes;
pub(crate) mod tuner;
mod tuning;
mod visits;
pub(crate) mod weights;
