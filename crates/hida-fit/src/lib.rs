//! Fitting Hida-Matérn kernels.
//!
//! A [`Tuner`] maximises the marginal likelihood of data over the parameters of some [`Component`]s, with
//! any [`Prior`]s, or [chooses](Tuner::automatic) the components too. An [`Overview`] has what a figure of that shows.
//! [`MultiOutputTuner`] does so for several outputs and, with the feature `field`, `FieldTuner` for fields.
//! With the feature `nuts`, a `Sampler` draws the parameters from their posterior.
//! An [`Approximator`] finds a mixture that stands in for any stationary kernel.
//!
//! ```
//! use hida_fit::{Component, Series, Tuner};
//!
//! let time: Vec<f64> = (0..200).map(|i| f64::from(i).powf(1.1)).collect();
//! let value: Vec<f64> = time.iter().map(|t| 5.0 + (t / 3.0).sin() + 0.1 * (t * t).sin()).collect();
//! let fit = Tuner::new([Component::hida_matern(1)]).fit(&Series::new(&time, &value)?)?;
//!
//! let period = fit.process.kernel().terms()[0].period().unwrap();
//! assert!((period - 3.0 * std::f64::consts::TAU).abs() < 0.05);
//! assert!((fit.process.mean() - 5.0).abs() < 0.05);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod approximate;
mod error;
mod estimate;
#[cfg(feature = "field")]
mod field;
mod fourier;
mod mode;
mod multi;
mod optimize;
mod overview;
mod plain;
mod pooling;
mod prior;
#[cfg(feature = "nuts")]
mod sample;
mod shown;
mod sorting;
mod spectrum;
mod tune;
mod warning;

pub use approximate::approximator::{Approximation, Approximator, MAX_TERMS};
pub use approximate::covariance::Covariance;
pub use error::Error;
pub use estimate::Estimate;
#[cfg(feature = "field")]
pub use field::{FieldFit, FieldTuner};
#[cfg(feature = "field")]
pub use hida_field;
pub use hida_filter::{
    self, GaussianProcess, Group, Inputs, Kernel, Labels, Likelihood, Link, PerGroup, Series, Term,
};
pub use hida_kernel::Target;
pub use multi::{MultiOutputFit, MultiOutputTuner};
pub use optimize::monitor::{Progress, Stop};
pub use overview::{Band, ComponentCurve, Curve, Fold, Overview};
pub use prior::Prior;
#[cfg(feature = "nuts")]
pub use sample::{Draws, SampledParameter, Sampler, SamplingProgress};
pub use spectrum::Spectrum;
pub use tune::component::Component;
pub use tune::data::Dataset;
pub use tune::mean::Mean;
pub use tune::report::{Fit, FittedComponent, FittedMean};
pub use tune::scales::Extent;
pub use tune::setting::Setting;
pub use tune::tuner::Tuner;
pub use warning::{Outlier, Warning};
