//! The density of a value whose latent is Gaussian.

use super::tilt::Tilt;
use super::trapezoid;
use crate::Backend;
use crate::engine::lanes::Lanes;
use crate::engine::rowwise::{RowTask, over_rows};
use crate::likelihood::density::{Density, Observed};
use crate::prediction::Prediction;

/// ln ∫ p(value | f) N(f | latent) df for each row; NaN where `row` gives `None`.
pub(crate) fn log_densities<D: Density>(
    backend: Backend,
    density: D,
    latent: &Prediction,
    row: &(dyn Fn(usize) -> Option<Observed> + Sync),
) -> Vec<f64> {
    let mut columns = [vec![0.0; latent.mean.len()]];
    over_rows(backend, &mut columns, Predict { density, latent, row });
    let [found] = columns;
    found
}

#[derive(Clone, Copy)]
struct Predict<'a, D> {
    density: D,
    latent: &'a Prediction,
    row: &'a (dyn Fn(usize) -> Option<Observed> + Sync),
}

impl<D: Density> RowTask for Predict<'_, D> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) {
        for (row, out) in (start..).zip(out[0].iter_mut()) {
            *out =
                (self.row)(row).map_or(f64::NAN, |observed| self.log_density(zero, observed, row));
        }
    }
}

impl<D: Density> Predict<'_, D> {
    #[inline(never)]
    fn log_density<V: Lanes>(self, zero: V, observed: Observed, row: usize) -> f64 {
        let (mean, variance) = (self.latent.mean[row], self.latent.variance[row]);
        let Some(standard) = self.density.standard(observed) else {
            let variance = variance + observed.noise;
            return -0.5
                * ((observed.value - mean).powi(2) / variance
                    + (std::f64::consts::TAU * variance).ln());
        };
        if variance == f64::INFINITY {
            return f64::NEG_INFINITY;
        }
        let tilt = Tilt {
            mean: standard.gain * (mean - standard.centre),
            deviation: standard.gain.abs() * variance.sqrt(),
            slope: 0.0,
            curvature: 0.0,
        };
        let numbers = &standard.numbers;
        let found = match tilt.in_closed_form(self.density, numbers) {
            Some(found) => found,
            None if variance == 0.0 => tilt.at_mean(self.density, numbers),
            None => trapezoid::tilted(zero, self.density, numbers, tilt, false),
        };
        standard.constant + found.level
    }
}
