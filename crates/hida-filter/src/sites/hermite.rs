//! The quick rule: Gauss-Hermite nodes on each row's marginal, with a row in each lane.

use std::f64::consts::{PI, SQRT_2};
use std::num::NonZeroUsize;
use std::sync::OnceLock;

use gauss_quad::GaussHermite;

use super::tilt::{Matched, Sums, Tilt};
use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::{clamped_exp, ln};
use crate::likelihood::density::{Density, Numbers};

const MOST_NODES: usize = 56;
const TURNS_KEPT: usize = 16;
/// The site that a row asks for may move its marginal by about this many deviations, or the nodes were in
/// the wrong place.
const NEAR: f64 = 0.7;

struct Node {
    z: f64,
    weight: f64,
}

/// At least so many, in pairs.
fn nodes(count: f64) -> &'static [Node] {
    static RULES: [OnceLock<Vec<Node>>; MOST_NODES / 2] = [const { OnceLock::new() }; _];
    let pairs = ((0.5 * count) as usize + 1).min(RULES.len());
    RULES[pairs - 1].get_or_init(|| {
        let rule = GaussHermite::new(NonZeroUsize::new(2 * pairs).expect("there is a pair"));
        rule.iter().map(|&(x, weight)| Node { z: SQRT_2 * x, weight: weight / PI.sqrt() }).collect()
    })
}

/// How many nodes give about seven digits. These are envelopes of what was measured; the test below checks them.
#[inline(always)]
fn needed<V: Lanes, D: Density>(density: D, tilt: Tilt<V>) -> V {
    let width = tilt.deviation / density.reach(tilt.mean);
    let square = width * width;
    if !D::IS_LOG_CONCAVE {
        return width.splat(5.0) + width.times(20.0) + square.times(55.0);
    }
    // The site's share says how much of the integrand is not Gaussian. Where that is nearly all, its tail
    // is also heavier than the marginal's.
    let share = tilt.share().abs();
    let (skew, tail) = (share * width, share * share * share * width);
    let of_skew = skew.sqrt().times(22.0) + (square * share.sqrt()).times(90.0);
    width.splat(3.7) + square.times(7.0) + of_skew + (tail * tail).times(1900.0)
}

/// The rule in use. It is kept from one turn to the next while it will do, which spares the processor a wrong
/// guess at the length of each loop.
pub(super) struct Quadrature<V> {
    /// The share of the needed nodes that is used.
    effort: f64,
    nodes: &'static [Node],
    turns: usize,
    values: [V; MOST_NODES],
}

impl<V: Lanes> Quadrature<V> {
    #[inline(always)]
    pub fn new(zero: V, effort: f64) -> Self {
        Self { effort, nodes: &[], turns: 0, values: [zero; MOST_NODES] }
    }

    #[inline(always)]
    fn provide(&mut self, needed: V) {
        let wanted = needed.times(self.effort);
        let is_enough = V::all(wanted.at_most(wanted.splat(self.nodes.len() as f64)));
        if self.turns.is_multiple_of(TURNS_KEPT) || !is_enough {
            self.nodes = nodes(wanted.lanes().iter().copied().fold(0.0, f64::max));
        }
        self.turns += 1;
    }
}

