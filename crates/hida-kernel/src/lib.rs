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
//! A kernel remembers the [`Family`] of each summand, and lists their parameters by name: see
//! [`Kernel::named_parameters`].
//!
//! The `serde` feature stores a kernel as the list of its terms and validates it on reading. Its
//! families are stored apart, as `StoredFamily`.

mod bessel;
mod constructors;
mod error;
mod family;
mod kernel;
mod matern;
mod named;
mod parameter;
mod product;
mod spectrum;
#[cfg(feature = "serde")]
mod stored;
mod summand;
mod target;
mod target_form;
mod term;

pub use error::{Error, MAX_ORDER};
pub use family::Family;
pub use kernel::Kernel;
pub use num_complex::Complex64;
pub use parameter::{NamedParameter, Role, Transform};
#[cfg(feature = "serde")]
pub use stored::StoredFamily;
pub use summand::Summand;
pub use target::Target;
pub use target_form::TargetForm;
pub use term::Term;
