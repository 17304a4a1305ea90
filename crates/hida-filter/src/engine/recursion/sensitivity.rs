//! One step's share of the gradient of the log-likelihood ℓ.
//!
//! At the predicted state (m, P), whose adjoint is (r, N), ∂ℓ/∂m = r and ∂ℓ/∂P = W/2, with
//! W = r rᵀ − N. A block's decay and frequency each change the transition A by a generator G that
//! commutes with it, so dm = G m and dP = G (P − P∞) plus its transpose, where P∞ is the stationary
//! covariance. That needs only a few entries of Z = r mᵀ + W P, and no derivative of A or of the
//! process noise.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::absorb::Influence;
use super::coefficients::{Coefficients, Step};
use super::update::Observation;
use super::{Moments, Snapshot, with_constant_order};
use crate::engine::lanes::{Lanes, add_scaled, dot, outlined};
use crate::engine::model::{Block, Model, Rates};
use crate::engine::shape::{Shape, for_fixed_terms};

/// The derivatives of ℓ for one term's numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TermSums<V = f64> {
    pub variance: V,
    pub decay: V,
    /// For the angular frequency; zero unless the term oscillates.
    pub frequency: V,
    /// That for the sine part, divided by the term's variance; zero unless [`Rates::has_sine`].
    pub sine_over_variance: V,
}

impl<V: Copy> TermSums<V> {
    pub fn all(value: V) -> Self {
        Self { variance: value, decay: value, frequency: value, sine_over_variance: value }
    }
}

impl TermSums {
    /// Adds the `total` of each of the other's fields.
    pub fn add<V>(&mut self, other: TermSums<V>, total: impl Fn(V) -> f64) {
        self.variance += total(other.variance);
        self.decay += total(other.decay);
        self.frequency += total(other.frequency);
        self.sine_over_variance += total(other.sine_over_variance);
    }
}

/// The derivatives of ℓ for the predicted state of one row.
#[derive(Clone, Copy)]
pub(crate) struct Slopes<'a, V> {
    pub r: &'a [V],
    /// Both triangles of W.
    pub w: &'a [V],
    pub predicted: Snapshot<'a, V>,
    /// Set if W is a sum over rows that share P: their sum of r mᵀ, [near its diagonal](add_by_means).
    pub by_means: Option<&'a [V]>,
}

impl<'a, V: Lanes> Slopes<'a, V> {
    /// `w` is space for W.
    #[inline(always)]
    pub fn new(adjoint: &'a Moments<V>, predicted: Snapshot<'a, V>, w: &'a mut [V]) -> Self {
        let r = &*adjoint.vector;
        let d = r.len();
        for i in 0..d {
            for j in 0..i + 1 {
                let entry = r[i].fma(r[j], -adjoint.matrix[i * d + j]);
                w[i * d + j] = entry;
                w[j * d + i] = entry;
            }
        }
        Self { r, w, predicted, by_means: None }
    }

    /// Adds each lane's ∂ℓ/∂F for the drift F of dense dynamics, column by column. It comes from
    /// ∂ℓ/∂A = r m′ᵀ + W A (P′ − P∞), where (m′, P′) is the `previous` state, before the step.
    #[inline(never)]
    pub fn add_by_drift(self, model: &Model, step: Step<V>, previous: Snapshot<V>, sums: &mut [V]) {
        let Some(dynamics) = &model.dense else { return };
        let d = model.size;
        for (lane, &length) in step.length.lanes().iter().enumerate() {
            if length <= 0.0 {
                continue;
            }
            let vector = |entries: &[V]| DMatrix::from_fn(d, 1, |i, _| entries[i].lanes()[lane]);
            let matrix =
                |entries: &[V]| DMatrix::from_fn(d, d, |i, j| entries[i * d + j].lanes()[lane]);
            let excess = matrix(previous.covariance) - &model.stationary;
            let by_transition = vector(self.r) * vector(previous.mean).transpose()
                + matrix(self.w) * matrix(step.coefficients) * excess;
            if let Some(by_drift) = dynamics.pull_back(length, &by_transition) {
                for (sum, slope) in sums.iter_mut().zip(&by_drift) {
                    sum.lanes_mut()[lane] += slope;
                }
            }
        }
    }

    #[inline(always)]
    pub fn z(self, i: usize, j: usize) -> V {
        let d = self.r.len();
        let of_covariance = dot(&self.w[i * d..][..d], self.predicted.covariance_row(j));
        match self.by_means {
            Some(sums) => sums[i * d + j] + of_covariance,
            None => self.r[i].fma(self.predicted.mean[j], of_covariance),
        }
    }
}

/// Adds those entries of r mᵀ that a term's derivatives may read.
#[inline(always)]
pub(crate) fn add_by_means<V: Lanes>(r: &[V], mean: &[V], sums: &mut [V]) {
    let d = r.len();
    for i in 0..d {
        let near = i.saturating_sub(2)..d.min(i + 2);
        add_scaled(&mut sums[i * d..][near.clone()], r[i], &mean[near]);
    }
}

