//! Moving across one step in time: m ← A m and P ← A P Aᵀ + Q, or backwards r ← Aᵀ r and N ← Aᵀ N A.
//!
//! A is the step's transition and Q its noise; (m, P) is the state and (r, N) its adjoint.

use super::coefficients::Coefficients;
use super::large::{Extent, Lines, transform_lines, transform_square};
use super::{Moments, with_constant_order};
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::{Block, Model, Rates};
use crate::engine::shape::{Shape, for_fixed_terms};

pub(crate) const FORWARD: bool = false;
pub(crate) const BACKWARD: bool = true;

/// The most states of a block whose order is a constant. Others go to [`transform_lines`].
const SMALL: usize = 6;

/// Moves the vector and the matrix of `state`.
#[inline(always)]
pub(crate) fn advance<V: Lanes, S: Shape, const BACK: bool>(
    model: &Model,
    step: &[V],
    state: &mut Moments<V>,
) {
    if const { S::FIXED } {
        for_fixed_terms!(S, |term, block| {
            advance_block::<V, BACK>(block, &model.rates[term], step, state.vector, state.matrix)
        });
    } else if S::dense(model).is_some() {
        advance_dense::<V, BACK>(step, state);
    } else {
        advance_blocks::<V, BACK>(model, step, state.vector, state.matrix);
    }
}

#[inline(never)]
fn advance_blocks<V: Lanes, const BACK: bool>(
    model: &Model,
    step: &[V],
    vector: &mut [V],
    matrix: &mut [V],
) {
    outlined!(step[0], {
        for (&block, rates) in model.blocks.iter().zip(&model.rates) {
            with_constant_order!(
                block,
                advance_block::<V, BACK>(block, rates, step, vector, matrix)
            );
        }
    })
}

#[inline(always)]
fn advance_block<V: Lanes, const BACK: bool>(
    block: Block,
    rates: &Rates,
    step: &[V],
    vector: &mut [V],
    matrix: &mut [V],
) {
    let step = Coefficients::of(block, step);
    let d = vector.len();
    let (band, below) = matrix[block.start * d..].split_at_mut(block.size() * d);
    transform_rows::<V, BACK>(block, step, d, vector);
    if block.has_constant_order {
        advance_band::<V, BACK>(block, rates, step, d, band);
    } else {
        let left = Lines { count: block.start, spacing: 1, stride: d, extent: Extent::Whole };
        transform_lines(block, step, BACK, band, left);
        transform_square(block, step, BACK, &mut band[block.start..], d);
        if !BACK {
            add_noise(block, rates, step, d, &mut band[block.start..]);
        }
    }
    transform_rows::<V, BACK>(block, step, d, below);
}

/// Moves each of the vectors that lie end to end in `vectors` forward.
#[inline(always)]
pub(crate) fn advance_vectors<V: Lanes, S: Shape>(
    model: &Model,
    step: &[V],
    vectors: &mut [V],
    scratch: &mut [V],
) {
    move_vectors::<V, S, FORWARD>(model, step, vectors, scratch);
}

/// The same in either direction.
#[inline(always)]
pub(crate) fn move_vectors<V: Lanes, S: Shape, const BACK: bool>(
    model: &Model,
    step: &[V],
    vectors: &mut [V],
    scratch: &mut [V],
) {
    if const { S::FIXED } {
        for_fixed_terms!(S, |_term, block| {
            transform_rows::<V, BACK>(block, Coefficients::of(block, step), S::size(model), vectors)
        });
    } else {
        move_any_vectors::<V, BACK>(model, step, vectors, scratch);
    }
}

#[inline(never)]
fn move_any_vectors<V: Lanes, const BACK: bool>(
    model: &Model,
    step: &[V],
    vectors: &mut [V],
    scratch: &mut [V],
) {
    outlined!(step[0], {
        if model.dense.is_some() {
            for vector in vectors.chunks_exact_mut(model.size) {
                transform_dense::<V, BACK>(step, vector, 1, scratch);
            }
        }
        for &block in &model.blocks {
            with_constant_order!(
                block,
                transform_rows::<V, BACK>(
                    block,
                    Coefficients::of(block, step),
                    model.size,
                    vectors
                )
            );
        }
    })
}

/// x ← A x, or Aᵀ x, for one block: a triangular Toeplitz matrix, then a damped rotation.
#[inline(always)]
pub(crate) fn transform<V: Lanes, const BACK: bool>(
    block: Block,
    step: Coefficients<V>,
    x: &mut [V],
) {
    let p = block.order;
    let width = block.width();
    for done in 0..p + 1 {
        // Each stage reads only stages that have not been overwritten yet.
        let stage = if BACK { done } else { p - done };
        let mut sums = [step.cos; 2];
        for part in 0..width {
            let mut sum = x[stage * width + part];
            for lag in 1..p - done + 1 {
                let source = if BACK { stage + lag } else { stage - lag };
                sum = step.powers[lag - 1].fma(x[source * width + part], sum);
            }
            sums[part] = sum;
        }
        let [u, v] = sums;
        if block.oscillates {
            let sin = if BACK { -step.sin } else { step.sin };
            x[2 * stage] = sin.fma(v, step.cos * u);
            x[2 * stage + 1] = (-sin).fma(u, step.cos * v);
        } else {
            x[stage] = step.cos * u;
        }
    }
}

