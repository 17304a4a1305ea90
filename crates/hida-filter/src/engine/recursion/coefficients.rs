//! The numbers that make up A and Q for each step.
//!
//! A is a step's transition and Q its noise. A cascade block has the [`Coefficients`] below, in the
//! order of their fields. Dense dynamics have A and then Q, row by row.

use nalgebra::DMatrix;

use super::with_constant_order;
use crate::engine::lanes::elementary::{exp, polynomial, sin_cos};
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::{Block, DenseDynamics, Model, Rates};
use crate::engine::shape::{General, Shape};

/// One step in time, with the coefficients of all blocks.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a, V> {
    pub length: V,
    pub coefficients: &'a [V],
}

/// The 3p + 5 coefficients of a block of order p for one step, where x is the step times the decay,
/// and θ the step times the angular frequency.
#[derive(Clone, Copy)]
pub(crate) struct Coefficients<'a, V> {
    /// e^(−x) cos θ.
    pub cos: V,
    /// e^(−x) sin θ.
    pub sin: V,
    /// sin 2θ, only for a sine part.
    pub sin_double: &'a V,
    /// 1 − cos 2θ, likewise.
    pub versine_double: &'a V,
    /// x^j / j! for j = 1 to p.
    pub powers: &'a [V],
    /// The regularised lower incomplete gamma function γ(n, 2x), for n = 1 to 2p + 1.
    pub gamma: &'a [V],
}

impl<'a, V: Lanes> Coefficients<'a, V> {
    #[inline(always)]
    pub fn of(block: Block, step: &'a [V]) -> Self {
        let own = &step[block.first_coefficient..][..block.coefficient_count()];
        let [cos, sin, sin_double, versine_double, rest @ ..] = own else { unreachable!() };
        let (powers, gamma) = rest.split_at(block.order);
        Self { cos: *cos, sin: *sin, sin_double, versine_double, powers, gamma }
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
    let len = General::step_len(model);
    let may_skip = model.readouts.is_some();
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
                        cascade(block, rates, series, step, out);
                    }
                }
            });
        }
    })
}

/// As much of the incomplete gamma series as steps up to `longest` need.
fn needed_series(rates: &Rates, longest: f64) -> &'static [f64] {
    let series = &rates.tables.series;
    let fastest = rates.lanes.decay.0.into_iter().fold(0.0, f64::max);
    let z = (2.0 * fastest * longest).min(rates.tables.series_limit);
    let mut count = 2;
    let mut power = z * z;
    while count < series.len() && series[count] * power > 1e-17 {
        count += 2;
        power = power * z * z;
    }
    &series[..count]
}

/// Writes one block's [`Coefficients`] among those of a step.
#[inline(always)]
fn cascade<V: Lanes>(block: Block, rates: &Rates, series: &[f64], step: V, out: &mut [V]) {
    let p = block.order;
    let own = &mut out[block.first_coefficient..][..block.coefficient_count()];
    let [damped_cos, damped_sin, sin_double, versine_double, rest @ ..] = own else {
        unreachable!()
    };
    let (powers, gamma) = rest.split_at_mut(p);

    let one = step.splat(1.0);
    let faded = rates.lanes.faded.load(one);
    let remembered = step.at_most(faded);
    let step = step.min(faded);
    let x = step * rates.lanes.decay.load(one);
    let (decayed, decayed_minus_one) = exp(-x);
    let decayed = V::select(remembered, decayed, x.splat(0.0));

    *damped_cos = decayed;
    if block.oscillates {
        let (sin, cos) = sin_cos(step * rates.lanes.cycles.load(one));
        *damped_cos = decayed * cos;
        *damped_sin = decayed * sin;
        if rates.has_sine {
            *sin_double = (sin + sin) * cos;
            *versine_double = (sin + sin) * sin;
        }
    }
    if p == 0 {
        gamma[0] = -decayed_minus_one * (one + decayed);
        return;
    }
    powers[0] = x;
    for j in 1..p {
        powers[j] = powers[j - 1] * x.times(RECIPROCALS[j + 1]);
    }

    // The Poisson weights e^(−z) zⁿ/n! go in first. Summing them from the top down never cancels.
    let z = x + x;
    let mut weight = decayed * decayed;
    let mut below_top = x.splat(0.0);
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
        let (transition, noise) = if step > 0.0 {
            dynamics.matrices(step)
        } else {
            (DMatrix::identity(d, d), DMatrix::zeros(d, d))
        };
        for i in 0..d {
            for j in 0..d {
                out[i * d + j].lanes_mut()[lane] = transition[(i, j)];
                out[(d + i) * d + j].lanes_mut()[lane] = noise[(i, j)];
            }
        }
    }
}
