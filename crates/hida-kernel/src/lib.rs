//! Hida-Matérn covariance kernels.
//!
//! A [`Term`] is a Matérn kernel times a cosine. A [`Kernel`] is a sum of terms whose spectrum is
//! nowhere negative. Both are validated when built and never change afterwards.
//!
//! ```
//! use hida_kernel::Kernel;
//!
//! let trend = Kernel::matern(2, 1.0, 30.0)?;
//! let weekly = Kernel::hida_matern(1, 0.5, 40.0, 7.0)?;
//! let kernel = trend + weekly;
//! assert_eq!(kernel.value(0.0), 1.5);
//! assert_eq!(kernel.state_size(), 3 + 4);
//! # Ok::<(), hida_kernel::Error>(())
//! ```
//!
//! The `serde` feature stores a kernel as the list of its terms and validates it on reading.

mod bessel;
mod error;
mod families;
mod kernel;
mod matern;
mod periodic;
mod product;
mod spectrum;
mod target;
mod term;

pub use error::Error;
pub use kernel::Kernel;
pub use num_complex::Complex64;
pub use target::Target;
pub use term::{MAX_ORDER, Term};
