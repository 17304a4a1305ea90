//! Products of terms, written as sums of terms.

use crate::matern::binomial;
use crate::{Error, MAX_ORDER, Term};

/// Orders with a smaller share of a product than this cannot change it.
const NEGLIGIBLE: f64 = 1e-18;

/// M_p(aτ) · (cosine · cos bτ + sine · sin bτ), which unlike a term may be a pure sine.
pub(crate) struct Wave {
    pub order: usize,
    pub decay: f64,
    pub frequency: f64,
    pub cosine: f64,
    pub sine: f64,
}

impl Wave {
    pub(crate) fn into_terms(self) -> Result<Vec<Term>, Error> {
        let term =
            |variance| Term::from_rates(self.order, variance, self.decay, self.frequency.abs());
        let sine = self.sine * self.frequency.signum();
        if self.frequency == 0.0 || sine == 0.0 {
            Ok(vec![term(self.cosine)?])
        } else if self.cosine != 0.0 {
            Ok(vec![term(self.cosine)?.with_sine(sine / self.cosine)?])
        } else {
            Ok(vec![term(sine)?.with_sine(1.0)?, term(-sine)?])
        }
    }
}

pub(crate) fn multiply(left: &[Term], right: &[Term]) -> Result<Vec<Term>, Error> {
    let mut waves: Vec<Wave> = Vec::new();
    for wave in left.iter().flat_map(|u| right.iter().flat_map(move |v| waves_of(u, v))) {
        if wave.order > MAX_ORDER {
            return Err(Error::OrderTooHigh { order: wave.order });
        }
        let shape = |wave: &Wave| (wave.order, wave.decay, wave.frequency);
        match waves.iter_mut().find(|known| shape(known) == shape(&wave)) {
            Some(known) => {
                known.cosine += wave.cosine;
                known.sine += wave.sine;
            }
            None => waves.push(wave),
        }
    }
    let terms: Result<Vec<_>, _> = waves.into_iter().map(Wave::into_terms).collect();
    Ok(terms?.concat())
}

fn waves_of(u: &Term, v: &Term) -> Vec<Wave> {
    let decay = u.decay() + v.decay();
    let shares = envelope_product((u.order(), u.decay() / decay), (v.order(), v.decay() / decay));
    let mut waves = Vec::new();
    for (order, share) in shares.into_iter().enumerate().rev().filter(|(_, w)| *w > NEGLIGIBLE) {
        let weight = 0.5 * share * u.variance() * v.variance();
        for sign in [1.0, -1.0] {
            let frequency = u.frequency() + sign * v.frequency();
            waves.push(Wave {
                order,
                decay,
                frequency: frequency.abs(),
                cosine: weight * (1.0 - sign * u.sine() * v.sine()),
                sine: weight * (u.sine() + sign * v.sine()) * frequency.signum(),
            });
        }
    }
    waves
}

/// The w_k in M_p(αx) M_q(βx) = Σ w_k M_k(x), for α + β = 1.
///
/// They are non-negative (Berg and Vignat, on the linearization of Bessel polynomials), and this
/// recurrence, from M_p′ = −x M_(p−1) / (2p−1), keeps them free of cancellation.
fn envelope_product((p, alpha): (usize, f64), (q, beta): (usize, f64)) -> Vec<f64> {
    let mut row: Vec<Vec<f64>> = (0..=q).map(|m| times_exponential(m, beta, alpha)).collect();
    for n in 1..=p {
        row[0] = times_exponential(n, alpha, beta);
        for m in 1..=q {
            let left = alpha * alpha / (2 * n - 1) as f64;
            let right = beta * beta / (2 * m - 1) as f64;
            let raised =
                (0..n + m).map(|k| (2 * k + 1) as f64 * (left * row[m][k] + right * row[m - 1][k]));
            row[m] = std::iter::once(0.0).chain(raised).collect();
        }
    }
    row.swap_remove(q)
}

/// The w_k in M_n(αx) e^(−βx) = Σ w_k M_k(x).
fn times_exponential(n: usize, alpha: f64, beta: f64) -> Vec<f64> {
    let weight = |k: usize| {
        let part = |j: usize| {
            binomial(n + 1, k + 1 - j) * binomial(n - k - 1, j - 1) * beta.powi(j as i32)
        };
        let sum: f64 = if k == n { 1.0 } else { (1..=(n - k).min(k + 1)).map(part).sum() };
        alpha.powi(k as i32) * binomial(n, k) / binomial(2 * n, 2 * k) * sum
    };
    (0..=n).map(weight).collect()
}
