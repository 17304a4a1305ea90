//! Gaussian-process regression on scattered points in several dimensions.
//!
//! Points are swept outward from their centre, and each is conditioned on a front: its nearest
//! points already swept (Vecchia's approximation, of the field rather than of the data). That makes
//! the prior's precision sparse, and a sparse Cholesky factor gives the posterior and the likelihood.
//! It is an approximation with one setting, [`Field::with_neighbours`], and exact once the front
//! holds every point.
//!
//! ```
//! use hida_field::{Field, Scatter};
//!
//! let (corners, heights) = ([0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0], [1.0, 2.0, 2.0, 3.0]);
//! let field = Field::new(1, 1.0, &[3.0], 1e-4)?.with_mean(2.0)?;
//! let prediction = field.condition(&Scatter::new(&corners, &heights, 2)?)?.predict(&[0.5, 0.5])?;
//! assert!((prediction.mean[0] - 2.0).abs() < 1e-12);
//! # Ok::<(), hida_field::Error>(())
//! ```

mod error;
mod field;
mod front;
mod posterior;
mod scatter;
mod sparse;
mod sweep;

pub use error::Error;
pub use field::Field;
pub use hida_kernel;
pub use posterior::{FieldPosterior, FieldPrediction};
pub use scatter::Scatter;
// For hida-fit, not for users.
#[doc(hidden)]
pub use sweep::Sweep;
