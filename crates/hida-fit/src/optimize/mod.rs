//! Bounded minimisation, shared by every kind of fit.

mod bounds;
mod lbfgs;
pub(crate) mod monitor;
mod objective;
mod polish;
pub(crate) mod space;
mod spread;

pub(crate) use bounds::Bounds;
pub(crate) use lbfgs::descend;
pub(crate) use objective::{Evaluated, Objective};
pub(crate) use polish::{Polished, curvature, polish, polish_quickly, settle};
pub(crate) use spread::spread_evenly;
