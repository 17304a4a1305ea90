//! The numbers that make up A and Q for each step.
//!
//! A cascade block of order p has 3p + 5 of them, with x = aτ and θ = bτ:
//! e^(−x) cos θ, e^(−x) sin θ; x^j / j! for j = 1 to p; γ(n, 2x) for n = 1 to 2p + 1; and for a sine
//! part, sin 2θ and 2 sin²θ. Dense dynamics have A and then Q, row by row.

use super::with_constant_order;
use crate::engine::lanes::elementary::{exp, polynomial, sin_cos};
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::{Block, DenseDynamics, General, Model, Rates, Shape};

/// One block's coefficients for one step.
#[derive(Clone, Copy)]
pub(super) struct Coefficients<'a, V> {
    pub cos: V,
    pub sin: V,
    pub powers: &'a [V],
    pub gamma: &'a [V],
    pub twist: &'a [V],
}

impl<'a, V: Lanes> Coefficients<'a, V> {
    #[inline(always)]
    pub fn of(block: Block, step: &'a [V]) -> Self {
        let own = &step[block.first_coefficient..][..block.coefficient_count()];
        let (powers, rest) = own[2..].split_at(block.order);
        let (gamma, twist) = rest.split_at(2 * block.order + 1);
        Self { cos: own[0], sin: own[1], powers, gamma, twist }
    }
}

/// Whether no lane moves in time, as between the outputs observed at one time.
#[inline(always)]
pub(crate) fn stands_still<V: Lanes, S: Shape>(step: V) -> bool {
    S::GENERAL && V::all(step.at_most(step.splat(0.0)))
}

/// Fills `out` with the coefficients of each step. No step is longer than `longest`.
///
/// Steps that [stand still](stands_still) are left out where the model has readouts.
#[inline(never)]
pub(crate) fn prepare<V: Lanes>(model: &Model, steps: &[V], longest: f64, out: &mut [V]) {
    let (len, may_skip) = (General::step_len(model), model.readouts.is_some());
    outlined!(steps[0], {
        if let Some(dynamics) = &model.dense {
            for (&step, out) in steps.iter().zip(out.chunks_exact_mut(len)) {
                if !stands_still::<V, General>(step) {
                    dense(&**dynamics, model.size, step, out);
                }
            }
        }
        for (&block, rates) in model.blocks.iter().zip(&model.rates) {
            let series = needed_series(rates, longest);
            with_constant_order!(block, {
                for (&step, out) in steps.iter().zip(out.chunks_exact_mut(len)) {
                    if !(may_skip && stands_still::<V, General>(step)) {
                        cascade(
                            block,
                            rates,
                            series,
                            step,
                            &mut out[block.first_coefficient..][..block.coefficient_count()],
                        );
                    }
                }
            });
        }
    })
}

/// As much of the incomplete gamma series as steps up to `longest` need.
fn needed_series(rates: &Rates, longest: f64) -> &'static [f64] {
    let series = &rates.tables.series;
    let z = (2.0 * rates.decay * longest).min(rates.tables.series_limit);
    let (mut count, mut power) = (2, z * z);
    while count < series.len() && series[count] * power > 1e-17 {
        (count, power) = (count + 2, power * z * z);
    }
    &series[..count]
}

#[inline(always)]
fn cascade<V: Lanes>(block: Block, rates: &Rates, series: &[f64], step: V, out: &mut [V]) {
    let (p, one) = (block.order, step.splat(1.0));
    let remembered = step.at_most(step.splat(rates.faded));
    let step = step.min(step.splat(rates.faded));
    let x = step.times(rates.decay);
    let (decayed, lost) = exp(-x);
    let decayed = V::select(remembered, decayed, x.splat(0.0));

    out[0] = decayed;
    if block.oscillates {
        let (sin, cos) = sin_cos(step.times(rates.cycles));
        (out[0], out[1]) = (decayed * cos, decayed * sin);
        if rates.has_sine {
            (out[3 * p + 3], out[3 * p + 4]) = ((sin + sin) * cos, (sin + sin) * sin);
        }
    }
    if p == 0 {
        out[2] = -lost * (one + decayed);
        return;
    }
    out[2] = x;
    for j in 1..p {
        out[2 + j] = out[1 + j] * x.times(RECIPROCALS[j + 1]);
    }

    // The Poisson weights e^(−z) zⁿ/n! go in first. Summing them from the top down never cancels.
    let gamma = &mut out[2 + p..][..2 * p + 1];
    let (z, mut weight, mut below_top) = (x + x, decayed * decayed, x.splat(0.0));
    for n in 0..2 * p + 1 {
        below_top += weight;
        weight = weight * z.times(RECIPROCALS[n + 1]);
        gamma[n] = weight;
    }
    let small = z.at_most(z.splat(rates.tables.series_limit));
    gamma[2 * p] = V::select(small, weight * polynomial(z, series), one - below_top);
    for n in (0..2 * p).rev() {
        gamma[n] += gamma[n + 1];
    }
}

const RECIPROCALS: [f64; 2 * hida_kernel::MAX_ORDER + 2] = {
    let mut table = [0.0; _];
    let mut n = 1;
    while n < table.len() {
        table[n] = 1.0 / n as f64;
        n += 1;
    }
    table
};

fn dense<V: Lanes>(dynamics: &dyn DenseDynamics, d: usize, steps: V, out: &mut [V]) {
    for (lane, &step) in steps.lanes().iter().enumerate() {
        let moved = (step > 0.0).then(|| dynamics.matrices(step));
        for (i, j) in (0..d).flat_map(|i| (0..d).map(move |j| (i, j))) {
            let (a, q) =
                moved.as_ref().map_or((f64::from(i == j), 0.0), |(a, q)| (a[(i, j)], q[(i, j)]));
            out[i * d + j].lanes_mut()[lane] = a;
            out[(d + i) * d + j].lanes_mut()[lane] = q;
        }
    }
}
