//! The damped harmonic oscillator of quality Q.
//!
//! With the decay a = π / (period · Q), x = a|τ| and the excess ε = 4Q² − 1,
//! k(τ) = variance · e^(−x) · (cos √ε x + sin √ε x / √ε) = variance · e^(−x) Σ_j (−ε)^⌊j/2⌋ x^j / j!.

use std::f64::consts::TAU;

use super::form::{Declared, Form, PERIOD, QUALITY, TermSlopes, VARIANCE, array};
use crate::error::{Error, non_negative, positive};
use crate::matern;
use crate::term::Term;

/// Within this |ε| of critical damping the series is cut after ε. Its error is 0.4 ε², while the
/// closed forms have large parts that cancel, and cost a filter 1e-16 / ε.
const NEARLY_CRITICAL: f64 = 1e-5;

/// The chain rule through the closed forms costs 1e-16 / ε², so gradients leave them sooner.
const SMOOTH_WITHIN: f64 = 2e-3;

/// The series for a gradient is cut where the derivative of the rest is this small.
const SMOOTH_TOLERANCE: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Oscillator;

struct Damping {
    decay: f64,
    excess: f64,
    /// √|ε|.
    root: f64,
    /// 1 − root where ε < 0, without cancellation.
    gap: f64,
}

impl Damping {
    fn new(period: f64, quality: f64) -> Self {
        let excess = (2.0 * quality - 1.0) * (2.0 * quality + 1.0);
        let root = excess.abs().sqrt();
        let gap = 4.0 * quality * quality / (1.0 + root);
        Self { decay: TAU / period / (2.0 * quality), excess, root, gap }
    }

    /// The shares of the slow and the fast exponential, where ε < 0.
    fn shares(&self) -> [f64; 2] {
        [0.5 * (1.0 + self.root) / self.root, -0.5 * self.gap / self.root]
    }

    /// The highest power of ε in the series for a gradient.
    fn degree(&self) -> i32 {
        (1..).find(|&m| self.excess.abs().powi(m) < SMOOTH_TOLERANCE).unwrap_or(1)
    }

    /// The weights of orders 1 and up in that series.
    fn weights(&self) -> Vec<f64> {
        matern_weights(self.degree(), |m| (-self.excess).powi(m))
    }

    /// Their derivatives for ε.
    fn weight_slopes(&self) -> Vec<f64> {
        matern_weights(self.degree(), |m| -f64::from(m) * (-self.excess).powi((m - 1).max(0)))
    }

    fn series(&self, variance: f64, weights: &[f64]) -> Result<Vec<Term>, Error> {
        let term = |(order, weight)| Term::from_rates(order, variance * weight, self.decay, 0.0);
        (1..).zip(weights).map(term).collect()
    }
}

/// The w_p, from p = 1, in Σ_p w_p M_p(x) = e^(−x) Σ_j factor(⌊j/2⌋) x^j / j!, for ⌊j/2⌋ ≤ `degree`.
fn matern_weights(degree: i32, factor: impl Fn(i32) -> f64) -> Vec<f64> {
    let mut left: Vec<f64> = (0..2 * degree + 2).map(|j| factor(j / 2)).collect();
    let mut weights = vec![0.0; left.len() - 1];
    for order in (1..left.len()).rev() {
        let coefficients = matern::coefficients(order);
        let weight = left[order] / coefficients[order];
        left.iter_mut().zip(coefficients).for_each(|(entry, own)| *entry -= weight * own);
        weights[order - 1] = weight;
    }
    weights
}

impl Form for Oscillator {
    fn name(&self) -> &'static str {
        "damped_oscillator"
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, PERIOD, QUALITY]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, period, quality] = array(values);
        non_negative("variance", variance)?;
        let damping = Damping::new(positive("period", period)?, positive("quality", quality)?);
        let Damping { decay, excess, root, gap } = damping;
        if excess.abs() <= 1e-15 {
            damping.series(variance, &[1.0 + excess])
        } else if excess.abs() < NEARLY_CRITICAL {
            damping.series(variance, &[1.0 + excess, 1.5 * excess, -2.5 * excess])
        } else if excess > 0.0 {
            Ok(vec![Term::from_rates(0, variance, decay, decay * root)?.with_sine(1.0 / root)?])
        } else {
            let [slow, fast] = damping.shares();
            Ok(vec![
                Term::from_rates(0, variance * slow, decay * gap, 0.0)?,
                Term::from_rates(0, variance * fast, decay * (1.0 + root), 0.0)?,
            ])
        }
    }

    fn smooth_terms(&self, values: &[f64]) -> Result<Option<Vec<Term>>, Error> {
        let [variance, period, quality] = array(values);
        let damping = Damping::new(period, quality);
        let is_near = damping.excess.abs() < SMOOTH_WITHIN;
        is_near.then(|| damping.series(variance, &damping.weights())).transpose()
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, period, quality] = array(values);
        let damping = Damping::new(period, quality);
        let Damping { excess, root, gap, .. } = damping;
        let (by_variance, by_excess) = if excess.abs() < SMOOTH_WITHIN {
            let by_weights = TermSlopes::of_variances(slopes, damping.weight_slopes());
            (TermSlopes::of_variances(slopes, damping.weights()), variance * by_weights)
        } else if excess > 0.0 {
            let by_log_root = -slopes[0].log_period - slopes[0].log_sine;
            (slopes[0].variance, by_log_root / (2.0 * excess))
        } else {
            let (slow, fast) = (slopes[0], slopes[1]);
            let by_root = variance * (slow.variance - fast.variance) / (2.0 * excess)
                + slow.log_length / gap
                - fast.log_length / (1.0 + root);
            (TermSlopes::of_variances(slopes, damping.shares()), -by_root / (2.0 * root))
        };
        // At a fixed ε, every time scale is proportional to period · Q.
        let by_stretch = TermSlopes::of_stretch(slopes);
        vec![by_variance, by_stretch / period, by_stretch / quality + 8.0 * quality * by_excess]
    }
}
