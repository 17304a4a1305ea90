//! One step's share of the gradient of the log-likelihood ℓ.
//!
//! At the predicted state ∂ℓ/∂m = r and ∂ℓ/∂P = W/2, with W = r rᵀ − N. A block's decay and frequency
//! each change A by a generator G that commutes with it, so dm = G m and dP = G (P − P∞) plus its
//! transpose. That needs only a few entries of Z = r mᵀ + W P, and no derivative of A or Q.

use nalgebra::DMatrix;

use super::absorb::Influence;
use super::coefficients::Coefficients;
use super::{Moments, with_constant_order};
use crate::engine::lanes::{Lanes, add_scaled, dot, outlined};
use crate::engine::model::{Block, Model, Rates, Shape};

/// Sums kept for each term: ∂ℓ/∂c, ∂ℓ/∂a, ∂ℓ/∂b and ∂ℓ/∂s over c.
pub(crate) const SUMS_PER_TERM: usize = 4;

/// Whole matrices, at the predicted state of one row.
#[derive(Clone, Copy)]
pub(crate) struct Slopes<'a, V> {
    pub r: &'a [V],
    pub w: &'a [V],
    pub mean: &'a [V],
    pub covariance: &'a [V],
}

impl<'a, V: Lanes> Slopes<'a, V> {
    /// `predicted` is as [`Moments::copy_whole`] wrote it, and `w` is space for W.
    #[inline(always)]
    pub fn new(adjoint: &'a Moments<V>, predicted: &'a [V], w: &'a mut [V]) -> Self {
        let (r, d) = (&*adjoint.vector, adjoint.vector.len());
        for i in 0..d {
            for j in 0..i + 1 {
                let entry = r[i].fma(r[j], -adjoint.matrix[i * d + j]);
                (w[i * d + j], w[j * d + i]) = (entry, entry);
            }
        }
        let (mean, covariance) = predicted[..d + d * d].split_at(d);
        Self { r, w, mean, covariance }
    }

    /// ∂ℓ/∂h for the row's readout: u m + P (u r + N K − h D). `adjoint` is as [`absorb`](super::absorb) left it.
    #[inline(always)]
    pub fn by_readout(
        adjoint: &mut Moments<V>,
        predicted: &[V],
        readout: &[V],
        row: Influence<V>,
        out: &mut [V],
    ) {
        let d = readout.len();
        add_scaled(adjoint.cross, row.weight, adjoint.vector);
        add_scaled(adjoint.cross, row.precision.times(-0.5), readout);
        for i in 0..d {
            out[i] = row.weight.fma(predicted[i], dot(adjoint.cross, &predicted[d + i * d..]));
        }
    }

    /// Adds each lane's ∂ℓ/∂F for dense dynamics, from ∂ℓ/∂A = r m′ᵀ + W A (P′ − P∞), where the primes
    /// mark the state before the step. It is written column by column.
    #[inline(never)]
    pub fn add_by_drift(
        self,
        model: &Model,
        steps: V,
        transition: &[V],
        before: &[V],
        sums: &mut [V],
    ) {
        let (Some(dynamics), d) = (&model.dense, model.size) else { return };
        for (lane, &step) in steps.lanes().iter().enumerate().filter(|(_, step)| **step > 0.0) {
            let matrix = |entries: &[V], columns: usize| {
                DMatrix::from_fn(d, columns, |i, j| entries[i * columns + j].lanes()[lane])
            };
            let by_transition = matrix(self.r, 1) * matrix(before, 1).transpose()
                + matrix(self.w, d)
                    * matrix(transition, d)
                    * (matrix(&before[d..], d) - &model.stationary);
            let slopes = dynamics.pull_back(step, &by_transition);
            sums.iter_mut()
                .zip(slopes.iter().flatten())
                .for_each(|(sum, slope)| sum.lanes_mut()[lane] += slope);
        }
    }

    #[inline(always)]
    fn z(self, i: usize, j: usize) -> V {
        let d = self.r.len();
        self.r[i].fma(self.mean[j], dot(&self.w[i * d..][..d], &self.covariance[j * d..]))
    }
}

#[inline(always)]
pub(crate) fn accumulate<V: Lanes, S: Shape>(
    model: &Model,
    step: V,
    coefficients: &[V],
    slopes: Slopes<V>,
    sums: &mut [V],
) {
    if S::FIXED {
        for (index, (&block, rates)) in S::blocks(model).iter().zip(&model.rates).enumerate() {
            of_block(
                block,
                rates,
                step,
                Coefficients::of(block, coefficients),
                slopes,
                &mut sums[index * SUMS_PER_TERM..],
            );
        }
    } else {
        of_blocks(model, step, coefficients, slopes, sums);
    }
}

#[inline(never)]
fn of_blocks<V: Lanes>(
    model: &Model,
    step: V,
    coefficients: &[V],
    slopes: Slopes<V>,
    sums: &mut [V],
) {
    outlined!(step, {
        for ((&block, rates), sums) in
            model.blocks.iter().zip(&model.rates).zip(sums.chunks_exact_mut(SUMS_PER_TERM))
        {
            with_constant_order!(
                block,
                of_block(block, rates, step, Coefficients::of(block, coefficients), slopes, sums)
            );
        }
    })
}

#[inline(always)]
fn of_block<V: Lanes>(
    block: Block,
    rates: &Rates,
    step: V,
    coefficients: Coefficients<V>,
    slopes: Slopes<V>,
    sums: &mut [V],
) {
    let (d, width, stages, w) = (slopes.r.len(), block.width(), block.order + 1, slopes.w);
    let (zero, corner) = (step.splat(0.0), block.start * (d + 1));

    let mut driven = w[corner];
    if block.oscillates {
        driven += w[corner + 1].fma(step.splat(2.0 * rates.sine), w[corner + d + 1]);
    }
    let (mut by_decay, mut by_frequency) = (driven.times(rates.stages[0]), zero);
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

    let (mut by_variance, mut by_sine) = (zero, zero);
    let unit = &rates.tables.stages[..stages * stages];
    for j in 0..stages {
        for k in 0..j + 1 {
            let copies = if j == k { 1.0 } else { 2.0 };
            let (half_unit, gamma) =
                (0.5 * copies * unit[j * stages + k], coefficients.gamma[j + k]);
            let at = corner + (j * d + k) * width;
            let trace = if block.oscillates { w[at] + w[at + d + 1] } else { w[at] };
            by_variance = trace.fma(gamma.times(half_unit), by_variance);
            if block.oscillates && rates.sine != 0.0 {
                let (along, across) = (w[at + d + 1] - w[at], w[at + 1] + w[at + d]);
                let twisted = along.fma(coefficients.twist[0], across * coefficients.twist[1]);
                by_sine += (gamma.splat(1.0) - gamma).fma(twisted, gamma * across).times(half_unit);
                by_frequency += along.times(copies * rates.sine * rates.stages[j * stages + k]);
            }
        }
    }

    let step = V::select(step.at_most(step.splat(rates.faded)), step, zero);
    sums[0] += by_sine.fma(step.splat(rates.sine), by_variance);
    sums[1] = by_decay.fma(step, sums[1]);
    if block.oscillates {
        sums[2] = by_frequency.fma(step, sums[2]);
        sums[3] += by_sine;
    }
}
