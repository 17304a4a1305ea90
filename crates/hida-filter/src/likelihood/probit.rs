//! Successes with the probability Φ(f). The commoner outcome is counted, and has the probability Φ(x).

use super::density::{Bend, Density, Numbers, Observed, Smoothed, Standard};
use super::special::{NormalTail, log_binomial_at_mode};
use crate::engine::lanes::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Probit;

impl Probit {
    /// For one trial, whose mean is Φ(mean / √(1 + variance)).
    pub fn of_one(mean: f64, variance: f64) -> Smoothed {
        let deviation = (1.0 + variance).sqrt();
        let tail = NormalTail::at(mean / deviation);
        Smoothed {
            log_mean: tail.log_cdf,
            slope: tail.slope / deviation,
            site_curvature: tail.curvature / (1.0 + variance * tail.variance),
        }
    }
}

impl Density for Probit {
    const NUMBERS: usize = 2;

    fn standard(self, Observed { value, size, .. }: Observed) -> Option<Standard> {
        let (rare, common) = (value.min(size - value), value.max(size - value));
        let at_mode = || rare * (rare / size).ln() + common * (-rare / size).ln_1p();
        Some(Standard {
            centre: 0.0,
            gain: if value == common { 1.0 } else { -1.0 },
            numbers: [common, rare, 0.0],
            constant: if rare > 0.0 { log_binomial_at_mode(rare, common) - at_mode() } else { 0.0 },
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, [common, rare, _]: &Numbers<V>, mut x: V) -> V {
        for (lane, x) in x.lanes_mut().iter_mut().enumerate() {
            let [high, low] = NormalTail::log_cdfs(*x);
            *x = common.lanes()[lane] * high + rare.lanes()[lane] * low;
        }
        x
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, [common, rare, _]: &Numbers<V>, x: V) -> Bend<V> {
        let mut bend = Bend { slope: x.splat(0.0), curvature: x.splat(0.0) };
        for (lane, &x) in x.lanes().iter().enumerate() {
            for (count, sign) in [(common.lanes()[lane], 1.0), (rare.lanes()[lane], -1.0)] {
                if count > 0.0 {
                    let tail = NormalTail::at(sign * x);
                    bend.slope.lanes_mut()[lane] += sign * count * tail.slope;
                    bend.curvature.lanes_mut()[lane] += count * tail.curvature;
                }
            }
        }
        bend
    }

    #[inline(always)]
    fn reach<V: Lanes>(self, x: V) -> V {
        x.splat(1.0) / x.abs().max(x.splat(2.0))
    }

    #[inline(always)]
    fn has_closed_form<V: Lanes>(self, &[common, ..]: &Numbers<V>) -> bool {
        V::all(common.at_most(common.splat(1.0)))
    }

    fn smoothed(
        self,
        &[common, rare, _]: &Numbers<f64>,
        mean: f64,
        variance: f64,
    ) -> Option<Smoothed> {
        (common + rare == 1.0).then(|| Self::of_one(mean, variance))
    }
}
