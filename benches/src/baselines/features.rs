//! Regression on dense features.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::Solve;
use faer::{Accum, Col, ColRef, Mat, Side};

use super::problem::{Marginals, Problem};
use crate::output::Result;

/// Linear regression with a unit Gaussian prior on the weights. `features` has a column for each time.
pub(super) fn regress(problem: &Problem, mut features: Mat<f64>) -> Result<Marginals> {
    let (whole, threads) = (BlockStructure::Rectangular, faer::get_global_parallelism());
    let mut precision = Mat::identity(features.nrows(), features.nrows());
    matmul(
        &mut precision,
        BlockStructure::TriangularLower,
        Accum::Add,
        &features,
        whole,
        features.transpose(),
        whole,
        1.0 / problem.noise,
        threads,
    );
    let factor = precision.llt(Side::Lower)?;
    let weights: Col<f64> =
        factor.solve(&features * ColRef::from_slice(&problem.value) / problem.noise);
    let mean = (features.transpose() * weights).iter().copied().collect();
    factor.L().solve_lower_triangular_in_place(&mut features);
    Ok(Marginals {
        mean,
        variance: features.col_iter().map(|column| column.squared_norm_l2()).collect(),
    })
}
