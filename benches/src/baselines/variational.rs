//! Sparse variational regression (Titsias), with evenly spaced inducing points.

use faer::Side;

use super::{Marginals, Problem, regress};
use crate::output::Result;

/// The optimal variational posterior, in O(n m²).
pub fn posterior(problem: &Problem, inducing: usize) -> Result<Marginals> {
    let points = problem.grid(inducing, 0);
    let factor = problem.covariance(&points, &points).llt(Side::Lower)?;
    let mut features = problem.covariance(&points, &problem.time);
    factor.L().solve_lower_triangular_in_place(&mut features);
    // The solve leaves tails that decay into subnormal numbers.
    features
        .col_iter_mut()
        .flat_map(|column| column.iter_mut())
        .filter(|entry| entry.abs() < 1e-30)
        .for_each(|entry| *entry = 0.0);
    let unexplained: Vec<f64> =
        features.col_iter().map(|column| problem.kernel(0.0) - column.squared_norm_l2()).collect();
    let mut marginals = regress(problem, features)?;
    marginals
        .variance
        .iter_mut()
        .zip(unexplained)
        .for_each(|(variance, unexplained)| *variance += unexplained);
    Ok(marginals)
}