/// Writes ∂ℓ/∂h = u m + P (u r + N K − D h) for the row's readout h, where K is its gain and u and D
/// are the weight and precision of its `influence`. `adjoint` is as [`absorb`](super::absorb) left it.
#[inline(always)]
pub(crate) fn by_readout<V: Lanes>(
    adjoint: &mut Moments<V>,
    predicted: Snapshot<V>,
    row: Observation<V>,
    influence: Influence<V>,
    out: &mut [V],
) {
    add_scaled(adjoint.cross, influence.weight, adjoint.vector);
    add_scaled(adjoint.cross, influence.precision.times(-0.5), row.readout);
    for i in 0..out.len() {
        let of_covariance = dot(adjoint.cross, predicted.covariance_row(i));
        out[i] = influence.weight.fma(predicted.mean[i], of_covariance);
    }
}

/// Adds one step's share to the sums of each term, and returns the derivative for the step's length.
#[inline(always)]
pub(crate) fn add_by_terms<V: Lanes, S: Shape>(
    model: &Model,
    step: Step<V>,
    slopes: Slopes<V>,
    sums: &mut [TermSums<V>],
) -> V {
    if const { S::FIXED } {
        let mut by_step = step.length.splat(0.0);
        for_fixed_terms!(S, |term, block| {
            by_step += add_by_term(block, &model.rates[term], step, slopes, &mut sums[term])
        });
        by_step
    } else {
        add_by_any_terms(model, step, slopes, sums)
    }
}

#[inline(never)]
pub(crate) fn add_by_any_terms<V: Lanes>(
    model: &Model,
    step: Step<V>,
    slopes: Slopes<V>,
    sums: &mut [TermSums<V>],
) -> V {
    outlined!(step.length, {
        let mut by_step = step.length.splat(0.0);
        for ((&block, rates), sums) in model.blocks.iter().zip(&model.rates).zip(sums) {
            by_step += with_constant_order!(block, add_by_term(block, rates, step, slopes, sums));
        }
        by_step
    })
}

#[inline(always)]
fn add_by_term<V: Lanes>(
    block: Block,
    rates: &Rates,
    step: Step<V>,
    slopes: Slopes<V>,
    sums: &mut TermSums<V>,
) -> V {
    let coefficients = Coefficients::of(block, step.coefficients);
    let d = slopes.r.len();
    let w = slopes.w;
    let width = block.width();
    let stages = block.order + 1;
    let zero = step.length.splat(0.0);
    let (variance, sine) = (rates.lanes.variance.load(zero), rates.lanes.sine.load(zero));
    let unit = &rates.tables.stages[..stages * stages];
    // The block's first diagonal entry.
    let corner = block.start * (d + 1);

    // Decay and frequency are found per unit of time, and scaled by the step at the end.
    let mut driven = w[corner];
    if block.oscillates {
        driven += w[corner + 1].fma(sine + sine, w[corner + d + 1]);
    }
    let mut by_decay = driven * variance.times(unit[0]);
    let mut by_frequency = zero;
    for offset in 0..block.size() {
        let i = block.start + offset;
        by_decay -= slopes.z(i, i);
        if offset >= width {
            by_decay += slopes.z(i, i - width);
        }
        if block.oscillates && offset % 2 == 0 {
            by_frequency += slopes.z(i, i + 1) - slopes.z(i + 1, i);
        }
    }

    // Variance and sine part enter through the process noise alone.
    let mut by_variance = zero;
    let mut by_sine = zero;
    for j in 0..stages {
        for k in 0..j + 1 {
            let copies = if j == k { 1.0 } else { 2.0 };
            let half_unit = 0.5 * copies * unit[j * stages + k];
            let gamma = coefficients.gamma[j + k];
            let at = corner + (j * d + k) * width;
            let trace = if block.oscillates { w[at] + w[at + d + 1] } else { w[at] };
            by_variance = trace.fma(gamma.times(half_unit), by_variance);
            if block.oscillates && rates.has_sine {
                let along = w[at + d + 1] - w[at];
                let across = w[at + 1] + w[at + d];
                let twisted =
                    along.fma(*coefficients.sin_double, across * *coefficients.versine_double);
                by_sine += (gamma.splat(1.0) - gamma).fma(twisted, gamma * across).times(half_unit);
                by_frequency += along * (sine * variance).times(2.0 * half_unit);
            }
        }
    }

    let remembered = step.length.at_most(rates.lanes.faded.load(zero));
    let length = V::select(remembered, step.length, zero);
    sums.variance += by_sine.fma(sine, by_variance);
    sums.decay = by_decay.fma(length, sums.decay);
    if block.oscillates {
        sums.frequency = by_frequency.fma(length, sums.frequency);
        sums.sine_over_variance += by_sine;
    }
    // The step enters only through its products with the decay and with the frequency.
    let by_step = by_decay * rates.lanes.decay.load(zero)
        + by_frequency * rates.lanes.cycles.load(zero).times(TAU);
    V::select(remembered, by_step, zero)
}
