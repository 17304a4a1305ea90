//! Other ways to the posterior at the data, on faer and all cores.
//!
//! They check accuracy, not speed: the approximate ones use dense algebra where the matrices are
//! banded, and none uses the Toeplitz structure of a uniform grid.

pub mod banded;
pub mod fourier;
pub mod kiss;
pub mod variational;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::Solve;
use faer::{Accum, Col, ColRef, Mat, Side};
use rayon::prelude::*;

use crate::output::Result;

/// Data with a sum of Gabor kernels c · exp(−τ²/2l²) · cos ωτ.
pub struct Problem {
    /// (c, l, ω) for each.
    pub gabors: Vec<(f64, f64, f64)>,
    /// The noise variance.
    pub noise: f64,
    /// Sorted times.
    pub time: Vec<f64>,
    /// Values.
    pub value: Vec<f64>,
}

/// The posterior mean and variance at each time.
#[derive(Default)]
pub struct Marginals {
    /// Means.
    pub mean: Vec<f64>,
    /// Variances.
    pub variance: Vec<f64>,
}

impl Problem {
    /// The lag beyond which the kernel is below rounding.
    pub fn reach(&self) -> f64 {
        self.gabors.iter().map(|gabor| 9.0 * gabor.1).fold(0.0, f64::max)
    }

    /// k(τ), cut to zero beyond the reach so that no subnormal number slows a baseline down.
    pub fn kernel(&self, lag: f64) -> f64 {
        let near = self.gabors.iter().filter(|gabor| lag.abs() < 9.0 * gabor.1);
        near.map(|(variance, length, frequency)| {
            variance * (-0.5 * (lag / length).powi(2)).exp() * (frequency * lag).cos()
        })
        .sum()
    }

    /// The kernel between two sets of times.
    pub fn covariance(&self, rows: &[f64], columns: &[f64]) -> Mat<f64> {
        tabulate(rows.len(), columns, |i, time| self.kernel(rows[i] - time))
    }

    /// `count` evenly spaced times over the data and `margin` spacings beyond each end.
    pub fn grid(&self, count: usize, margin: usize) -> Vec<f64> {
        let spacing =
            (self.time[self.time.len() - 1] - self.time[0]) / (count - 1 - 2 * margin) as f64;
        (0..count).map(|i| self.time[0] + (i as f64 - margin as f64) * spacing).collect()
    }
}

impl Marginals {
    /// The mean over times of KL(self ‖ truth).
    pub fn mean_divergence(&self, truth: &Self) -> f64 {
        let of = |i: usize| {
            let ratio = self.variance[i] / truth.variance[i];
            0.5 * (ratio - 1.0 - ratio.ln()
                + (self.mean[i] - truth.mean[i]).powi(2) / truth.variance[i])
        };
        (0..self.mean.len()).map(of).sum::<f64>() / self.mean.len() as f64
    }
}

/// A matrix with one column for each time, filled in parallel.
fn tabulate(rows: usize, times: &[f64], entry: impl Fn(usize, f64) -> f64 + Sync) -> Mat<f64> {
    let mut matrix = Mat::zeros(rows, times.len());
    matrix.par_col_iter_mut().zip(times).for_each(|(column, &time)| {
        column.iter_mut().enumerate().for_each(|(i, slot)| *slot = entry(i, time))
    });
    matrix
}

/// Linear regression with a unit Gaussian prior on the weights. `features` has a column for each time.
fn regress(problem: &Problem, mut features: Mat<f64>) -> Result<Marginals> {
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
