//! Sparse variational regression (Titsias), with evenly spaced inducing points.
//!
//! With their prior K, their covariance B with the data and the noise variance σ², let A = K + B Bᵀ/σ². A time
//! whose column of B is b has the mean bᵀA⁻¹B y/σ², and the variance k(0) + bᵀ(A⁻¹ − K⁻¹) b. That cancels once the
//! points are closer than about half a length scale, but a whitened form would not be banded.

use std::ops::Range;

use faer::{ColRef, Mat, Side};
use rayon::prelude::*;

use super::band::{Band, Factor};
use super::features::regress;
use super::problem::{Marginals, Problem};
use crate::output::Result;

/// The optimal variational posterior.
pub fn posterior(problem: &Problem, inducing: usize) -> Result<Marginals> {
    let points = problem.grid(inducing, 0);
    let prior = problem.kernel.along(&points);
    if prior.len() < inducing {
        by_bands(problem, &points, &prior)
    } else {
        densely(problem, &points)
    }
}

/// Consecutive rows that have the same inducing points within reach.
struct Cell {
    rows: Range<usize>,
    first_point: usize,
    /// Their part of B.
    cross: Mat<f64>,
}

fn cells(problem: &Problem, points: &[f64], reach: usize) -> Vec<Cell> {
    let first_row = |point: usize| {
        points
            .get(point)
            .map_or(problem.time.len(), |&own| problem.time.partition_point(|&time| time < own))
    };
    let cell = |point: usize| {
        let rows = first_row(point)..first_row(point + 1);
        let first_point = (point + 1).saturating_sub(reach);
        let (near, time) = (
            &points[first_point..points.len().min(point + reach + 1)],
            &problem.time[rows.clone()],
        );
        let cross =
            Mat::from_fn(near.len(), time.len(), |i, j| problem.kernel.at(near[i] - time[j]));
        Cell { rows, first_point, cross }
    };
    (0..points.len()).into_par_iter().map(cell).collect()
}

/// `prior` is the first column of K, as far as it is not zero.
fn by_bands(problem: &Problem, points: &[f64], prior: &[f64]) -> Result<Marginals> {
    let (size, width) = (points.len(), 2 * prior.len());
    let prior_at = |i: usize, j: usize| prior.get(i.abs_diff(j)).copied().unwrap_or(0.0);
    let cells = cells(problem, points, prior.len());
    let (mut gram, mut pulled) = (Band::new(size, width), vec![0.0; size]);
    for Cell { rows, first_point, cross } in &cells {
        let (products, pull) =
            (cross * cross.transpose(), cross * ColRef::from_slice(&problem.value[rows.clone()]));
        for i in 0..cross.nrows() {
            (i..cross.nrows())
                .for_each(|j| gram.add(first_point + i, first_point + j, products[(j, i)]));
            pulled[first_point + i] += pull[i] / problem.noise;
        }
    }
    let factor = Factor::new(size, width, |i, j| prior_at(i, j) + gram.at(i, j) / problem.noise)?;
    let (weights, inverse) = (factor.solve(&pulled), factor.inverse(width));
    let of_prior = Factor::new(size, width, prior_at)?.inverse(width);

    let of_cell = |&Cell { first_point: first, ref cross, .. }: &Cell| -> Vec<(f64, f64)> {
        let count = cross.nrows();
        let change = Mat::from_fn(count, count, |i, j| {
            inverse.at(first + i, first + j) - of_prior.at(first + i, first + j)
        });
        let (means, changed) =
            (cross.transpose() * ColRef::from_slice(&weights[first..][..count]), change * cross);
        (0..cross.ncols())
            .map(|row| (means[row], prior[0] + cross.col(row).transpose() * changed.col(row)))
            .collect()
    };
    let (mean, variance) = cells.par_iter().flat_map_iter(of_cell).unzip();
    Ok(Marginals { mean, variance })
}

/// In O(n m²), on features that K's factor has whitened.
fn densely(problem: &Problem, points: &[f64]) -> Result<Marginals> {
    let factor = problem.kernel.between(points, points).llt(Side::Lower)?;
    let mut features = problem.kernel.between(points, &problem.time);
    factor.L().solve_lower_triangular_in_place(&mut features);
    let explained: Vec<f64> = features.col_iter().map(|column| column.squared_norm_l2()).collect();
    let mut marginals = regress(problem, features)?;
    for (variance, explained) in marginals.variance.iter_mut().zip(explained) {
        *variance += problem.kernel.at(0.0) - explained;
    }
    Ok(marginals)
}
