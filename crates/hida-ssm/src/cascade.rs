//! One term in the cascade basis: white noise through p + 1 equal first-order lags.
//!
//! An oscillating term doubles each stage into a pair, stored side by side. The process is the last
//! stage (the first of its pair).

use hida_kernel::Term;
use nalgebra::{DMatrix, DVector};

use crate::Transition;

/// Beyond this many decay times A underflows.
const FADED: f64 = 745.0;

pub(crate) fn observation(term: &Term) -> DVector<f64> {
    let observed = term.state_size() - term.state_size() / (term.order() + 1);
    DVector::from_fn(term.state_size(), |i, _| f64::from(i == observed))
}

/// c · C(j+k, j) / 2^(j+k), scaled so that the last stage has variance c.
fn stage_covariance(term: &Term) -> DMatrix<f64> {
    let p = term.order();
    let mut pascal = DMatrix::zeros(p + 1, p + 1);
    for j in 0..=p {
        for k in 0..=p {
            pascal[(j, k)] = match (j, k) {
                (0, _) | (_, 0) => 0.5_f64.powi((j + k) as i32),
                _ => 0.5 * (pascal[(j - 1, k)] + pascal[(j, k - 1)]),
            };
        }
    }
    &pascal / pascal[(p, p)] * term.variance()
}

/// `stages` ⊗ `pair` if the term oscillates, else `stages` times the first entry of `pair`.
fn paired(term: &Term, stages: &DMatrix<f64>, pair: [f64; 4]) -> DMatrix<f64> {
    match term.period() {
        Some(_) => stages.kronecker(&DMatrix::from_row_slice(2, 2, &pair)),
        None => stages * pair[0],
    }
}

pub(crate) fn stationary_covariance(term: &Term) -> DMatrix<f64> {
    paired(term, &stage_covariance(term), [1.0, term.sine(), term.sine(), 1.0])
}

pub(crate) fn drift(term: &Term) -> DMatrix<f64> {
    let size = term.order() + 1;
    let lags = DMatrix::from_fn(size, size, |j, k| f64::from(j == k + 1) - f64::from(j == k));
    let (a, b) = (term.decay(), term.frequency());
    paired(term, &lags, [a, 0.0, 0.0, a])
        + paired(term, &DMatrix::identity(size, size), [0.0, b, -b, 0.0])
}

/// −(F P∞ + P∞ Fᵀ), in closed form so that its zeros are exact.
pub(crate) fn diffusion(term: &Term) -> DMatrix<f64> {
    let stages = stage_covariance(term);
    let mut first = DMatrix::zeros(stages.nrows(), stages.ncols());
    first[(0, 0)] = 2.0 * term.decay() * stages[(0, 0)];
    let s = term.sine();
    let twist = 2.0 * term.frequency() * s;
    paired(term, &first, [1.0, s, s, 1.0]) + paired(term, &stages, [-twist, 0.0, 0.0, twist])
}

pub(crate) fn transition(term: &Term, step: f64) -> Transition {
    let size = term.order() + 1;
    let x = term.decay() * step;
    if x > FADED {
        let matrix = DMatrix::zeros(term.state_size(), term.state_size());
        return Transition { matrix, noise: stationary_covariance(term) };
    }
    let weights = poisson_weights(x, size);
    let lags = DMatrix::from_fn(size, size, |j, k| if j >= k { weights[j - k] } else { 0.0 });
    let angle =
        term.period().map_or(0.0, |period| std::f64::consts::TAU * (step % period / period));
    let (sin, cos) = angle.sin_cos();

    let stages = stage_covariance(term);
    let gamma = incomplete_gamma(2.0 * x, 2 * size - 1);
    let renewed = stages.map_with_location(|j, k, covariance| covariance * gamma[j + k]);
    // What the rotation moves of the sine part has to be put back by the noise.
    let (along, across) = (2.0 * term.sine() * sin * cos, 2.0 * term.sine() * sin * sin);
    let noise = paired(term, &renewed, [1.0, term.sine(), term.sine(), 1.0])
        + paired(term, &(&stages - &renewed), [-along, across, across, along]);
    Transition { matrix: paired(term, &lags, [cos, sin, -sin, cos]), noise }
}

/// e^(−x) x^n / n! for n below `count`.
fn poisson_weights(x: f64, count: usize) -> Vec<f64> {
    let mut weights = vec![(-x).exp(); count];
    for n in 1..count {
        weights[n] = weights[n - 1] * x / n as f64;
    }
    weights
}

/// The regularised lower incomplete gamma function of n and z, for n = 1 to `top`: the last from a
/// series, the rest by adding positive terms.
fn incomplete_gamma(z: f64, top: usize) -> Vec<f64> {
    let weights = poisson_weights(z, top + 1);
    let mut gamma = vec![0.0; top];
    if z > top as f64 {
        gamma[top - 1] = 1.0 - weights[..top].iter().sum::<f64>();
    } else {
        let mut n = top;
        let mut part = weights[n];
        while part > 1e-18 * gamma[top - 1] {
            gamma[top - 1] += part;
            n += 1;
            part *= z / n as f64;
        }
    }
    for n in (1..top).rev() {
        gamma[n - 1] = gamma[n] + weights[n];
    }
    gamma
}