#[inline(always)]
fn transform_rows<V: Lanes, const BACK: bool>(
    block: Block,
    step: Coefficients<V>,
    d: usize,
    rows: &mut [V],
) {
    let mut start = block.start;
    if !block.has_constant_order {
        if let Some(from_block) = rows.get_mut(start..) {
            let count = from_block.len().div_ceil(d);
            let lines = Lines { count, spacing: d, stride: 1, extent: Extent::Whole };
            transform_lines(block, step, BACK, from_block, lines);
        }
        return;
    }
    while start < rows.len() {
        transform::<V, BACK>(block, step, &mut rows[start..start + block.size()]);
        start += d;
    }
}

/// Moves the rows of a symmetric matrix that belong to a small block, as far as the diagonal.
#[inline(always)]
fn advance_band<V: Lanes, const BACK: bool>(
    block: Block,
    rates: &Rates,
    step: Coefficients<V>,
    d: usize,
    band: &mut [V],
) {
    let size = block.size();
    let column = &mut [step.cos; SMALL][..size];
    for j in 0..block.start {
        for i in 0..size {
            column[i] = band[i * d + j];
        }
        transform::<V, BACK>(block, step, column);
        for i in 0..size {
            band[i * d + j] = column[i];
        }
    }

    // On a copy, which stays in registers, and whose upper triangle is never finished.
    let mut square = [[step.cos; SMALL]; SMALL];
    let square = &mut square.as_flattened_mut()[..size * size];
    for i in 0..size {
        let row = &band[i * d + block.start..][..i + 1];
        for j in 0..i + 1 {
            (square[i * size + j], square[j * size + i]) = (row[j], row[j]);
        }
    }
    for j in 0..size {
        for i in 0..size {
            column[i] = square[i * size + j];
        }
        transform::<V, BACK>(block, step, column);
        for i in 0..size {
            square[i * size + j] = column[i];
        }
    }
    for i in 0..size {
        transform::<V, BACK>(block, step, &mut square[i * size..][..size]);
    }
    if !BACK {
        add_noise(block, rates, step, size, square);
    }
    for i in 0..size {
        let row = &mut band[i * d + block.start..][..i + 1];
        for j in 0..i + 1 {
            row[j] = square[i * size + j];
        }
    }
}

/// Adds one block of Q to a `square` whose rows lie `d` apart: each pair of stages gets the share `gamma` of its
/// stationary covariance.
#[inline(always)]
pub(crate) fn add_noise<V: Lanes>(
    block: Block,
    rates: &Rates,
    step: Coefficients<V>,
    d: usize,
    square: &mut [V],
) {
    let stages = block.order + 1;
    let width = block.width();
    let unit = &rates.tables.stages[..stages * stages];
    let variance = rates.lanes.variance.load(step.cos);
    for j in 0..stages {
        for k in 0..j + 1 {
            let whole = variance.times(unit[j * stages + k]);
            let gamma = step.gamma[j + k];
            let at = (j * d + k) * width;
            square[at] = whole.fma(gamma, square[at]);
            if !block.oscillates {
                continue;
            }
            square[at + d + 1] = whole.fma(gamma, square[at + d + 1]);
            if rates.has_sine {
                let of_sine = whole * rates.lanes.sine.load(whole);
                let kept = gamma.splat(1.0) - gamma;
                let along = of_sine * kept * *step.sin_double;
                let across = of_sine * kept.fma(*step.versine_double, gamma);
                square[at] -= along;
                square[at + d + 1] += along;
                square[at + d] += across;
                square[at + 1] += across;
            }
        }
    }
}

#[inline(never)]
fn advance_dense<V: Lanes, const BACK: bool>(step: &[V], state: &mut Moments<V>) {
    outlined!(step[0], {
        let d = state.vector.len();
        transform_dense::<V, BACK>(step, state.vector, 1, state.scratch);
        for i in 0..d {
            for j in 0..i {
                state.matrix[j * d + i] = state.matrix[i * d + j];
            }
        }
        for (spacing, stride) in [(1, d), (d, 1)] {
            for line in 0..d {
                transform_dense::<V, BACK>(
                    step,
                    &mut state.matrix[line * spacing..],
                    stride,
                    state.scratch,
                );
            }
        }
        if !BACK {
            for i in 0..d * d {
                state.matrix[i] += step[d * d + i];
            }
        }
    })
}

/// x ← A x, or Aᵀ x, for the vector whose entries lie `stride` apart.
#[inline(always)]
fn transform_dense<V: Lanes, const BACK: bool>(
    a: &[V],
    x: &mut [V],
    stride: usize,
    scratch: &mut [V],
) {
    let d = scratch.len();
    for j in 0..d {
        scratch[j] = x[j * stride];
    }
    for i in 0..d {
        let mut sum = a[0].splat(0.0);
        for j in 0..d {
            sum = a[if BACK { j * d + i } else { i * d + j }].fma(scratch[j], sum);
        }
        x[i * stride] = sum;
    }
}
