//! Combinations of special functions, in forms that do not cancel.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2, TAU};

use special::{Error, Gamma};

/// Below minus this, the normal distribution's tail is taken from its continued fraction.
const FAR_TAIL: f64 = 8.0;

/// ln Γ(n + 1) less Stirling's formula for it, for n > 0.
pub(super) fn stirling_error(n: f64) -> f64 {
    if n < 15.0 {
        return Gamma::ln_gamma(n + 1.0).0 - (n + 0.5) * n.ln() + n - 0.5 * TAU.ln();
    }
    let series = [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0];
    series.into_iter().rev().fold(0.0, |sum, term| term + sum / (n * n)) / n
}

/// The log probability of a positive count that is also the mean. After Loader, "Fast and accurate
/// computation of binomial probabilities" (2000).
pub(super) fn log_poisson_at_mode(count: f64) -> f64 {
    -stirling_error(count) - 0.5 * (TAU * count).ln()
}

/// The same for two positive outcomes whose probabilities are their shares.
pub(super) fn log_binomial_at_mode(first: f64, second: f64) -> f64 {
    log_poisson_at_mode(first) + log_poisson_at_mode(second) - log_poisson_at_mode(first + second)
}

/// Φ.
pub(crate) fn normal_cdf(z: f64) -> f64 {
    0.5 * (-z * FRAC_1_SQRT_2).compl_error()
}

/// The z for which ±z holds this share of a standard normal.
pub(crate) fn normal_reach(share: f64) -> f64 {
    SQRT_2 * share.inv_error()
}

/// ln Φ at one point, with its derivatives.
pub(crate) struct NormalTail {
    pub log_cdf: f64,
    pub slope: f64,
    /// Minus the second derivative.
    pub curvature: f64,
    /// One minus that: the variance of a standard normal that is cut off at the point.
    pub variance: f64,
}

impl NormalTail {
    pub fn at(z: f64) -> Self {
        let log_pdf = -0.5 * (z * z + TAU.ln());
        if z > -FAR_TAIL {
            let smaller = normal_cdf(-z.abs());
            let (cdf, log_cdf) =
                if z < 0.0 { (smaller, smaller.ln()) } else { (1.0 - smaller, (-smaller).ln_1p()) };
            let slope = log_pdf.exp() / cdf;
            let curvature = slope * (slope + z);
            return Self { log_cdf, slope, curvature, variance: 1.0 - curvature };
        }
        // Laplace's: slope = −z + first, where first = 1 / (−z + second), second = 2 / (−z + …).
        let second = (2..=24).rev().fold(0.0, |rest, k| f64::from(k) / (rest - z));
        let first = 1.0 / (second - z);
        let (slope, variance) = (first - z, first * (second - first));
        Self { log_cdf: log_pdf - slope.ln(), slope, curvature: 1.0 - variance, variance }
    }

    /// ln Φ(z) and ln Φ(−z).
    pub fn log_cdfs(z: f64) -> [f64; 2] {
        let smaller = normal_cdf(-z.abs());
        let low = if smaller > 1e-300 { smaller.ln() } else { Self::at(-z.abs()).log_cdf };
        let high = (-smaller).ln_1p();
        if z < 0.0 { [low, high] } else { [high, low] }
    }
}
