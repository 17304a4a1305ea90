//! Counts with the mean size · e^f. Here x is the logarithm of that mean over the count, or over 1.

use super::density::{Bend, Density, Numbers, Observed, Standard};
use super::special::log_poisson_at_mode;
use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::clamped_exp;

#[derive(Clone, Copy)]
pub(crate) struct Poisson;

impl Density for Poisson {
    const NUMBERS: usize = 1;

    fn standard(self, Observed { value: count, size, .. }: Observed) -> Option<Standard> {
        Some(Standard {
            centre: (count.max(1.0) / size).ln(),
            gain: 1.0,
            numbers: [count, 0.0, 0.0],
            constant: if count == 0.0 { -1.0 } else { log_poisson_at_mode(count) },
        })
    }

    #[inline(always)]
    fn log_density<V: Lanes>(self, &[count, ..]: &Numbers<V>, x: V) -> V {
        let (_, excess) = clamped_exp(x);
        count.fma(x, -count.max(x.splat(1.0)) * excess)
    }

    #[inline(always)]
    fn bend<V: Lanes>(self, &[count, ..]: &Numbers<V>, x: V) -> Bend<V> {
        let mean = count.max(x.splat(1.0)) * clamped_exp(x).0;
        Bend { slope: count - mean, curvature: mean }
    }
}
