//! Bounded minimisation, shared by every kind of fit.

mod bounds;
mod lbfgs;
pub(crate) mod monitor;
mod polish;

pub(crate) use bounds::Bounds;
pub(crate) use lbfgs::descend;
pub(crate) use polish::{Polished, curvature, polish, settle};

use crate::Error;

/// A smooth cost on a box.
pub(crate) trait Objective: Sync {
    fn bounds(&self) -> &[Bounds];

    /// The cost and its gradient. An error marks a point to stay away from.
    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error>;

    /// For each coordinate, the distance over which the cost stays roughly quadratic.
    fn scales(&self, point: &[f64]) -> Vec<f64> {
        vec![1.0; point.len()]
    }

    /// Whether to stop at the best point so far.
    fn is_interrupted(&self) -> bool {
        false
    }
}

/// A point with its cost and gradient.
#[derive(Clone, Debug)]
pub(crate) struct Evaluated {
    pub point: Vec<f64>,
    pub cost: f64,
    pub gradient: Vec<f64>,
}

impl Evaluated {
    pub fn at(objective: &dyn Objective, point: Vec<f64>) -> Result<Self, Error> {
        let (cost, gradient) = objective.evaluate(&point)?;
        Ok(Self { point, cost, gradient })
    }
}

/// Point `index` of a low-discrepancy sequence in the unit cube, for starts that need no seed.
pub(crate) fn spread_evenly(index: usize, dimensions: usize) -> Vec<f64> {
    // The generalised golden ratio: the root of x^(d+1) = x + 1.
    let ratio = (0..40).fold(2.0_f64, |x, _| (1.0 + x).powf(1.0 / (dimensions as f64 + 1.0)));
    (1..=dimensions).map(|k| (0.5 + (index + 1) as f64 * ratio.powi(-(k as i32))).fract()).collect()
}
