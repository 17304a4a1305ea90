//! KISS-GP (Wilson and Nickisch): the kernel interpolated from a grid by cubic convolution.
//!
//! The grid's posterior is solved directly, in O(n + m³). That gives every variance exactly, but
//! is far slower than a banded solver would be.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use super::{Marginals, Problem};
use crate::output::Result;

/// The first of the four grid points around `time`, and their weights.
pub fn stencil(grid: &[f64], time: f64) -> (usize, [f64; 4]) {
    let position = (time - grid[0]) / (grid[1] - grid[0]);
    let cell = (position as usize).clamp(1, grid.len() - 3);
    let u = position - cell as f64;
    let weights = [
        ((2.0 - u) * u - 1.0) * u,
        (3.0 * u - 5.0) * u * u + 2.0,
        ((4.0 - 3.0 * u) * u + 1.0) * u,
        (u - 1.0) * u * u,
    ];
    (cell - 1, weights.map(|weight| 0.5 * weight))
}

/// The posterior with `size` grid points.
pub fn posterior(problem: &Problem, size: usize) -> Result<Marginals> {
    let grid = problem.grid(size, 1);
    let stencils: Vec<_> = problem.time.iter().map(|&time| stencil(&grid, time)).collect();
    let pairs = || (0..4).flat_map(|a| (0..4).map(move |b| (a, b)));
    // WᵀW has seven diagonals.
    let (mut gram, mut pulled) = (vec![[0.0; 7]; size], Col::<f64>::zeros(size));
    for ((first, weights), value) in stencils.iter().zip(&problem.value) {
        pairs().for_each(|(a, b)| {
            gram[first + a][3 + b - a] += weights[a] * weights[b] / problem.noise
        });
        (0..4).for_each(|a| pulled[first + a] += weights[a] * value / problem.noise);
    }
    let prior = problem.covariance(&grid, &grid);
    let coupled = |i: usize, j: usize| {
        (j.saturating_sub(3)..size.min(j + 4))
            .map(|k| prior[(i, k)] * gram[j][3 + k - j])
            .sum::<f64>()
    };
    let covariance = Mat::from_fn(size, size, |i, j| f64::from(i == j) + coupled(i, j))
        .partial_piv_lu()
        .solve(&prior);
    let centre = &covariance * pulled;
    let marginal = |(first, weights): &(usize, [f64; 4])| {
        let mean: f64 = (0..4).map(|a| weights[a] * centre[first + a]).sum();
        (
            mean,
            pairs()
                .map(|(a, b)| weights[a] * weights[b] * covariance[(first + a, first + b)])
                .sum::<f64>(),
        )
    };
    let (mean, variance) = stencils.iter().map(marginal).unzip();
    Ok(Marginals { mean, variance })
}
