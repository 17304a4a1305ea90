//! Drawing the noise of one step.

use std::ops::Range;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::lanes::add_scaled;

/// A Cholesky factor of one block of a step's noise covariance. That block is graded and nearly
/// singular, so each pivot is the largest share of its own variance that is left, and the factor
/// stops at rounding.
pub(super) struct Factor {
    coordinates: Range<usize>,
    /// The factor's columns, end to end.
    columns: Vec<f64>,
    /// The variances that the columns so far leave unexplained.
    left: Vec<f64>,
}

impl Factor {
    pub fn new(coordinates: Range<usize>) -> Self {
        Self { left: vec![0.0; coordinates.len()], coordinates, columns: Vec::new() }
    }

    pub fn refactor(&mut self, covariance: impl Fn(usize, usize) -> f64) {
        let start = self.coordinates.start;
        let size = self.coordinates.len();
        let entry = |i: usize, j: usize| covariance(start + i, start + j);
        self.columns.clear();
        (0..size).for_each(|i| self.left[i] = entry(i, i));
        for done in 0..size {
            let share = |i: usize| if entry(i, i) > 0.0 { self.left[i] / entry(i, i) } else { 0.0 };
            let best = (0..size).max_by(|&i, &j| share(i).total_cmp(&share(j)));
            let Some(pivot) = best.filter(|&i| share(i) > 4.0 * f64::EPSILON * size as f64) else {
                return;
            };
            let root = self.left[pivot].sqrt();
            for i in 0..size {
                let explained: f64 = (0..done)
                    .map(|k| self.columns[k * size + i] * self.columns[k * size + pivot])
                    .sum();
                let loading =
                    if self.left[i] > 0.0 { (entry(i, pivot) - explained) / root } else { 0.0 };
                self.columns.push(loading);
                self.left[i] -= loading * loading;
            }
            self.left[pivot] = 0.0;
        }
    }

    pub fn add_draw<R: Rng + ?Sized>(&self, state: &mut [f64], rng: &mut R) {
        for column in self.columns.chunks_exact(self.coordinates.len()) {
            add_scaled(&mut state[self.coordinates.clone()], rng.sample(StandardNormal), column);
        }
    }
}
