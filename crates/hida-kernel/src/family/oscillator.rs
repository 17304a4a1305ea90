//! The damped harmonic oscillator of quality Q.
//!
//! With the decay a = π / (period · Q), x = a|τ| and the excess ε = 4Q² − 1,
//! k(τ) = variance · e^(−x) · (cos √ε x + sin √ε x / √ε). That is smooth in ε, but its terms are
//! singular at critical damping, ε = 0.

use std::f64::consts::TAU;

use super::form::{Declared, Form, PERIOD, QUALITY, TermSlopes, VARIANCE, array};
use crate::error::{Error, non_negative, positive};
use crate::term::Term;

/// Within this |ε| a first-order series in ε is used. Its error is 0.4 ε², while the closed forms have
/// large parts that cancel, and cost a filter 1e-16 / ε.
const NEARLY_CRITICAL: f64 = 1e-5;

/// The chain rule through the closed forms costs about 1e-13 / ε², so within this |ε| it uses probes.
const PROBED_WITHIN: f64 = 0.01;

/// Oscillators at these ε are added with a variance of zero. Their variances' derivatives are the
/// change of a function along k at each ε, which is interpolated to 1e-9 and differentiated.
const PROBES: [f64; 6] = [-0.015, -0.01, -0.005, 0.005, 0.01, 0.015];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Oscillator {
    /// The derivative for the quality is then not needed, and neither are probes.
    pub holds_quality: bool,
}

#[derive(Clone, Copy)]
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

    fn probe(self, excess: f64) -> Self {
        let root = excess.abs().sqrt();
        Self { excess, root, gap: 1.0 - root, ..self }
    }

    /// Each term's share of the variance.
    fn shares(self) -> Vec<f64> {
        match self.excess {
            excess if excess.abs() <= 1e-15 => vec![1.0 + excess],
            excess if excess.abs() < NEARLY_CRITICAL => {
                vec![1.0 + excess, 1.5 * excess, -2.5 * excess]
            }
            excess if excess > 0.0 => vec![1.0],
            _ => vec![0.5 * (1.0 + self.root) / self.root, -0.5 * self.gap / self.root],
        }
    }

    fn terms(self, variance: f64) -> Result<Vec<Term>, Error> {
        let Self { decay, excess, root, gap } = self;
        let shares = self.shares();
        if excess.abs() < NEARLY_CRITICAL {
            let matern = |(order, share)| Term::from_rates(order, variance * share, decay, 0.0);
            (1..).zip(shares).map(matern).collect()
        } else if excess > 0.0 {
            Ok(vec![Term::from_rates(0, variance, decay, decay * root)?.with_sine(1.0 / root)?])
        } else {
            let exponential =
                |(share, rate)| Term::from_rates(0, variance * share, decay * rate, 0.0);
            shares.into_iter().zip([gap, 1.0 + root]).map(exponential).collect()
        }
    }

    /// The derivative for the variance, from the leading `slopes`, which it takes.
    fn by_variance(self, slopes: &mut &[TermSlopes]) -> f64 {
        let shares = self.shares();
        TermSlopes::of_variances(slopes.split_off(..shares.len()).unwrap_or_default(), shares)
    }
}

/// The derivative, at `excess`, of the polynomial that is 1 at `probe` and 0 at the other probes.
fn lagrange_slope(probe: f64, excess: f64) -> f64 {
    let (mut value, mut slope) = (1.0, 0.0);
    for other in PROBES.into_iter().filter(|&other| other != probe) {
        slope = (slope * (excess - other) + value) / (probe - other);
        value *= (excess - other) / (probe - other);
    }
    slope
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
        Damping::new(positive("period", period)?, positive("quality", quality)?).terms(variance)
    }

    fn smooth_terms(&self, values: &[f64]) -> Result<Option<Vec<Term>>, Error> {
        let [variance, period, quality] = array(values);
        let damping = Damping::new(period, quality);
        if self.holds_quality || damping.excess.abs() >= PROBED_WITHIN {
            return Ok(None);
        }
        let mut terms = damping.terms(variance)?;
        for probe in PROBES {
            terms.extend(damping.probe(probe).terms(0.0)?);
        }
        Ok(Some(terms))
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, period, quality] = array(values);
        let damping = Damping::new(period, quality);
        let Damping { excess, root, gap, .. } = damping;
        let mut rest = slopes;
        let by_variance = damping.by_variance(&mut rest);
        let by_stretch = TermSlopes::of_stretch(slopes);
        if self.holds_quality {
            return vec![by_variance, by_stretch / period, 0.0];
        }
        let by_excess = if excess.abs() < PROBED_WITHIN {
            let share =
                |probe| lagrange_slope(probe, excess) * damping.probe(probe).by_variance(&mut rest);
            variance * PROBES.into_iter().map(share).sum::<f64>()
        } else if excess > 0.0 {
            let by_log_root = -slopes[0].log_period - slopes[0].log_sine;
            by_log_root / (2.0 * excess)
        } else {
            let (slow, fast) = (slopes[0], slopes[1]);
            let by_root = variance * (slow.variance - fast.variance) / (2.0 * excess)
                + slow.log_length / gap
                - fast.log_length / (1.0 + root);
            -by_root / (2.0 * root)
        };
        // At a fixed ε, every time scale is proportional to period · Q.
        vec![by_variance, by_stretch / period, by_stretch / quality + 8.0 * quality * by_excess]
    }
}