/// Also a number for each lane, which is at most 1 if its result can be trusted.
#[inline(always)]
pub(super) fn matched<V: Lanes, D: Density>(
    density: D,
    numbers: &Numbers<V>,
    tilt: Tilt<V>,
    with_parameter: bool,
    quadrature: &mut Quadrature<V>,
) -> (Matched<V>, V) {
    let zero = tilt.mean.splat(0.0);
    let needed = needed(density, tilt);
    let most = MOST_NODES as f64;
    quadrature.provide(V::select(needed.at_most(zero.splat(most)), needed, zero));
    let (nodes, values) = (quadrature.nodes, &mut quadrature.values);

    let base = density.log_density(numbers, tilt.mean);
    let (pull, half_share) = (tilt.pull(), tilt.share().times(0.5));
    // Two short loops overlap their turns in the processor far better than one long one.
    let is_plain = density.has_plain_form(numbers, tilt.mean);
    for (node, value) in nodes.iter().zip(&mut *values) {
        let x = tilt.x(zero.splat(node.z));
        *value = if is_plain { density.plain(numbers, x) } else { density.log_density(numbers, x) };
    }
    let mut sums = Sums::new(zero);
    for (node, &value) in nodes.iter().zip(&*values) {
        let z = zero.splat(node.z);
        let mut weight = zero.splat(node.weight);
        if D::IS_LOG_CONCAVE {
            let (factor, rise) =
                if is_plain { (weight * value, -base) } else { (weight, value - base) };
            weight = factor * clamped_exp(half_share.fma(z, -pull).fma(z, rise)).0;
            sums.add(weight, z);
        } else {
            sums.add(weight * (value - base), z);
        }
        if with_parameter {
            sums.by_parameter =
                weight.fma(density.by_parameter(numbers, tilt.x(z)), sums.by_parameter);
        }
    }

    let doubt = needed.times(1.0 / most);
    if !D::IS_LOG_CONCAVE {
        return (tilt.averaging(sums, base), doubt);
    }
    let (mean, variance) = sums.moments();
    let moved = mean.abs() + (variance - zero.splat(1.0)).abs();
    let found = tilt.matching(mean, variance, base + ln(sums.mass), sums.by_parameter / sums.mass);
    // A sum, unlike a maximum, keeps a NaN.
    (found, doubt.max(moved.times(1.0 / NEAR)) + moved.times(0.0))
}

#[cfg(test)]
mod tests {
    use super::super::trapezoid;
    use super::*;
    use crate::likelihood::density::Observed;
    use crate::likelihood::{kind::Likelihood, kind::Link, with_density};

    /// The worst error of the trusted results, in deviations, over cavities that are wide and narrow.
    fn worst_error<D: Density>(density: D, value: f64, size: f64) -> f64 {
        let row = Observed { value, size, side: 0.0, noise: 1.0 };
        let numbers = &density.standard(row).unwrap().numbers;
        let mut worst = 0.0_f64;
        for deviation in (0..60).map(|step| 0.003 * 1.15_f64.powi(step)) {
            for mean in [-12.0, -6.0, -3.0, -1.5, -0.5, 0.0, 0.5, 1.5, 3.0, 6.0] {
                let mut tilt = Tilt { mean, deviation, slope: 0.0, curvature: 0.0 };
                if D::IS_LOG_CONCAVE {
                    let site = trapezoid::tilted(0.0, density, numbers, tilt, false);
                    let variance = 1.0 / (deviation.powi(-2) + site.curvature);
                    let moved = variance * site.slope;
                    let slope = site.slope - site.curvature * moved;
                    tilt = Tilt {
                        mean: mean + moved,
                        deviation: variance.sqrt(),
                        slope,
                        curvature: site.curvature,
                    };
                }
                let (quick, doubt) =
                    matched(density, numbers, tilt, false, &mut Quadrature::new(0.0, 1.0));
                let sure = trapezoid::matched(0.0, density, numbers, tilt, false);
                if doubt <= 1.0 {
                    let error = (quick.level - sure.level).abs()
                        + (quick.slope - sure.slope).abs() * tilt.deviation
                        + (quick.curvature - sure.curvature).abs() * tilt.deviation.powi(2);
                    worst = worst.max(error);
                }
            }
        }
        worst
    }

    #[test]
    fn what_the_quick_rule_trusts_is_right() {
        let mut worst = 0.0_f64;
        let binomial = |link| Likelihood::Binomial { link };
        for likelihood in [
            Likelihood::Poisson,
            Likelihood::NegativeBinomial { dispersion: 0.3 },
            Likelihood::NegativeBinomial { dispersion: 8.0 },
            binomial(Link::Logit),
            binomial(Link::Probit),
            Likelihood::StudentT { degrees: 1.0 },
            Likelihood::StudentT { degrees: 30.0 },
        ] {
            for (value, size) in [
                (0.0, 1.0),
                (1.0, 1.0),
                (0.0, 50.0),
                (1.0, 2.0),
                (3.0, 40.0),
                (20.0, 50.0),
                (900.0, 1e4),
                (0.0, 1e4),
            ] {
                worst = worst
                    .max(with_density!(likelihood, density => worst_error(density, value, size)));
            }
        }
        assert!(worst < 3e-7, "{worst:e}");
    }
}
