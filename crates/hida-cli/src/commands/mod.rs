//! One module for each subcommand.

pub mod approx;
pub mod fit;
pub mod predict;
pub mod sample;
pub mod score;
