//! Whether chains have met, and how many independent draws they are worth.
//!
//! These are the measures of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization,
//! folding, and localization: an improved R-hat" (2021), which ArviZ and Stan also report.

use std::f64::consts::{SQRT_2, TAU};

use nalgebra::{DMatrix, DVector};
use rustfft::num_complex::Complex64;

use crate::fourier::{self, Fft};
use crate::sorting::Sort;

/// Each half of a chain is a column.
pub(super) struct Halves(DMatrix<f64>);

impl Halves {
    /// The chains are equally long. The middle draw of an odd number is left out.
    pub fn of(chains: &[Vec<f64>]) -> Self {
        let length = chains[0].len();
        let half = length / 2;
        Self(DMatrix::from_fn(half, 2 * chains.len(), |draw, column| {
            chains[column / 2][draw + column % 2 * (length - half)]
        }))
    }

    /// The greater of that of the ranks, and that of the ranks of the distances from the median.
    pub fn r_hat(&self) -> f64 {
        let median = quantile(self.0.as_slice(), 0.5);
        let folded = self.0.map(|value| (value - median).abs());
        r_hat(&normal_scores(&self.0)).max(r_hat(&normal_scores(&folded)))
    }

    pub fn effective_in_bulk(&self) -> f64 {
        effective(&normal_scores(&self.0))
    }

    /// For the 5 % and the 95 % quantile, whichever has fewer.
    pub fn effective_in_tails(&self) -> f64 {
        let [low, high] = [0.05, 0.95].map(|share| {
            let limit = quantile(self.0.as_slice(), share);
            effective(&self.0.map(|value| f64::from(value <= limit)))
        });
        low.min(high)
    }
}

/// Between the two nearest values, in proportion.
pub(super) fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = share.clamp(0.0, 1.0) * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    below + (above - below) * place.fract()
}

/// Each value replaced by the normal quantile of its rank. Equal values share their mean rank.
fn normal_scores(values: &DMatrix<f64>) -> DMatrix<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.lowest_first(|&i| values[i]);
    let mut scores = values.clone();
    let mut before = 0.0;
    for equal in order.chunk_by(|&i, &j| values[i] == values[j]) {
        let rank = before + 0.5 * (equal.len() + 1) as f64;
        let score = normal_quantile((rank - 0.375) / (values.len() as f64 + 0.25));
        equal.iter().for_each(|&index| scores[index] = score);
        before += equal.len() as f64;
    }
    scores
}

/// By Newton's method on the logarithm of the lower tail, which is concave.
fn normal_quantile(probability: f64) -> f64 {
    let tail = probability.min(1.0 - probability);
    let mut x = -(-2.0 * tail.ln()).sqrt();
    for _ in 0..6 {
        let below = 0.5 * libm::erfc(-x / SQRT_2);
        x -= (below / tail).ln() * below * TAU.sqrt() * (0.5 * x * x).exp();
    }
    if probability < 0.5 { x } else { -x }
}

/// The mean variance within the columns, and the estimate of the whole variance that adds their spread.
fn variances(halves: &DMatrix<f64>) -> (f64, f64) {
    let (draws, columns) = (halves.nrows() as f64, halves.ncols() as f64);
    let biased = halves.row_variance().mean();
    let between = halves.row_mean().variance() * columns / (columns - 1.0);
    (biased * draws / (draws - 1.0), biased + between)
}

/// Infinite if no chain ever moved.
fn r_hat(halves: &DMatrix<f64>) -> f64 {
    let (within, whole) = variances(halves);
    if within > 1e-20 { (whole / within).sqrt() } else { f64::INFINITY }
}

/// The draws over their correlation time. That sums pairs of correlations while they are positive,
/// and lets no pair exceed the one before, after Geyer.
fn effective(halves: &DMatrix<f64>) -> f64 {
    let (within, whole) = variances(halves);
    if within <= 1e-20 {
        return 1.0;
    }
    let mut correlations = autocovariance(halves).map(|own| 1.0 - (within - own) / whole);
    correlations[0] = 1.0;
    let (mut time, mut previous) = (-1.0, f64::INFINITY);
    for &[even, odd] in correlations.as_slice().as_chunks().0 {
        if even + odd <= 0.0 {
            time += even.max(0.0);
            break;
        }
        previous = previous.min(even + odd);
        time += 2.0 * previous;
    }
    let count = halves.len() as f64;
    count / time.max(1.0 / count.log10())
}

/// At each lag, averaged over the columns.
fn autocovariance(halves: &DMatrix<f64>) -> DVector<f64> {
    let draws = halves.nrows();
    let size = (2 * draws).next_power_of_two();
    let transform = fourier::forward(size);
    let mut power = vec![Complex64::ZERO; size];
    for column in halves.column_iter() {
        let mut padded: Vec<Complex64> =
            column.add_scalar(-column.mean()).iter().map(Complex64::from).collect();
        padded.resize(size, Complex64::ZERO);
        transform.process(&mut padded);
        power.iter_mut().zip(padded).for_each(|(sum, own)| *sum += own.norm_sqr());
    }
    // The power is real and even, so the same transform inverts it.
    transform.process(&mut power);
    DVector::from_fn(draws, |lag, _| power[lag].re / (size * halves.len()) as f64)
}
