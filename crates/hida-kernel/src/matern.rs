//! The unit Matérn function M_p(x) of order p, for x ≥ 0.

/// Beyond this e^(−x) underflows, while the polynomial beside it may overflow.
const FADED: f64 = 745.0;

pub(crate) fn value(order: usize, x: f64) -> f64 {
    if x > FADED {
        return 0.0;
    }
    let (mut lower, mut current) = (1.0, if order == 0 { 1.0 } else { 1.0 + x });
    for p in 1..order {
        (lower, current) = (current, current + x * x * lower / (4 * p * p - 1) as f64);
    }
    current * (-x).exp()
}

/// M_p and its first `highest` derivatives, from the right at x = 0.
///
/// Differentiates M_p′ = −x M_(p−1) / (2p−1) repeatedly. Differentiating the polynomial instead
/// would cancel most digits at high order.
pub(crate) fn derivatives(order: usize, x: f64, highest: usize) -> Vec<f64> {
    if x > FADED {
        return vec![0.0; highest + 1];
    }
    let decay = (-x).exp();
    let mut row: Vec<f64> =
        (0..=highest).map(|n| if n % 2 == 0 { decay } else { -decay }).collect();
    for p in 1..=order {
        for n in (0..highest).rev() {
            let below = if n == 0 { 0.0 } else { n as f64 * row[n - 1] };
            row[n + 1] = -(x * row[n] + below) / (2 * p - 1) as f64;
        }
        row[0] = value(p, x);
    }
    row
}

/// The d_j in M_p(x) = e^(−x) Σ d_j x^j / j!.
pub(crate) fn coefficients(order: usize) -> Vec<f64> {
    let mut d = vec![1.0; order + 1];
    for j in 0..order {
        d[j + 1] = d[j] * (2 * (order - j)) as f64 / (2 * order - j) as f64;
    }
    d
}

/// ∫ M_p(|x|) dx over the whole line.
pub(crate) fn area(order: usize) -> f64 {
    (1..=order).fold(2.0, |area, p| area * (2 * p) as f64 / (2 * p - 1) as f64)
}

pub(crate) fn binomial(n: usize, k: usize) -> f64 {
    (0..k.min(n - k)).fold(1.0, |product, i| product * (n - i) as f64 / (i + 1) as f64)
}
