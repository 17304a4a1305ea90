//! Several outputs. Each observed entry becomes one row of the scalar filter, with its own readout.

mod latents;
mod matrix;
mod model;
mod modes;
mod named;
mod noise;
mod posterior;
mod queries;
mod series;
mod space_time;

pub use model::MultiOutput;
pub use noise::Noise;
pub use posterior::{MultiPosterior, MultiPrediction};
pub use series::MultiSeries;
pub use space_time::{SpaceTime, SpaceTimePosterior};
