//! The likelihood and the posterior at the data of a large model, where all the rows are evenly spaced, present and
//! equally noisy.
//!
//! Such a model takes thousands of rows to reach its steady state, at O(d²) each, but its [`Gains`] need no matrix. The
//! data's covariance C is Toeplitz, so the diagonal of its inverse, and with that each variance, follows from the first
//! column x of that inverse (Gohberg and Semencul, 1972):
//!
//! ```text
//! variance[i] = variance[i − 1] − (noise · x[i])² / x[0],    and the same from the other end.
//! ```
//!
//! Rounding errors in the gains do not die out as the filter's do. They grow with the condition number of C, so this
//! serves only where that is small.

use super::gains::Gains;
use super::grid::Grid;
use super::model::Model;
use super::recursion::advance::{BACKWARD, FORWARD};
use super::rows::Rows;
use super::summary::Totals;
use crate::Backend;

/// Smaller models reach the steady state cheaply enough.
const FEWEST_STATES: usize = 17;
const FEWEST_ROWS: usize = 4096;
/// The greatest bound on the condition number.
const WORST_CONDITION: f64 = 1e5;
/// With more noise than this many times the prior's variance, a mean would cancel in the data less their residuals.
const MOST_NOISE: f64 = 100.0;
/// The series must be this many times as long as the filter's memory.
const FEWEST_MEMORIES: usize = 4;

/// A forward pass.
#[derive(Clone, Debug)]
pub(super) struct WholeGrid {
    pub totals: Totals,
    gains: Gains,
    /// Each row's innovation over its variance; empty unless kept.
    weighted: Vec<f64>,
}

impl WholeGrid {
    /// `None` unless it serves these rows. Only a pass that `keeps` its innovations has [means](Self::means).
    pub fn new(backend: Backend, model: &Model, rows: &Rows, keeps: bool) -> Option<Self> {
        let (grid, noise) =
            grid_and_noise(model, rows).filter(|_| backend != Backend::Sequential)?;
        let gains = Gains::new(backend, model, grid, noise, rows.len() / FEWEST_MEMORIES)?;
        let mut weighted = vec![0.0; if keeps { rows.len() } else { 0 }];
        let mut totals = Totals::zero(1);
        totals.products[0] = gains.sweep(model, rows, FORWARD, &mut weighted);
        let steady = noise + gains.steady_variance();
        let excess = gains.variances.iter().map(|variance| ((noise + variance) / steady).ln());
        totals.log_determinant =
            excess.sum::<f64>() + rows.len() as f64 * steady.ln() + rows.log_determinant;
        (totals.count, totals.least_variance) = (rows.len(), steady);
        // The whole filter may follow, and must not be the first to overflow.
        (totals.is_sound() && totals.products[0] < 1e200).then_some(Self {
            totals,
            gains,
            weighted,
        })
    }

    pub fn backend(&self) -> Backend {
        self.gains.backend
    }

    /// The posterior's, at the rows.
    pub fn means(&self, model: &Model, rows: &Rows) -> Vec<f64> {
        let (gains, n) = (&self.gains, rows.len());
        let mut mean = vec![0.0; n];
        gains.sweep(model, &Rows::new(rows.time, &self.weighted), BACKWARD, &mut mean);
        for (row, mean) in mean.iter_mut().enumerate() {
            let weight = *mean;
            *mean = rows.centred(row) - gains.noise * weight;
        }
        mean
    }

    /// The posterior's, at the rows.
    pub fn variances(&self, model: &Model, rows: &Rows) -> Vec<f64> {
        let (gains, n, memory) = (&self.gains, rows.len(), self.gains.memory());
        let first_column = gains.first_column(model, rows.time);
        let steady = gains.noise + gains.steady_variance();
        let mut falling = vec![gains.noise * (gains.steady_variance() / steady)];
        for entry in &first_column[1..] {
            falling.push(falling[falling.len() - 1] - (gains.noise * entry).powi(2) * steady);
        }
        (0..n).map(|row| falling[row.min(n - 1 - row).min(memory - 1)]).collect()
    }
}

/// `None` unless the rows and the model are of the kind.
fn grid_and_noise(model: &Model, rows: &Rows) -> Option<(Grid, f64)> {
    let is_plain = model.readouts.is_none()
        && rows.exposure.is_none()
        && rows.regressors.is_empty()
        && !rows.has_signs
        && rows.before == f64::NEG_INFINITY;
    if !is_plain || model.size < FEWEST_STATES || rows.len() < FEWEST_ROWS {
        return None;
    }
    let grid = Grid::find(model, rows.time)?;
    let noise = model.noise + rows.error_variance(0);
    // A bound on the sum of the kernel's sizes over all lags.
    let mut largest_eigenvalue = 0.0;
    for (block, rates) in model.blocks.iter().zip(&model.rates) {
        let reach = 1.0 + 2.0 * (block.order + 1) as f64 / (rates.decay * grid.step);
        largest_eigenvalue += rates.variance.abs() * rates.sine.hypot(1.0) * reach;
    }
    let is_even = |pair: &[f64]| (pair[1] - pair[0] - grid.step).abs() <= grid.tolerance;
    let serves = largest_eigenvalue <= WORST_CONDITION * noise
        && noise <= MOST_NOISE * model.magnitude(0)
        && rows.time.windows(2).all(is_even)
        && !rows.value.iter().any(|value| value.is_nan())
        && rows.error.is_none_or(|errors| errors.iter().all(|&error| error == errors[0]));
    serves.then_some((grid, noise))
}

#[cfg(test)]
mod tests {
    use hida_kernel::Kernel;

    use super::*;

    #[test]
    fn it_serves_only_well_conditioned_grids_that_are_long_beside_their_memory() {
        let time: Vec<f64> = (0..12_001).map(|row| 0.0625 * f64::from(row)).collect();
        let serves = |length: f64, noise: f64| {
            let kernel = Kernel::hida_matern(8, 4.0, length, 20.0).unwrap();
            let model = Model::cascade(kernel.terms(), noise);
            WholeGrid::new(Backend::Scalar, &model, &Rows::new(&time, &time), false).is_some()
        };
        assert!(serves(2.0, 0.01) && serves(2.0, 30.0));
        assert!(!serves(2.0, 1e-6) && !serves(2.0, 1e4) && !serves(200.0, 30.0));
    }
}
