//! What every row asks of its site, and the step towards that.

use super::hermite::Quadrature;
use super::smoothing::{Sites, Smoothed};
use super::table::Table;
use super::tilt::{Matched, Tilt};
use super::{hermite, trapezoid};
use crate::Backend;
use crate::engine::lanes::Lanes;
use crate::engine::lanes::elementary::ln;
use crate::engine::rowwise::{RowTask, fetch, load, over_rows, store};
use crate::likelihood::density::{Density, Numbers};

/// A move counts against the marginal's deviation plus this, so that a process without variance settles too.
const LEAST_DEVIATION: f64 = 1e-3;

/// How a site is found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    /// From the density's bend at the mean.
    Newton,
    /// As noise whose variance grows with the residual. Heavy tails are a mixture of such.
    Mixture,
    /// By expectation propagation, or the bound's natural gradient.
    Moments,
    /// The same to about four digits, which will do while the sites are far from settled.
    RoughMoments,
    /// The same in full, with the derivative for the likelihood's parameter.
    MomentsAndParameter,
}

/// The change that each row asks for, in the units of the process.
pub(super) struct Proposal {
    pub slope: Vec<f64>,
    pub precision: Vec<f64>,
    pub totals: Totals,
}

/// Over the rows that have a site to find. Changes count in each marginal's own deviations.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// The sum of the [levels](Matched::level).
    pub level: f64,
    pub log_precision: f64,
    pub by_parameter: f64,
    /// The largest change that is asked for.
    pub residual: f64,
    /// The largest move of a marginal since the pass before, and that of a mean in the rows' coordinates.
    pub movement: f64,
    pub stride: f64,
    /// The inner products of the earlier proposal with this one, and with itself.
    pub along_earlier: f64,
    pub earlier_squared: f64,
}

impl Totals {
    fn and(self, other: Self) -> Self {
        Self {
            level: self.level + other.level,
            log_precision: self.log_precision + other.log_precision,
            by_parameter: self.by_parameter + other.by_parameter,
            residual: self.residual.max(other.residual),
            movement: self.movement.max(other.movement),
            stride: self.stride.max(other.stride),
            along_earlier: self.along_earlier + other.along_earlier,
            earlier_squared: self.earlier_squared + other.earlier_squared,
        }
    }

    /// The sums keep any NaN that the maxima lose.
    pub fn is_finite(self) -> bool {
        (self.level + self.residual + self.along_earlier).is_finite()
    }
}

/// A posterior, with what its rows ask for.
pub(super) struct Stage {
    pub smoothed: Smoothed,
    pub proposal: Proposal,
}

impl Stage {
    pub fn new<D: Density>(
        backend: Backend,
        table: &Table<D>,
        rule: Rule,
        smoothed: Smoothed,
        earlier: Option<&Stage>,
    ) -> Self {
        let mut columns = [vec![0.0; table.len()], vec![0.0; table.len()]];
        let parts =
            over_rows(backend, &mut columns, Propose { table, rule, smoothed: &smoothed, earlier });
        let totals = parts.into_iter().fold(Totals::default(), Totals::and);
        let [slope, precision] = columns;
        Self { smoothed, proposal: Proposal { slope, precision, totals } }
    }

    /// The sites a share `step` of the way to what is asked for. None has a precision nearer to 0 than `least`.
    pub fn stepped<D: Density>(
        &self,
        backend: Backend,
        table: &Table<D>,
        step: f64,
        least: f64,
    ) -> Sites {
        let mut columns = [vec![0.0; table.len()], vec![0.0; table.len()]];
        over_rows(backend, &mut columns, Step { table, stage: self, step, least });
        let [value, error] = columns;
        table.with_measured(Sites { value, error })
    }
}

/// The precision of the sites from `first` on.
#[inline(always)]
fn precision<V: Lanes>(zero: V, sites: &Sites, first: usize) -> V {
    let error = load(zero, &sites.error[first..], 1.0);
    zero.splat(1.0) / (error * error.abs())
}

