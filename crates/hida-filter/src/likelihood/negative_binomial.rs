//! Counts with the mean μ = size · e^f and the variance μ + μ²/r.
//!
//! As a function of f, that is the [binomial](super::logit) density of the count as successes and r as
//! failures, with the odds μ/r.

use special::Gamma;

use super::density::{Bend, Density, Numbers, Observed, Standard};
use super::logit::Logit;
use crate::engine::lanes::Lanes;

const LARGE: f64 = 200.0;

#[derive(Clone, Copy)]
pub(crate) struct NegativeBinomial {
    pub dispersion: f64,
}

impl Density for NegativeBinomial {
    const NUMBERS: usize = Logit::NUMBERS;
    const HAS_PARAMETER: bool = true;

    fn standard(self, Observed { value: count, size, .. }: Observed) -> Option<Standard> {
        let binomial = Logit::of_outcomes(count, self.dispersion);
        Some(Standard {
            centre: binomial.centre + (self.dispersion / size).ln(),
            constant: binomial.constant - (count / self.dispersion).ln_1p(),
            ..binomial
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> V {
        Logit.log_density(numbers, x)
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> Bend<V> {
        Logit.bend(numbers, x)
    }

    /// r is the number of failures, and also divides the odds.
    #[inline(always)]
    fn by_parameter<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> V {
        let &[_, trials, share] = numbers;
        let through_odds = self.bend(numbers, x).slope.times(self.dispersion.recip());
        let count_is_rare = trials.at_most(x.splat(2.0 * self.dispersion));
        V::select(count_is_rare, -through_odds, x + through_odds) - Logit::fall(share, x)
    }

    fn constant_by_parameter(self, &[rare, trials, share]: &Numbers<f64>) -> f64 {
        if rare > 0.0 && self.dispersion > LARGE {
            // The digammas' logarithms cancel that of the share, and this is the rest of their series.
            let rest = |n: f64| 0.5 / n + 1.0 / (12.0 * n * n) - 1.0 / (120.0 * n.powi(4));
            return rest(self.dispersion) - rest(trials);
        }
        let count_is_rare = trials <= 2.0 * self.dispersion;
        let of_failure = if count_is_rare { (-share).ln_1p() } else { share.ln() };
        trials.digamma() - self.dispersion.digamma() + of_failure
    }
}
