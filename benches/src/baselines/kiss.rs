//! KISS-GP (Wilson and Nickisch): the kernel interpolated from a grid by cubic convolution.
//!
//! With the grid's prior K and the precision G that the data give it, its posterior covariance is (I + KG)⁻¹K.
//! That is G⁻¹ − (G + GKG)⁻¹, and both matrices are banded if K is.

use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat};

use super::band::{Band, Factor};
use super::problem::{Marginals, Problem};
use crate::output::Result;

/// Grid points that one time touches lie at most this many places apart.
const NEAR: usize = 3;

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

/// The posterior with `size` grid points. A kernel that vanishes needs data near each of them.
pub fn posterior(problem: &Problem, size: usize) -> Result<Marginals> {
    let grid = problem.grid(size, 1);
    let stencils: Vec<_> = problem.time.iter().map(|&time| stencil(&grid, time)).collect();
    let (mut precision, mut pulled) = (Band::new(size, NEAR), vec![0.0; size]);
    for (&(first, weights), value) in stencils.iter().zip(&problem.value) {
        for a in 0..4 {
            let weight = weights[a] / problem.noise;
            (a..4).for_each(|b| precision.add(first + a, first + b, weight * weights[b]));
            pulled[first + a] += weight * value;
        }
    }
    let system = System { prior: problem.kernel.along(&grid), precision, pulled };
    // G is singular unless the grid is coarser than the data.
    let has_bands = system.prior.len() < size && 2 * size < problem.time.len();
    let (centre, covariance) = if has_bands { system.by_bands()? } else { system.densely() };

    let marginal = |&(first, weights): &(usize, [f64; 4])| {
        let (mut mean, mut variance) = (0.0, 0.0);
        for a in 0..4 {
            mean += weights[a] * centre[first + a];
            variance += weights[a]
                * (0..4).map(|b| weights[b] * covariance.at(first + a, first + b)).sum::<f64>();
        }
        (mean, variance)
    };
    let (mean, variance) = stencils.iter().map(marginal).unzip();
    Ok(Marginals { mean, variance })
}

/// Each method gives the grid's posterior mean, and its covariance near the diagonal.
struct System {
    /// The first column of K, as far as it is not zero.
    prior: Vec<f64>,
    precision: Band,
    pulled: Vec<f64>,
}

impl System {
    fn near(&self, i: usize) -> std::ops::Range<usize> {
        i.saturating_sub(NEAR)..self.pulled.len().min(i + NEAR + 1)
    }

    fn prior(&self, i: usize, j: usize) -> f64 {
        self.prior.get(i.abs_diff(j)).copied().unwrap_or(0.0)
    }

    fn by_bands(&self) -> Result<(Vec<f64>, Band)> {
        let (size, width) = (self.pulled.len(), self.prior.len() + 2 * NEAR);
        // K at the lags from −2 · NEAR on, so that the products below run along slices.
        let lags: Vec<f64> = (0..=width + 4 * NEAR).map(|lag| self.prior(lag, 2 * NEAR)).collect();
        let row_of = |i: usize| -> [f64; 2 * NEAR + 1] {
            std::array::from_fn(|k| {
                (i + k)
                    .checked_sub(NEAR)
                    .filter(|&j| j < size)
                    .map_or(0.0, |j| self.precision.at(i, j))
            })
        };
        let rows: Vec<_> = (0..size).map(row_of).collect();
        let (mut outer, mut coupled) = (Band::new(size, width), vec![0.0; width + 2 * NEAR + 1]);
        for i in 0..size {
            // Row i of GK, from the column i − NEAR on.
            coupled.fill(0.0);
            for (k, entry) in rows[i].iter().enumerate() {
                coupled
                    .iter_mut()
                    .zip(&lags[2 * NEAR - k..])
                    .for_each(|(sum, prior)| *sum += entry * prior);
            }
            for j in i..size.min(i + width + 1) {
                let product: f64 =
                    rows[j].iter().zip(&coupled[j - i..]).map(|(left, right)| left * right).sum();
                outer.add(i, j, self.precision.at(i, j) + product);
            }
        }

        let inner = Factor::new(size, NEAR, |i, j| self.precision.at(i, j))?;
        let outer = Factor::new(size, width, |i, j| outer.at(i, j))?;
        let (mut covariance, excess) = (inner.inverse(NEAR), outer.inverse(NEAR));
        for i in 0..size {
            (i..self.near(i).end).for_each(|j| covariance.add(i, j, -excess.at(i, j)));
        }
        let centre = inner.solve(&self.pulled).into_iter().zip(outer.solve(&self.pulled));
        Ok((centre.map(|(whole, excess)| whole - excess).collect(), covariance))
    }

    fn densely(&self) -> (Vec<f64>, Band) {
        let size = self.pulled.len();
        let coupled = |i: usize, j: usize| {
            self.near(j).map(|k| self.prior(i, k) * self.precision.at(k, j)).sum::<f64>()
        };
        let system = Mat::from_fn(size, size, |i, j| f64::from(i == j) + coupled(i, j));
        let whole =
            system.partial_piv_lu().solve(Mat::from_fn(size, size, |i, j| self.prior(i, j)));
        let mut covariance = Band::new(size, NEAR);
        for i in 0..size {
            (i..self.near(i).end).for_each(|j| covariance.add(i, j, whole[(i, j)]));
        }
        ((whole * ColRef::from_slice(&self.pulled)).iter().copied().collect(), covariance)
    }
}
