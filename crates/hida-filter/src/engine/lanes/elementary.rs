//! exp, ln, sin and cos on lanes. No stable crate has them together with run-time dispatch.

use std::f64::consts::{LN_2, LOG2_E, PI, SQRT_2};

use super::{EXPONENT_BIAS, Lanes, TWO_TO_52};

/// Adding and then subtracting this rounds to an integer.
const ROUNDER: f64 = 1.5 * TWO_TO_52;

/// Its exponential leaves room for products and sums.
pub(crate) const LARGEST_EXPONENT: f64 = 600.0;

/// ln 2 in two parts; the first has trailing zero bits, so its small multiples are exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// The coefficients sign^k / (first + stride·k)! of a Taylor series.
const fn taylor<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let mut coefficients = [0.0; N];
    let mut k = 0;
    let mut signed = 1.0;
    let mut n = 0;
    let mut factorial = 1.0;
    while k < N {
        if n == first + stride * k {
            coefficients[k] = signed / factorial;
            signed *= sign;
            k += 1;
        }
        n += 1;
        factorial *= n as f64;
    }
    coefficients
}

/// Σ c_k x^k for an even number of coefficients, as two interleaved chains to halve the latency.
#[inline(always)]
pub(crate) fn polynomial<V: Lanes>(x: V, coefficients: &[f64]) -> V {
    let (pairs, _) = coefficients.as_chunks::<2>();
    let square = x * x;
    let top = pairs.len() - 1;
    let (mut even, mut odd) = (x.splat(pairs[top][0]), x.splat(pairs[top][1]));
    for k in (0..top).rev() {
        even = even.fma(square, x.splat(pairs[k][0]));
        odd = odd.fma(square, x.splat(pairs[k][1]));
    }
    odd.fma(x, even)
}

/// e^x and e^x − 1, for |x| ≤ 700.
#[inline(always)]
pub(crate) fn exp<V: Lanes>(x: V) -> (V, V) {
    const SERIES: [f64; 12] = taylor(2, 1, 1.0);
    let biased = x.fma(x.splat(LOG2_E), x.splat(ROUNDER + EXPONENT_BIAS)).rounded();
    let n = biased - x.splat(ROUNDER + EXPONENT_BIAS);
    let rest = n.fma(x.splat(-LN_2_LOW), n.fma(x.splat(-LN_2_HIGH), x));
    let excess = (rest * rest).fma(polynomial(rest, &SERIES), rest);
    let power = biased.mantissa_to_exponent();
    (power.fma(excess, power), power.fma(excess, power - x.splat(1.0)))
}

/// The same for any x, which is cut off at ±[`LARGEST_EXPONENT`].
#[inline(always)]
pub(crate) fn clamped_exp<V: Lanes>(x: V) -> (V, V) {
    exp(x.splat(LARGEST_EXPONENT).min(x.splat(-LARGEST_EXPONENT).max(x)))
}

/// ln x, for a positive normal x.
#[inline(always)]
pub(crate) fn ln<V: Lanes>(x: V) -> V {
    let (mantissa, exponent) = around_one(x);
    exponent.fma(x.splat(LN_2), ln_1p_near_zero(mantissa - x.splat(1.0)))
}

/// ln(1 + x), for x > −1.
#[inline(always)]
pub(crate) fn ln_1p<V: Lanes>(x: V) -> V {
    let one = x.splat(1.0);
    let (mantissa, exponent) = around_one(one + x);
    let excess = V::select(exponent.abs().at_most(x.splat(0.0)), x, mantissa - one);
    exponent.fma(x.splat(LN_2), ln_1p_near_zero(excess))
}

/// A mantissa between √½ and √2, and its binary exponent.
#[inline(always)]
fn around_one<V: Lanes>(x: V) -> (V, V) {
    let (mantissa, exponent) = x.split_exponent();
    let is_low = mantissa.at_most(x.splat(SQRT_2));
    (
        V::select(is_low, mantissa, mantissa.times(0.5)),
        V::select(is_low, exponent, exponent + x.splat(1.0)),
    )
}

/// As 2 artanh(x / (2 + x)).
#[inline(always)]
fn ln_1p_near_zero<V: Lanes>(x: V) -> V {
    const SERIES: [f64; 10] = {
        let mut coefficients = [0.0; 10];
        let mut k = 0;
        while k < coefficients.len() {
            coefficients[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        coefficients
    };
    let ratio = x / (x + x.splat(2.0));
    ratio * polynomial(ratio * ratio, &SERIES)
}

/// Sine and cosine of 2π · `cycles`, for `cycles` ≥ 0. Whole cycles drop out exactly.
#[inline(always)]
pub(crate) fn sin_cos<V: Lanes>(cycles: V) -> (V, V) {
    const SINE: [f64; 10] = taylor(3, 2, -1.0);
    const COSINE: [f64; 10] = taylor(2, 2, -1.0);
    let cycles = cycles.min(cycles.splat(0.25 * TWO_TO_52));
    let whole = (cycles + cycles.splat(ROUNDER)).rounded() - cycles.splat(ROUNDER);
    let half = (cycles - whole).times(PI);
    let square = half * half;
    let one = half.splat(1.0);
    let sin = (-(half * square)).fma(polynomial(square, &SINE), half);
    let cos = (-square).fma(polynomial(square, &COSINE), one);
    let twice = sin + sin;
    (twice * cos, (-twice).fma(sin, one))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_matches_the_standard_library() {
        for x in (0..20_000).map(|i| -700.0 * (f64::from(i) / 2e4).powi(6)) {
            let (value, minus_one) = exp(x);
            assert!((value - x.exp()).abs() <= 3e-16 * x.exp(), "{x}");
            assert!((minus_one - x.exp_m1()).abs() <= 5e-16 * -x.exp_m1(), "{x}");
        }
    }

    #[test]
    fn logarithms_and_rising_exponentials_match_the_standard_library() {
        for x in (1..20_000).map(|i| 600.0 * (f64::from(i) / 2e4).powi(6)) {
            assert!((clamped_exp(x).1 / x.exp_m1() - 1.0).abs() <= 7e-16, "{x}");
            for y in [x.exp(), (-x).exp()] {
                assert!((ln(y) - y.ln()).abs() <= 7e-16 * y.ln().abs(), "{y}");
            }
            for y in [x, -x / 601.0] {
                assert!((ln_1p(y) - y.ln_1p()).abs() <= 7e-16 * y.ln_1p().abs(), "{y}");
            }
        }
    }

    #[test]
    fn sin_cos_matches_the_standard_library() {
        for cycles in (0..20_000).map(|i| 1e6 * (f64::from(i) / 2e4).powi(8)) {
            let (sin, cos) = sin_cos(cycles);
            let angle = 2.0 * PI * (cycles - cycles.round());
            assert!((sin - angle.sin()).abs() <= 5e-16 * angle.abs(), "{cycles}");
            assert!((cos - angle.cos()).abs() <= 1e-15, "{cycles}");
        }
    }
}
