//! What every method is given, and what it gives.

use std::f64::consts::TAU;

use faer::Mat;
use hida_fit::Target;
use rayon::prelude::*;

use crate::output::Result;

/// c · exp(−τ²/2l²) · cos ωτ.
#[derive(Clone, Copy)]
pub struct Gabor {
    /// c.
    pub variance: f64,
    /// l.
    pub length: f64,
    /// ω.
    pub frequency: f64,
}

/// A Gabor kernel is below rounding after so many lengths.
const REACH: f64 = 9.0;

/// A kernel outside hida's family.
pub enum TrueKernel {
    /// A sum that vanishes beyond some lag.
    SpectralMixture(Vec<Gabor>),
    /// The rational quadratic 1 / (1 + τ²/2l²), which never does.
    Cauchy {
        /// l.
        length: f64,
    },
}

impl TrueKernel {
    /// The lag beyond which it is below rounding.
    pub fn reach(&self) -> f64 {
        match self {
            Self::SpectralMixture(gabors) => {
                gabors.iter().map(|own| REACH * own.length).fold(0.0, f64::max)
            }
            Self::Cauchy { .. } => f64::INFINITY,
        }
    }

    /// k(τ), cut to zero beyond the reach so that no subnormal number slows a baseline down.
    pub fn at(&self, lag: f64) -> f64 {
        let of_gabor = |&Gabor { variance, length, frequency }: &Gabor| {
            variance * (-0.5 * (lag / length).powi(2)).exp() * (frequency * lag).cos()
        };
        match self {
            Self::SpectralMixture(gabors) => {
                gabors.iter().filter(|own| lag.abs() < REACH * own.length).map(of_gabor).sum()
            }
            Self::Cauchy { length } => (1.0 + 0.5 * (lag / length).powi(2)).recip(),
        }
    }

    /// Between two sets of times.
    pub fn between(&self, rows: &[f64], columns: &[f64]) -> Mat<f64> {
        tabulate(rows.len(), columns, |i, time| self.at(rows[i] - time))
    }

    /// Between the first of some evenly spaced times and each that is within reach.
    pub fn along(&self, grid: &[f64]) -> Vec<f64> {
        let lags = grid.iter().map(|time| time - grid[0]);
        lags.take_while(|&lag| lag < self.reach()).map(|lag| self.at(lag)).collect()
    }

    /// As hida approximates it.
    pub fn target(&self) -> Result<Target> {
        let of_gabor = |own: &Gabor| (own.variance, own.length, TAU / own.frequency);
        Ok(match self {
            Self::SpectralMixture(gabors) => {
                Target::spectral_mixture(&Vec::from_iter(gabors.iter().map(of_gabor)))?
            }
            &Self::Cauchy { length } => Target::rational_quadratic(1.0, length, 1.0)?,
        })
    }
}

/// Data, with the model that they came from.
pub struct Problem {
    /// The kernel.
    pub kernel: TrueKernel,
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
    /// `count` evenly spaced times over the data and `margin` spacings beyond each end.
    pub fn grid(&self, count: usize, margin: usize) -> Vec<f64> {
        let spacing =
            (self.time[self.time.len() - 1] - self.time[0]) / (count - 1 - 2 * margin) as f64;
        (0..count).map(|i| self.time[0] + (i as f64 - margin as f64) * spacing).collect()
    }

    /// From C⁻¹y and the diagonal of C⁻¹, where C is the covariance of the data y.
    pub fn marginals(&self, weights: &[f64], diagonal: impl Iterator<Item = f64>) -> Marginals {
        let noise = self.noise;
        Marginals {
            mean: self
                .value
                .iter()
                .zip(weights)
                .map(|(value, weight)| value - noise * weight)
                .collect(),
            variance: diagonal.map(|entry| noise - noise * noise * entry).collect(),
        }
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
pub(super) fn tabulate(
    rows: usize,
    times: &[f64],
    entry: impl Fn(usize, f64) -> f64 + Sync,
) -> Mat<f64> {
    let mut matrix = Mat::zeros(rows, times.len());
    matrix.par_col_iter_mut().zip(times).for_each(|(column, &time)| {
        column.iter_mut().enumerate().for_each(|(i, slot)| *slot = entry(i, time))
    });
    matrix
}
