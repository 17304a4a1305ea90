//! A [window](super::window) backwards, with its share of the gradient.
//!
//! The terms' step has its [usual share](super::sensitivity). Beside it, with the outlet o, ∂ℓ/∂u_j = Z_oj
//! after [`begin`](super::window::begin), and ∂ℓ/∂q_j = W_oj and ∂ℓ/∂ρ = W_oo / 2 after the step.

use super::advance::{BACKWARD, advance};
use super::averages::Averages;
use super::expansion::Direction;
use super::sensitivity::{Slopes, TermSums, add_by_terms};
use super::window::{Window, begin_backwards, finish_backwards};
use super::{Moments, Snapshot};
use crate::engine::lanes::{Lanes, dot};
use crate::engine::model::Model;
use crate::engine::shape::Shape;

/// What the gradient of one crossing needs.
#[derive(Clone, Copy)]
pub(crate) struct Crossed<'a, V> {
    /// The derivatives of the averages, for each [`Direction`].
    pub slopes: [Averages<'a, V>; 3],
    /// The state after [`begin`](super::window::begin), and after the step.
    pub begun: Snapshot<'a, V>,
    pub advanced: Snapshot<'a, V>,
}

/// Stops short of [`empty_slots`](super::window::empty_slots). `w` is space for W.
#[inline(always)]
pub(crate) fn cross_backwards<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    crossed: Option<Crossed<V>>,
    adjoint: &mut Moments<V>,
    w: &mut [V],
    sums: &mut [TermSums<V>],
) {
    let d = S::size(model);
    finish_backwards::<V, S>(model, window, adjoint);
    if let Some(crossed) = crossed {
        let slopes = Slopes::new(adjoint, crossed.advanced, w);
        add_by_terms::<V, S>(model, window.span, slopes, sums);
        add_by_noise(model, window.averages, crossed, &w[(d - 1) * d..][..d], sums);
    }
    advance::<V, S, BACKWARD>(model, window.span.coefficients, adjoint);
    if let Some(crossed) = crossed {
        let (r, of_outlet) = (&*adjoint.vector, &mut w[..d]);
        for j in 0..d {
            of_outlet[j] = r[d - 1].fma(r[j], -adjoint.matrix[(d - 1) * d + j]);
        }
        for (block, sums) in model.blocks.iter().zip(sums) {
            let [for_decay, for_frequency, _] = crossed.slopes;
            for j in block.start..block.end() {
                let of_covariance = dot(of_outlet, crossed.begun.covariance_row(j));
                let by_weight = r[d - 1].fma(crossed.begun.mean[j], of_covariance);
                sums.decay = by_weight.fma(for_decay.weights[j], sums.decay);
                if block.oscillates {
                    sums.frequency = by_weight.fma(for_frequency.weights[j], sums.frequency);
                }
            }
        }
    }
    begin_backwards::<V, S>(model, window, adjoint);
}

/// Through q and ρ. `of_outlet` is the outlet's row of W.
#[inline(always)]
fn add_by_noise<V: Lanes>(
    model: &Model,
    averages: Averages<V>,
    crossed: Crossed<V>,
    of_outlet: &[V],
    sums: &mut [TermSums<V>],
) {
    for (term, sums) in sums.iter_mut().enumerate() {
        let (block, rates) = (model.blocks[term], &model.rates[term]);
        sums.variance += through(model, term, averages, of_outlet);
        for (direction, slopes) in Direction::ALL.into_iter().zip(crossed.slopes) {
            if direction.applies_to(block, rates) {
                let share = through(model, term, slopes, of_outlet);
                match direction {
                    Direction::Decay => sums.decay += share.times(rates.variance),
                    Direction::Frequency => sums.frequency += share.times(rates.variance),
                    Direction::Sine => sums.sine_over_variance += share,
                }
            }
        }
    }
}

/// The change of ℓ when one term's q and ρ change by those of `change`.
#[inline(always)]
fn through<V: Lanes>(model: &Model, term: usize, change: Averages<V>, of_outlet: &[V]) -> V {
    let states = model.blocks[term].start..model.blocks[term].end();
    let of_cross = dot(&of_outlet[states.clone()], &change.cross[states]);
    of_outlet[of_outlet.len() - 1].times(0.5).fma(change.variances[term], of_cross)
}

/// What the open slots add to the derivative for more time at the start of the span.
#[inline(always)]
pub(crate) fn by_time_in_slots<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    slopes: Slopes<V>,
) -> V {
    let mut sum = window.span.length.splat(0.0);
    let Some((_, slots)) = window.routes.split_last() else { return sum };
    for (slot, route) in (S::term_states(model)..).zip(slots) {
        for block in &model.blocks {
            sum = route.rate.fma(slopes.z(slot, block.observed()), sum);
        }
    }
    sum
}
