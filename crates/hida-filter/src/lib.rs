//! Exact Gaussian-process regression in linear time.
//!
//! A [`GaussianProcess`] is a [`Kernel`], a noise variance and a mean. A [`Series`] is a checked
//! view of plain slices. Everything costs O(d²) for each observation, where d is the kernel's
//! [state size](Kernel::state_size), and runs on SIMD lanes and threads by default.
//!
//! ```
//! use hida_filter::{GaussianProcess, Kernel, Series};
//!
//! let (time, value) = ([0.0, 1.0, 2.5, 4.0], [0.1, 0.9, 0.6, -0.8]);
//! let series = Series::new(&time, &value)?;
//! let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.01)?;
//! assert!((gp.log_likelihood(&series)? + 4.45446059273883).abs() < 1e-12);
//!
//! let prediction = gp.condition(&series)?.predict(&[2.0])?;
//! assert!((prediction.mean[0] - 0.876421145).abs() < 1e-9);
//! # Ok::<(), hida_filter::Error>(())
//! ```
//!
//! Counts, binary data and heavy tails have a [`Likelihood`] of their own. Rows may be means over
//! [exposures](Series::with_exposure).
//! Instruments or bands that see the same process are [`Group`]s. [`MultiOutput`] and [`SpaceTime`] observe several outputs through the same filter.
//! A [`Batch`] evaluates many models at once. [`Partitioned`] takes a series that no one machine holds.
//!
//! The `serde` feature lets an [`OnlineFilter`] be saved and restored, and partitions' summaries travel.
//! The default feature `specialized` adds separate code for small models and for AVX-512; turn it off only to build faster.

mod admission;
mod align;
mod backend;
mod batch;
mod engine;
mod error;
mod gradient;
mod group;
mod innovations;
mod inputs;
mod joint;
mod labels;
mod leave_one_out;
mod likelihood;
mod mean;
mod message;
mod multi;
mod online;
mod parameter;
mod partition;
mod posterior;
mod prediction;
mod process;
mod regression;
mod residuals;
mod response;
mod series;
mod signal;
mod site_gradient;
mod sites;
mod slopes;
#[cfg(feature = "serde")]
mod stored;
mod surrogate;
mod trend;

pub use backend::{Backend, FEWEST_ROWS_FOR_THREADS};
pub use batch::Batch;
pub use error::{Error, MAX_OPEN_EXPOSURES, MAX_STATE_SIZE};
pub use gradient::Gradients;
pub use group::{Group, PerGroup};
pub use hida_kernel::{self, Kernel, NamedParameter, Role, Term};
pub use hida_ssm::{self, Basis, DMatrix, DVector};
pub use inputs::Inputs;
pub use labels::Labels;
pub use likelihood::kind::{Likelihood, Link};
pub use message::{Boundary, Summary};
pub use multi::{
    MultiOutput, MultiPosterior, MultiPrediction, MultiSeries, Noise, SpaceTime, SpaceTimePosterior,
};
pub use online::OnlineFilter;
pub use parameter::Parameter;
pub use partition::{Joined, Partitioned};
pub use posterior::{Posterior, StateEstimate};
pub use prediction::Prediction;
pub use process::GaussianProcess;
pub use rand::{self, Rng};
pub use regression::Regression;
pub use response::Expected;
pub use series::Series;
pub use signal::Signal;
pub use trend::Trend;
