//! Successes with the probability 1 / (1 + e^−f).
//!
//! The rarer outcome is counted, and x is its log odds less those of its `share` of the trials.

use super::density::{Bend, Density, Numbers, Observed, Standard};
use super::special::log_binomial_at_mode;
use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::{LARGEST_EXPONENT, clamped_exp, ln_1p};

#[derive(Clone, Copy)]
pub(crate) struct Logit;

impl Logit {
    /// For `successes` and `failures`, which need not be whole.
    pub fn of_outcomes(successes: f64, failures: f64) -> Standard {
        let gain = if successes <= failures { 1.0 } else { -1.0 };
        let (rare, common) = (successes.min(failures), successes.max(failures));
        let trials = rare + common;
        // With none, the density bends where one is expected.
        let odds = if rare > 0.0 { rare / common } else { common.recip().min(1.0) };
        Standard {
            centre: gain * odds.ln(),
            gain,
            numbers: [rare, trials, odds / (1.0 + odds)],
            constant: match rare > 0.0 {
                true => log_binomial_at_mode(rare, common),
                false => -trials * odds.ln_1p(),
            },
        }
    }

    /// ln(1 − share + share · eˣ): by how much the common outcome's log probability is lower than at 0.
    #[inline(always)]
    pub fn fall<V: Lanes>(share: V, x: V) -> V {
        let beyond = (x - x.splat(LARGEST_EXPONENT)).max(x.splat(0.0));
        ln_1p(share * clamped_exp(x).1) + beyond
    }
}

impl Density for Logit {
    const NUMBERS: usize = 3;

    fn standard(self, Observed { value, size, .. }: Observed) -> Option<Standard> {
        Some(Self::of_outcomes(value, size - value))
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, &[rare, trials, share]: &Numbers<V>, x: V) -> V {
        rare.fma(x, -trials * Self::fall(share, x))
    }

    #[inline(always)]
    fn has_plain_form<V: Lanes>(self, &[_, trials, _]: &Numbers<V>, x: V) -> bool {
        V::all(trials.max(x.times(4.0 / LARGEST_EXPONENT)).at_most(x.splat(1.0)))
    }

    /// One trial has none of the rarer outcome, and a share of a half.
    #[inline(always)]
    fn plain<V: Lanes>(self, _: &Numbers<V>, x: V) -> V {
        x.splat(2.0) / (x.splat(1.0) + clamped_exp(x).0)
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, &[rare, trials, share]: &Numbers<V>, x: V) -> Bend<V> {
        let one = x.splat(1.0);
        let (of_rare, of_common) = (share * clamped_exp(x).0, one - share);
        let per_total = one / (of_rare + of_common);
        let expected = trials * (of_rare * per_total);
        Bend { slope: rare - expected, curvature: expected * (of_common * per_total) }
    }
}
