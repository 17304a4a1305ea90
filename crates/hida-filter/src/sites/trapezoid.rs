//! The sure rule, for one row at a time with a node in each lane.
//!
//! It is the trapezoid rule in u, where z = centre + width · sinh u. Nodes are then dense where the density
//! bends, and sparse in a marginal that may be thousands of times wider. The step is halved until that
//! changes little; each halving about squares the error.

use std::f64::consts::TAU;

use super::tilt::{Matched, Sums, Tilt};
use crate::engine::lanes::elementary::clamped_exp;
use crate::engine::lanes::{Lanes, outlined};
use crate::likelihood::density::{Density, Numbers};

/// An integrand counts down to this far below its top, in logarithms.
const DEPTH: f64 = 26.0;
/// The same for a standard normal, in deviations.
const NORMAL_RANGE: f64 = 7.5;
const FIRST_STEP: f64 = 0.4;
const AGREED: f64 = 1e-6;
const MOST_HALVINGS: usize = 14;
/// No search of a line of floats takes more doublings or halvings.
const MOST_TRIES: usize = 2100;

/// As [`hermite::matched`](super::hermite::matched). NaN if the integrals cannot be found.
#[inline(always)]
pub(super) fn matched<V: Lanes, D: Density>(
    zero: V,
    density: D,
    numbers: &Numbers<f64>,
    tilt: Tilt<f64>,
    with_parameter: bool,
) -> Matched<f64> {
    if D::IS_LOG_CONCAVE {
        return tilted(zero, density, numbers, tilt, with_parameter);
    }
    let row = Row { density, numbers, tilt };
    let width = 2.0 * (density.reach(0.0) / tilt.deviation).min(2.0);
    let centre = row.bend().clamp(-NORMAL_RANGE, NORMAL_RANGE);
    let span = Span { low: -NORMAL_RANGE, high: NORMAL_RANGE, centre, width };
    let base = density.log_density(numbers, tilt.mean);
    let integrand = Integrand { is_tilted: false, base, origin: 0.0, unit: 1.0, with_parameter };
    tilt.averaging(row.integrate(zero, span, integrand), base)
}

/// Expectation propagation, for any density.
#[inline(always)]
pub(super) fn tilted<V: Lanes, D: Density>(
    zero: V,
    density: D,
    numbers: &Numbers<f64>,
    tilt: Tilt<f64>,
    with_parameter: bool,
) -> Matched<f64> {
    let row = Row { density, numbers, tilt };
    let (span, integrand) = row.survey(with_parameter);
    let sums = row.integrate(zero, span, integrand);
    let (mean, variance) = sums.moments();
    let Integrand { base, origin, unit, .. } = integrand;
    let level = base + sums.mass.ln();
    tilt.matching(
        origin + unit * mean,
        unit * unit * variance,
        level,
        sums.by_parameter / sums.mass,
    )
}

#[derive(Clone, Copy)]
struct Row<'a, D> {
    density: D,
    numbers: &'a Numbers<f64>,
    tilt: Tilt<f64>,
}

/// Where the nodes go, in z.
#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
    centre: f64,
    width: f64,
}

#[derive(Clone, Copy)]
struct Integrand {
    /// Whether it is the density times the cavity, or else the log density times the marginal.
    is_tilted: bool,
    /// What is taken from the logarithm.
    base: f64,
    /// Moments are those of (z − origin) / unit.
    origin: f64,
    unit: f64,
    with_parameter: bool,
}

/// The logarithm of the density times the cavity.
#[inline(always)]
fn height<V: Lanes, D: Density>(density: D, numbers: &Numbers<V>, tilt: Tilt<V>, z: V) -> V {
    density.log_density(numbers, tilt.x(z)) - tilt.kept().times(0.5).fma(z, tilt.pull()) * z
}

