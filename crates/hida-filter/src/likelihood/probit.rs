//! Successes with the probability Φ(f). The commoner outcome is counted, and has the probability Φ(x).

use super::density::{Bend, Density, Numbers, Observed, Smoothed, Standard};
use super::normal::{NormalTail, log_cdfs};
use super::special::log_binomial_at_mode;
use crate::engine::lanes::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Probit;

impl Density for Probit {
    const NUMBERS: usize = 2;

    fn standard(self, Observed { value, size, .. }: Observed) -> Option<Standard> {
        let (rare, common) = (value.min(size - value), value.max(size - value));
        let at_mode = || rare * (rare / size).ln() + common * (-rare / size).ln_1p();
        Some(Standard {
            centre: 0.0,
            gain: if value == common { 1.0 } else { -1.0 },
            numbers: [common, size, 0.0],
            constant: if rare > 0.0 { log_binomial_at_mode(rare, common) - at_mode() } else { 0.0 },
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, &[common, trials, _]: &Numbers<V>, x: V) -> V {
        let [of_common, of_rare] = log_cdfs(x);
        common.fma(of_common, (trials - common) * of_rare)
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, &[common, trials, _]: &Numbers<V>, x: V) -> Bend<V> {
        let (rare, tail) = (trials - common, NormalTail::at(x));
        let mut bend = Bend { slope: common * tail.slope, curvature: common * tail.curvature };
        if !V::all(trials.at_most(common)) {
            let tail = NormalTail::at(-x);
            bend.slope -= rare * tail.slope;
            bend.curvature += rare * tail.curvature;
        }
        bend
    }

    #[inline(always)]
    fn reach<V: Lanes>(self, x: V) -> V {
        x.splat(1.0) / x.abs().max(x.splat(2.0))
    }

    #[inline(always)]
    fn has_closed_form<V: Lanes>(self, &[_, trials, _]: &Numbers<V>) -> bool {
        V::all(trials.at_most(trials.splat(1.0)))
    }

    /// The mean of one trial is Φ(mean / √(1 + variance)).
    #[inline(always)]
    fn smoothed<V: Lanes>(self, mean: V, variance: V) -> Option<Smoothed<V>> {
        let one = mean.splat(1.0);
        let per_deviation = one / (one + variance).sqrt();
        let tail = NormalTail::at(mean * per_deviation);
        Some(Smoothed {
            log_mean: tail.log_cdf,
            slope: tail.slope * per_deviation,
            site_curvature: tail.curvature / variance.fma(tail.variance, one),
        })
    }
}
