//! What the iteration needs to know of a likelihood.
//!
//! Each row has a coordinate x = gain · (f − centre) of its own, in which its density bends near 0, over a
//! distance of at most 1. That keeps the digits of large counts, and tells the quadrature where to look.

use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::clamped_exp;

/// One row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observed {
    pub value: f64,
    pub size: f64,
    /// −1 or 1 for a limit, and else 0.
    pub side: f64,
    /// The variance of its noise.
    pub noise: f64,
}

impl Observed {
    /// Nothing out of nothing says nothing.
    pub fn is_present(self) -> bool {
        !self.value.is_nan() && self.size > 0.0
    }
}

/// What a density remembers of a row. Each gives them its own names.
pub(crate) type Numbers<V> = [V; 3];

/// A row in its own coordinate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standard {
    pub centre: f64,
    pub gain: f64,
    pub numbers: Numbers<f64>,
    /// The part of the log density that does not depend on x.
    pub constant: f64,
}

/// A log density's first derivative, and minus its second.
#[derive(Clone, Copy)]
pub(crate) struct Bend<V> {
    pub slope: V,
    pub curvature: V,
}

/// Methods that take lanes are `#[inline(always)]`; see [`crate::engine::lanes`].
pub(crate) trait Density: Copy + Send + Sync {
    /// How many of the [`Numbers`] it uses.
    const NUMBERS: usize;
    /// If so, sites come from expectation propagation, and else from the evidence bound.
    const IS_LOG_CONCAVE: bool = true;
    const HAS_PARAMETER: bool = false;
    /// Whether it may bend like a step, however wide the prior.
    const MAY_BE_SHARP: bool = false;

    /// `None` if the row is Gaussian, and so is its own site.
    fn standard(self, row: Observed) -> Option<Standard>;

    /// Without the constant.
    fn log_density<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> V;

    fn bend<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> Bend<V>;

    /// Whether, in every lane and near x, the [density](Self::plain) is cheaper than its logarithm.
    #[inline(always)]
    fn has_plain_form<V: Lanes>(self, _numbers: &Numbers<V>, _x: V) -> bool {
        false
    }

    #[inline(always)]
    fn plain<V: Lanes>(self, numbers: &Numbers<V>, x: V) -> V {
        clamped_exp(self.log_density(numbers, x)).0
    }

    /// How far from x, in the complex plane, the density is well behaved.
    #[inline(always)]
    fn reach<V: Lanes>(self, x: V) -> V {
        x.splat(std::f64::consts::FRAC_PI_2)
    }

    /// Whether the row in every lane has a [`smoothed`](Self::smoothed) form.
    #[inline(always)]
    fn has_closed_form<V: Lanes>(self, _numbers: &Numbers<V>) -> bool {
        false
    }

    /// The logarithm of the density's mean over a Gaussian x, and its bend in that Gaussian's mean.
    #[inline(always)]
    fn smoothed<V: Lanes>(self, _mean: V, _variance: V) -> Option<Smoothed<V>> {
        None
    }

    /// The derivative of the whole log density for the likelihood's own parameter, with f held, is this
    /// plus [`constant_by_parameter`](Self::constant_by_parameter).
    #[inline(always)]
    fn by_parameter<V: Lanes>(self, _numbers: &Numbers<V>, x: V) -> V {
        x.splat(0.0)
    }

    fn constant_by_parameter(self, _numbers: &Numbers<f64>) -> f64 {
        0.0
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Smoothed<V> {
    pub log_mean: V,
    pub slope: V,
    /// The curvature of the site that has the same effect on the Gaussian.
    pub site_curvature: V,
}