impl<D: Density> Row<'_, D> {
    /// The z at which the density bends.
    fn bend(self) -> f64 {
        -self.tilt.mean / self.tilt.deviation
    }

    fn height(self, z: f64) -> f64 {
        height(self.density, self.numbers, self.tilt, z)
    }

    fn slope(self, z: f64) -> f64 {
        let Row { density, numbers, tilt } = self;
        density.bend(numbers, tilt.x(z)).slope * tilt.deviation - tilt.pull() - tilt.kept() * z
    }

    /// A z that is within about a unit of the greatest height, by bisection.
    fn summit(self) -> f64 {
        let (mut inner, mut of_inner) = (0.0, self.slope(0.0));
        let mut outer = of_inner.signum() * self.tilt.deviation.recip().min(1.0);
        let mut of_outer = self.slope(outer);
        for _ in 0..MOST_TRIES {
            if of_outer * outer > 0.0 {
                (inner, of_inner) = (outer, of_outer);
                outer *= 2.0;
                of_outer = self.slope(outer);
            } else if (outer - inner) * of_inner > 0.5 {
                let middle = 0.5 * (inner + outer);
                match self.slope(middle) {
                    slope if slope * outer > 0.0 => (inner, of_inner) = (middle, slope),
                    slope => (outer, of_outer) = (middle, slope),
                }
            } else {
                break;
            }
        }
        inner
    }

    /// The first of `from` + `step`, twice as far and so on, at which the height is below `floor`.
    fn edge(self, from: f64, step: f64, floor: f64) -> f64 {
        let tried = std::iter::successors(Some(step), |step| Some(2.0 * step)).take(MOST_TRIES);
        tried.map(|step| from + step).find(|&z| self.height(z) < floor).unwrap_or(f64::NAN)
    }

    #[inline(never)]
    fn survey(self, with_parameter: bool) -> (Span, Integrand) {
        let Row { density, numbers, tilt } = self;
        let (summit, bend) = (self.summit(), self.bend());
        let curvature = density.bend(numbers, tilt.x(summit)).curvature.max(0.0);
        let unit = (curvature * tilt.deviation.powi(2) + tilt.kept()).sqrt().recip();
        // Heavy tails may leave two peaks: the cavity's and the density's.
        let peaks: &[f64] = if D::IS_LOG_CONCAVE { &[summit] } else { &[summit, 0.0, bend] };
        let top = peaks.iter().map(|&z| self.height(z)).fold(f64::NEG_INFINITY, f64::max);
        let (mut low, mut high) = (summit, summit);
        for &peak in peaks.iter().filter(|&&z| self.height(z) > top - DEPTH) {
            low = low.min(self.edge(peak, -NORMAL_RANGE * unit, top - DEPTH));
            high = high.max(self.edge(peak, NORMAL_RANGE * unit, top - DEPTH));
        }
        let sharp = density.reach(0.0) / tilt.deviation;
        let (centre, width) =
            match sharp < unit && (low..high).contains(&bend) || !D::IS_LOG_CONCAVE {
                true => (bend.max(low).min(high), sharp.min(2.0 * unit)),
                false => (summit, 2.0 * unit),
            };
        let integrand =
            Integrand { is_tilted: true, base: top, origin: summit, unit, with_parameter };
        (Span { low, high, centre, width }, integrand)
    }

    #[inline(never)]
    fn integrate<V: Lanes>(self, zero: V, span: Span, integrand: Integrand) -> Sums<f64> {
        outlined!(zero, {
            let [first, last] =
                [span.low, span.high].map(|z| ((z - span.centre) / span.width).asinh());
            let mut count =
                (((last - first) / FIRST_STEP) as usize).clamp(1, 4000).next_multiple_of(8);
            let mut step = (last - first) / count as f64;
            let mut sums = self.sum(zero, span, integrand, [first, step], count);
            for _ in 0..MOST_HALVINGS {
                let between = self.sum(zero, span, integrand, [first + 0.5 * step, step], count);
                let change = (sums.mass - between.mass).abs() + (sums.first - between.first).abs();
                let change = change + (sums.second - between.second).abs();
                sums = halfway(sums, between);
                let size = sums.mass.abs() + sums.second.abs() + f64::from(!integrand.is_tilted);
                if change < AGREED * size {
                    return sums;
                } else if change.is_nan() {
                    break;
                }
                (count, step) = (2 * count, 0.5 * step);
            }
            Sums::new(f64::NAN)
        })
    }

    /// Over `count` nodes, a multiple of the lanes, from the `first` u on.
    #[inline(always)]
    fn sum<V: Lanes>(
        self,
        zero: V,
        span: Span,
        integrand: Integrand,
        [first, step]: [f64; 2],
        count: usize,
    ) -> Sums<f64> {
        let Integrand { is_tilted, base, origin, unit, with_parameter } = integrand;
        let (density, tilt) = (self.density, self.tilt.splat(zero));
        let [one, two, three] = *self.numbers;
        let numbers = &[zero.splat(one), zero.splat(two), zero.splat(three)];
        let mut places = zero;
        places.lanes_mut().iter_mut().enumerate().for_each(|(lane, place)| *place = lane as f64);
        let mut sums = Sums::new(zero);
        for _ in 0..count / V::WIDTH {
            let (rising, _) = clamped_exp(places.fma(zero.splat(step), zero.splat(first)));
            let falling = zero.splat(1.0) / rising;
            let z = (rising - falling).times(0.5 * span.width) + zero.splat(span.centre);
            let mut weight = (rising + falling).times(0.5 * span.width * step / TAU.sqrt());
            if is_tilted {
                weight =
                    weight * clamped_exp(height(density, numbers, tilt, z) - zero.splat(base)).0;
                sums.add(weight, (z - zero.splat(origin)).times(unit.recip()));
            } else {
                weight = weight * clamped_exp((z * z).times(-0.5)).0;
                sums.add(weight * (density.log_density(numbers, tilt.x(z)) - zero.splat(base)), z);
            }
            if with_parameter {
                sums.by_parameter =
                    weight.fma(density.by_parameter(numbers, tilt.x(z)), sums.by_parameter);
            }
            places += zero.splat(V::WIDTH as f64);
        }
        let total = |sum: V| sum.lanes().iter().sum();
        Sums {
            mass: total(sums.mass),
            first: total(sums.first),
            second: total(sums.second),
            by_parameter: total(sums.by_parameter),
        }
    }
}

fn halfway(left: Sums<f64>, right: Sums<f64>) -> Sums<f64> {
    Sums {
        mass: left.mass.midpoint(right.mass),
        first: left.first.midpoint(right.first),
        second: left.second.midpoint(right.second),
        by_parameter: left.by_parameter.midpoint(right.by_parameter),
    }
}
