//! Combinations of special functions, in forms that do not cancel.

use std::f64::consts::TAU;

use special::Gamma;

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
