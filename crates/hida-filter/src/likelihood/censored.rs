//! Gaussian noise, where some values are only limits. A limit is one [probit](super::probit) trial.

use super::density::{Bend, Density, Numbers, Observed, Smoothed, Standard};
use super::probit::Probit;
use crate::engine::lanes::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Censored;

impl Density for Censored {
    const NUMBERS: usize = Probit::NUMBERS;
    const MAY_BE_SHARP: bool = true;

    fn standard(self, Observed { value, side, noise, .. }: Observed) -> Option<Standard> {
        (side != 0.0).then(|| Standard {
            centre: value,
            gain: side / noise.sqrt(),
            numbers: [1.0, 1.0, 0.0],
            constant: 0.0,
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> V {
        Probit.log_density(numbers, x)
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> Bend<V> {
        Probit.bend(numbers, x)
    }

    #[inline(always)]
    fn has_closed_form<V: Lanes>(self, _: &Numbers<V>) -> bool {
        true
    }

    #[inline(always)]
    fn smoothed<V: Lanes>(self, mean: V, variance: V) -> Option<Smoothed<V>> {
        Probit.smoothed(mean, variance)
    }
}