#[derive(Clone, Copy)]
struct Propose<'a, D> {
    table: &'a Table<D>,
    rule: Rule,
    smoothed: &'a Smoothed,
    earlier: Option<&'a Stage>,
}

impl<D: Density> RowTask for Propose<'_, D> {
    type Output = Totals;

    #[inline(always)]
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) -> Totals {
        let Propose { table, smoothed, earlier, .. } = self;
        let rows = start..start + out[0].len();
        fetch(table.columns(), rows.clone());
        fetch(
            [&smoothed.mean, &smoothed.variance, &smoothed.slope, &smoothed.sites.error],
            rows.clone(),
        );
        if let Some(Stage { smoothed, proposal }) = earlier {
            fetch([&smoothed.mean, &smoothed.variance, &proposal.slope, &proposal.precision], rows);
        }
        let one = zero.splat(1.0);
        let effort = if self.rule == Rule::RoughMoments { 0.5 } else { 1.0 };
        let quadrature = &mut Quadrature::new(zero, effort);
        let [mut level, mut log_precision, mut by_parameter] = [zero; 3];
        let [mut residual, mut movement, mut stride] = [zero; 3];
        let [mut along_earlier, mut earlier_squared] = [zero; 2];
        for place in (0..out[0].len()).step_by(V::WIDTH) {
            let first = start + place;
            let gain = load(zero, &table.gain[first..], f64::NAN);
            let is_open = gain.is_number();
            if !gain.lanes().iter().any(|gain| !gain.is_nan()) {
                continue;
            }
            let open = V::select(is_open, one, zero);
            // A row without a site to find is a point at 0, and asks for nothing.
            let gain = V::select(is_open, gain, one);
            let mean = V::select(is_open, load(zero, &smoothed.mean[first..], 0.0), zero);
            let variance = V::select(is_open, load(zero, &smoothed.variance[first..], 0.0), zero);
            let slope = load(zero, &smoothed.slope[first..], 0.0);
            let precision = V::select(is_open, precision(zero, &smoothed.sites, first), one);
            let (deviation, per_gain) = (variance.sqrt(), one / gain);
            let tilt = Tilt {
                mean: gain.fma(mean, load(zero, &table.shift[first..], 0.0)),
                deviation: deviation * gain.abs(),
                slope: slope * per_gain,
                curvature: precision * per_gain * per_gain,
            };

            let found = self.matched(&table.numbers(zero, first), tilt, open, quadrature);
            let of_slope = V::select(is_open, found.slope.fma(gain, -slope), zero);
            let of_precision =
                V::select(is_open, (found.curvature * gain).fma(gain, -precision), zero);
            store(of_slope, &mut out[0][place..]);
            store(of_precision, &mut out[1][place..]);

            level += V::select(is_open, found.level, zero);
            by_parameter += V::select(is_open, found.by_parameter, zero);
            log_precision += ln(precision.abs());
            let (pull, share) = (of_slope * deviation, of_precision * variance);
            residual = residual.max(pull.abs()).max(share.abs());
            let Some(earlier) = earlier else {
                along_earlier += (pull + share) * zero;
                continue;
            };
            let earlier_pull = load(zero, &earlier.proposal.slope[first..], 0.0) * deviation;
            let earlier_share = load(zero, &earlier.proposal.precision[first..], 0.0) * variance;
            along_earlier += pull.fma(earlier_pull, share * earlier_share);
            earlier_squared += earlier_pull.fma(earlier_pull, earlier_share * earlier_share);

            let moved = (mean - load(zero, &earlier.smoothed.mean[first..], 0.0)) * gain;
            let widened =
                (variance - load(zero, &earlier.smoothed.variance[first..], 0.0)) * gain * gain;
            let per_width = one / (tilt.deviation + zero.splat(LEAST_DEVIATION));
            let relative = moved.abs().max(widened.abs() * per_width) * per_width;
            movement = movement.max(V::select(is_open, relative, zero));
            stride = stride.max(V::select(is_open, moved.abs(), zero));
        }
        let sum = |lanes: V| lanes.lanes().iter().sum();
        let largest = |lanes: V| lanes.lanes().iter().copied().fold(0.0, f64::max);
        Totals {
            level: sum(level),
            log_precision: sum(log_precision),
            by_parameter: sum(by_parameter),
            residual: largest(residual),
            movement: largest(movement),
            stride: largest(stride),
            along_earlier: sum(along_earlier),
            earlier_squared: sum(earlier_squared),
        }
    }
}

