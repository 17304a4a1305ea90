//! State-space forms of Hida-Matérn kernels.
//!
//! A process with such a kernel is f(t) = hᵀx(t), where the state moves over a step τ as
//! x ← A(τ) x + N(0, Q(τ)) and has the stationary covariance P∞. [`StateSpace`] gives these for a
//! whole mixture in a chosen [`Basis`]. [`DerivativeForm`] is the paper's construction for one term,
//! step by step. [`LinearSde`] goes the other way, from any stable linear system to its mixture.
//!
//! ```
//! use hida_ssm::{Basis, Kernel, StateSpace};
//!
//! let kernel = Kernel::hida_matern(2, 1.5, 10.0, 4.0)?;
//! let model = StateSpace::new(&kernel, Basis::Cascade)?;
//! let (h, step) = (model.observation(), model.transition(0.7)?);
//! let covariance = h.dot(&(step.matrix * model.stationary_covariance() * &h));
//! assert!((covariance - kernel.value(0.7)).abs() < 1e-14);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cascade;
mod derivative;
mod error;
mod sde;
mod state_space;
mod transition;

pub use derivative::DerivativeForm;
pub use error::Error;
pub use hida_kernel::{self, Complex64, Kernel, Term};
pub use nalgebra::{self, DMatrix, DVector};
pub use sde::{LinearSde, MAX_SDE_SIZE};
pub use state_space::{Basis, StateSpace};
pub use transition::Transition;
