//! The filter against dense algebra, high precision and finite differences.

mod bad_input;
mod batches;
mod common;
mod dense_algebra;
mod edges;
mod exposures;
mod families;
mod fitted_mean;
mod groups;
mod likelihoods;
mod long_series;
mod multi_output;
mod online;
mod paper;
mod partitions;
mod reference;
mod samples;
mod sine_part;
mod user_reports;