impl<D: Density> Propose<'_, D> {
    /// Only the lanes in which `open` is 1 matter.
    #[inline(always)]
    fn matched<V: Lanes>(
        self,
        numbers: &Numbers<V>,
        tilt: Tilt<V>,
        open: V,
        quadrature: &mut Quadrature<V>,
    ) -> Matched<V> {
        let density = self.table.density;
        let zero = tilt.mean.splat(0.0);
        if !D::IS_LOG_CONCAVE && self.rule == Rule::Mixture {
            let typical = tilt.mean.fma(tilt.mean, tilt.deviation * tilt.deviation);
            let typical = typical.max(zero.splat(1e-20)).sqrt();
            let curvature = -density.bend(numbers, typical).slope / typical;
            return Matched {
                slope: -curvature * tilt.mean,
                curvature,
                level: zero,
                by_parameter: zero,
            };
        }
        if self.rule == Rule::Newton || V::all(tilt.is_point(density)) {
            return tilt.at_mean(density, numbers);
        }

        let with_parameter = self.rule == Rule::MomentsAndParameter;
        if let Some(found) = tilt.in_closed_form(density, numbers) {
            return found;
        }
        let (mut found, doubt) =
            hermite::matched(density, numbers, tilt, with_parameter, quadrature);
        let doubt = V::select(tilt.is_point(density), zero.splat(2.0), doubt) * open;
        if V::all(doubt.at_most(zero.splat(1.0))) {
            return found;
        }
        for lane in 0..V::WIDTH {
            if !doubt.lanes()[lane].at_most(1.0) {
                let numbers =
                    &[numbers[0].lanes()[lane], numbers[1].lanes()[lane], numbers[2].lanes()[lane]];
                found
                    .set_lane(lane, alone(zero, density, numbers, tilt.lane(lane), with_parameter));
            }
        }
        found
    }
}

#[inline(never)]
fn alone<V: Lanes, D: Density>(
    zero: V,
    density: D,
    numbers: &Numbers<f64>,
    tilt: Tilt<f64>,
    with_parameter: bool,
) -> Matched<f64> {
    if tilt.is_point(density) {
        return tilt.at_mean(density, numbers);
    }
    tilt.in_closed_form(density, numbers)
        .unwrap_or_else(|| trapezoid::matched(zero, density, numbers, tilt, with_parameter))
}

#[derive(Clone, Copy)]
struct Step<'a, D> {
    table: &'a Table<D>,
    stage: &'a Stage,
    step: f64,
    least: f64,
}

impl<D: Density> RowTask for Step<'_, D> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) {
        let Step { table, stage: Stage { smoothed, proposal }, .. } = self;
        let (step, least) = (zero.splat(self.step), zero.splat(self.least));
        for place in (0..out[0].len()).step_by(V::WIDTH) {
            let first = start + place;
            let is_open = load(zero, &table.gain[first..], f64::NAN).is_number();
            let slope = load(zero, &smoothed.slope[first..], 0.0);
            let slope = step.fma(load(zero, &proposal.slope[first..], 0.0), slope);
            let precision = precision(zero, &smoothed.sites, first);
            let mut precision = step.fma(load(zero, &proposal.precision[first..], 0.0), precision);
            precision = match D::IS_LOG_CONCAVE {
                true => precision.max(least),
                false => V::select(precision.abs().at_most(least), least, precision),
            };
            let variance = zero.splat(1.0) / precision;
            let value = slope.fma(variance, load(zero, &smoothed.mean[first..], 0.0));
            let size = variance.abs().sqrt();
            let error = V::select(zero.at_most(variance), size, -size);
            store(V::select(is_open, value, zero.splat(f64::NAN)), &mut out[0][place..]);
            store(V::select(is_open, error, zero), &mut out[1][place..]);
        }
    }
}
