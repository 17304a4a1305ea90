//! The exact posterior by a Cholesky factor, which is banded if the kernel vanishes beyond some lag.

use super::band::Factor;
use super::problem::{Marginals, Problem};
use crate::output::Result;

fn factor(problem: &Problem) -> Result<Factor> {
    let time = &problem.time;
    let within_reach = |row: usize| {
        time[row..].partition_point(|&later| later <= time[row] + problem.kernel.reach())
    };
    let width = (0..time.len()).map(within_reach).max().unwrap_or(0);
    Factor::new(time.len(), width, |i, j| {
        problem.kernel.at(time[i] - time[j]) + f64::from(i == j) * problem.noise
    })
}

/// Turns independent unit normals into a draw of the noisy values.
pub fn colour(problem: &Problem, white: &[f64]) -> Result<Vec<f64>> {
    Ok(factor(problem)?.times(white))
}

/// At any times.
pub fn posterior(problem: &Problem) -> Result<Marginals> {
    let factor = factor(problem)?;
    Ok(problem.marginals(&factor.solve(&problem.value), factor.inverse_diagonal().into_iter()))
}
