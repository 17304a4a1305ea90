//! The integrals over one row, in the standard deviations z of its posterior marginal.

use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::ln;
use crate::likelihood::density::{Bend, Density, Numbers};

/// A marginal that is narrower than this, beside a density's own bend, is a point.
const NARROW: f64 = 1e-4;
/// So long as the row's own site has less than this share in it.
const SLIGHT: f64 = 1e-6;

/// A row's marginal, and its site, in the row's coordinate x = `mean` + `deviation` · z.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tilt<V> {
    pub mean: V,
    pub deviation: V,
    /// The site's slope at the mean.
    pub slope: V,
    /// The site's precision.
    pub curvature: V,
}

/// What the row's own density asks for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Matched<V> {
    /// The new site, in the same terms.
    pub slope: V,
    pub curvature: V,
    /// With p the density and t the old site, which is 1 at the mean: ln E[p/t], or for the bound E[ln p/t].
    pub level: V,
    /// The derivative of that for the likelihood's own parameter, if it was asked for.
    pub by_parameter: V,
}

/// Σ w, Σ w z and Σ w z² over some nodes, and the sum of the derivatives for the parameter.
#[derive(Clone, Copy)]
pub(super) struct Sums<V> {
    pub mass: V,
    pub first: V,
    pub second: V,
    pub by_parameter: V,
}

impl<V: Lanes> Sums<V> {
    #[inline(always)]
    pub fn new(zero: V) -> Self {
        Self { mass: zero, first: zero, second: zero, by_parameter: zero }
    }

    #[inline(always)]
    pub fn add(&mut self, weight: V, z: V) {
        let moment = weight * z;
        self.mass += weight;
        self.first += moment;
        self.second = moment.fma(z, self.second);
    }

    /// The mean and the variance of z.
    #[inline(always)]
    pub fn moments(self) -> (V, V) {
        let per_mass = self.mass.splat(1.0) / self.mass;
        let mean = self.first * per_mass;
        (mean, self.second.fma(per_mass, -mean * mean))
    }
}

impl<V: Lanes> Tilt<V> {
    #[inline(always)]
    pub fn x(self, z: V) -> V {
        self.deviation.fma(z, self.mean)
    }

    /// The site's slope for z.
    #[inline(always)]
    pub fn pull(self) -> V {
        self.slope * self.deviation
    }

    /// The site's share of the marginal's precision. The rest is the *cavity's*, which is the other rows'.
    #[inline(always)]
    pub fn share(self) -> V {
        self.curvature * self.deviation * self.deviation
    }

    /// The cavity's share. Rounding may have taken all of a tiny one.
    #[inline(always)]
    pub fn kept(self) -> V {
        (self.mean.splat(1.0) - self.share()).max(self.mean.splat(1e-14))
    }

    /// Whether differences across the marginal would be mostly rounding.
    #[inline(always)]
    pub fn is_point(self, density: impl Density) -> V::Mask {
        let bend = density.reach(self.mean).max(self.mean.splat(1.0));
        let width =
            (self.deviation / bend).times(1.0 / NARROW).max(self.share().abs().times(1.0 / SLIGHT));
        width.at_most(width.splat(1.0))
    }

    /// The density's own bend at the mean: Newton's step, and the limit of both methods.
    #[inline(always)]
    pub fn at_mean<D: Density>(self, density: D, numbers: &Numbers<V>) -> Matched<V> {
        let Bend { slope, curvature } = density.bend(numbers, self.mean);
        let level = density.log_density(numbers, self.mean);
        Matched { slope, curvature, level, by_parameter: density.by_parameter(numbers, self.mean) }
    }

    /// Expectation propagation: the site that gives z this `mean` and `variance`.
    #[inline(always)]
    pub fn matching(self, mean: V, variance: V, level: V, by_parameter: V) -> Matched<V> {
        let one = mean.splat(1.0);
        let (precision, per_deviation) = (one / variance, one / self.deviation);
        Matched {
            slope: (mean * precision).fma(per_deviation, self.slope),
            curvature: (precision - self.kept()) * per_deviation * per_deviation,
            level,
            by_parameter,
        }
    }

    /// The bound's natural gradient: the mean bend, which Stein's lemma takes from `sums` of the log density
    /// less `base`, weighted by the marginal.
    #[inline(always)]
    pub fn averaging(self, sums: Sums<V>, base: V) -> Matched<V> {
        let per_deviation = base.splat(1.0) / self.deviation;
        Matched {
            slope: sums.first * per_deviation,
            curvature: (sums.mass - sums.second) * per_deviation * per_deviation,
            level: base + sums.mass + self.share().times(0.5),
            by_parameter: sums.by_parameter,
        }
    }

    /// Expectation propagation without quadrature, if the rows allow that.
    #[inline(always)]
    pub fn in_closed_form<D: Density>(
        self,
        density: D,
        numbers: &Numbers<V>,
    ) -> Option<Matched<V>> {
        if !density.has_closed_form(numbers) {
            return None;
        }
        let kept = self.kept();
        let variance = self.deviation * self.deviation / kept;
        let found = density.smoothed(self.mean - variance * self.slope, variance)?;
        // The new site has `found.slope` at the new mean, which is this far from the old.
        let moved = variance * (found.slope - self.slope);
        Some(Matched {
            slope: found.site_curvature.fma(moved, found.slope),
            curvature: found.site_curvature,
            level: found.log_mean + (variance * self.slope * self.slope - ln(kept)).times(0.5),
            by_parameter: kept.splat(0.0),
        })
    }

    #[inline(always)]
    pub fn lane(self, lane: usize) -> Tilt<f64> {
        Tilt {
            mean: self.mean.lanes()[lane],
            deviation: self.deviation.lanes()[lane],
            slope: self.slope.lanes()[lane],
            curvature: self.curvature.lanes()[lane],
        }
    }
}

impl Tilt<f64> {
    #[inline(always)]
    pub fn splat<V: Lanes>(self, zero: V) -> Tilt<V> {
        Tilt {
            mean: zero.splat(self.mean),
            deviation: zero.splat(self.deviation),
            slope: zero.splat(self.slope),
            curvature: zero.splat(self.curvature),
        }
    }
}

impl<V: Lanes> Matched<V> {
    #[inline(always)]
    pub fn set_lane(&mut self, lane: usize, own: Matched<f64>) {
        self.slope.lanes_mut()[lane] = own.slope;
        self.curvature.lanes_mut()[lane] = own.curvature;
        self.level.lanes_mut()[lane] = own.level;
        self.by_parameter.lanes_mut()[lane] = own.by_parameter;
    }
}
