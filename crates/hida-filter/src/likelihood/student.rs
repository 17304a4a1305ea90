//! Student-t noise with ν degrees of freedom. Here x is the residual in units of the scale.

use std::f64::consts::TAU;

use special::Gamma;

use super::density::{Bend, Density, Numbers, Observed, Standard};
use super::special::stirling_error;
use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::ln_1p;

#[derive(Clone, Copy)]
pub(crate) struct Student {
    pub degrees: f64,
}

impl Density for Student {
    const NUMBERS: usize = 0;
    const HAS_PARAMETER: bool = true;
    const IS_LOG_CONCAVE: bool = false;

    fn standard(self, Observed { value, noise, .. }: Observed) -> Option<Standard> {
        let half = 0.5 * self.degrees;
        // ln Γ(half + ½) − ln Γ(half) − ½ ln half, which would cancel.
        let of_gammas = half * self.degrees.recip().ln_1p() - 0.5 + stirling_error(half + 0.5)
            - stirling_error(half);
        Some(Standard {
            centre: value,
            gain: noise.sqrt().recip(),
            numbers: [0.0; 3],
            constant: of_gammas - 0.5 * (TAU * noise).ln(),
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, _: &Numbers<V>, x: V) -> V {
        ln_1p((x * x).times(self.degrees.recip())).times(-0.5 * (self.degrees + 1.0))
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, _: &Numbers<V>, x: V) -> Bend<V> {
        let degrees = x.splat(self.degrees);
        let per_sum = x.splat(1.0) / x.fma(x, degrees);
        let weight = per_sum.times(self.degrees + 1.0);
        Bend { slope: -weight * x, curvature: weight * (-x).fma(x, degrees) * per_sum }
    }

    /// The poles are at ±i√ν. From four times as far along the real line, a Gaussian hardly gets there.
    #[inline(always)]
    fn reach<V: Lanes>(self, x: V) -> V {
        x.abs().times(0.25).max(x.splat(0.8 * self.degrees.sqrt()))
    }

    #[inline(always)]
    fn by_parameter<V: Lanes>(self, _: &Numbers<V>, x: V) -> V {
        let ratio = (x * x).times(self.degrees.recip());
        let share = ratio / (ratio + x.splat(1.0));
        (share.times(1.0 + self.degrees.recip()) - ln_1p(ratio)).times(0.5)
    }

    fn constant_by_parameter(self, _: &Numbers<f64>) -> f64 {
        let half = 0.5 * self.degrees;
        0.5 * ((half + 0.5).digamma() - half.digamma() - self.degrees.recip())
    }
}
