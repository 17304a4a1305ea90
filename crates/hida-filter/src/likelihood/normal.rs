//! The standard normal distribution, far into its tails and on lanes.

use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};
use std::sync::LazyLock;

use special::Error;

use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::{clamped_exp, ln, ln_1p};

/// Beyond this, the tail is taken from its continued fraction.
const FAR_TAIL: f64 = 8.0;
const LN_ROOT_TAU: f64 = 0.918_938_533_204_672_8;
/// Mills' ratio at a, times 1 + a, is a short Chebyshev series in (a − `PIVOT`) / (a + `PIVOT`).
const PIVOT: f64 = 5.0;
const TERMS: usize = 26;

static SERIES: LazyLock<[f64; TERMS]> = LazyLock::new(|| {
    let angle = |node: usize| PI * (node as f64 + 0.5) / TERMS as f64;
    let values: [f64; TERMS] = std::array::from_fn(|node| {
        let a = PIVOT / (0.5 * angle(node)).tan().powi(2);
        let near = || normal_cdf(-a) * (0.5 * a * a + LN_ROOT_TAU).exp();
        (1.0 + a) * if a < FAR_TAIL { near() } else { far_tail(a).slope.recip() }
    });
    std::array::from_fn(|term| {
        let part = |node: usize| values[node] * (term as f64 * angle(node)).cos();
        (0..TERMS).map(part).sum::<f64>() * if term == 0 { 1.0 } else { 2.0 } / TERMS as f64
    })
});

/// Φ.
pub(crate) fn normal_cdf(z: f64) -> f64 {
    0.5 * (-z * FRAC_1_SQRT_2).compl_error()
}

/// The z for which ±z holds this share of a standard normal.
pub(crate) fn normal_reach(share: f64) -> f64 {
    SQRT_2 * share.inv_error()
}

/// ln Φ at one point, with its derivatives.
pub(crate) struct NormalTail<V> {
    pub log_cdf: V,
    pub slope: V,
    /// Minus the second derivative.
    pub curvature: V,
    /// One minus that: the variance of a standard normal that is cut off at the point.
    pub variance: V,
}

impl<V: Lanes> NormalTail<V> {
    #[inline(always)]
    pub fn at(z: V) -> Self {
        let (one, sides) = (z.splat(1.0), Sides::at(z));
        let slope = V::select(sides.is_low, one, sides.pdf)
            / V::select(sides.is_low, sides.mills, one - sides.mills * sides.pdf);
        let curvature = slope * (slope + z);
        let mut tail =
            Self { log_cdf: sides.log_cdfs()[0], slope, curvature, variance: one - curvature };
        // There the last two have cancelled.
        for lane in (0..V::WIDTH).filter(|&lane| z.lanes()[lane] < -FAR_TAIL) {
            let far = far_tail(-z.lanes()[lane]);
            tail.curvature.lanes_mut()[lane] = far.curvature;
            tail.variance.lanes_mut()[lane] = far.variance;
        }
        tail
    }
}

/// ln Φ(z) and ln Φ(−z).
#[inline(always)]
pub(super) fn log_cdfs<V: Lanes>(z: V) -> [V; 2] {
    Sides::at(z).log_cdfs()
}

struct Sides<V: Lanes> {
    is_low: V::Mask,
    log_pdf: V,
    pdf: V,
    /// The smaller side's probability over the density.
    mills: V,
}

impl<V: Lanes> Sides<V> {
    #[inline(always)]
    fn at(z: V) -> Self {
        let (a, zero) = (z.abs(), z.splat(0.0));
        let twice = (a - z.splat(PIVOT)).times(2.0) / (a + z.splat(PIVOT));
        // Clenshaw's recurrence.
        let (series, mut latest, mut earlier) = (&*SERIES, zero, zero);
        for &coefficient in series[1..].iter().rev() {
            (latest, earlier) = (twice.fma(latest, z.splat(coefficient) - earlier), latest);
        }
        let sum = twice.times(0.5).fma(latest, z.splat(series[0]) - earlier);
        let log_pdf = z.times(-0.5).fma(z, z.splat(-LN_ROOT_TAU));
        let mills = sum / (a + z.splat(1.0));
        Self { is_low: z.at_most(zero), log_pdf, pdf: clamped_exp(log_pdf).0, mills }
    }

    #[inline(always)]
    fn log_cdfs(&self) -> [V; 2] {
        let (low, high) = (ln(self.mills) + self.log_pdf, ln_1p(-self.mills * self.pdf));
        [V::select(self.is_low, low, high), V::select(self.is_low, high, low)]
    }
}

/// At −a, by Laplace's continued fraction: slope = a + first, where first = 1 / (a + second), second = 2 / (a + …).
#[inline(never)]
fn far_tail(a: f64) -> NormalTail<f64> {
    let second = (2..=24).rev().fold(0.0, |rest, k| f64::from(k) / (rest + a));
    let first = 1.0 / (second + a);
    let (slope, variance) = (first + a, first * (second - first));
    let log_cdf = -0.5 * a * a - LN_ROOT_TAU - slope.ln();
    NormalTail { log_cdf, slope, curvature: 1.0 - variance, variance }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_matches_the_error_function_and_the_continued_fraction() {
        for z in (-1500..1500).map(|step| 0.01 * f64::from(step)) {
            let (found, cdf) = (NormalTail::at(z), normal_cdf(z));
            let log_cdf = if z < 0.0 { cdf.ln() } else { (-normal_cdf(-z)).ln_1p() };
            let slope = (-0.5 * z * z - LN_ROOT_TAU).exp() / cdf;
            assert!((found.log_cdf / log_cdf - 1.0).abs() < 2e-13, "{z}");
            assert!((found.slope / slope - 1.0).abs() < 2e-13, "{z}");
        }
        for a in (3..400).map(|power| 2.0_f64.powi(power)) {
            let (found, far) = (NormalTail::at(-a), far_tail(a));
            assert!((found.slope / far.slope - 1.0).abs() < 2e-13, "{a}");
            assert!((found.log_cdf / far.log_cdf - 1.0).abs() < 1e-14, "{a}");
            assert!((found.variance / far.variance - 1.0).abs() < 1e-8, "{a}");
        }
    }
}
