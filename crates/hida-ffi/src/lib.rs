//! The one entry point behind `hida.jax` and `hida.pymc`, and two ways for compiled code to reach it.
//!
//! A call back into Python costs JAX about 160 µs and numba 37 µs, which is several likelihoods of a short
//! series. So both call [`evaluate`] through raw pointers. Reading those is the only `unsafe` code in the
//! workspace, and all of it is in `foreign.rs` and `xla.rs`.

mod evaluate;
#[allow(unsafe_code)]
mod foreign;
mod pool;
#[allow(unsafe_code)]
mod xla;

pub use evaluate::{Form, Misuse, Operands, evaluate, register};
pub use foreign::c_function;
pub use pool::pool;
pub use xla::xla_handler;
