//! Crossing a span while the process is averaged over it.
//!
//! The state is laid out as [`Averaging`](crate::engine::model::Averaging) says. A crossing has three parts.
//! [`begin`] empties the slots that start afresh, and sets the outlet to uᵀx. The terms then
//! [advance](super::advance) as over any step. [`finish`] adds the noise of the mean, passes the mean on to the
//! open slots, and moves a slot that closes to the outlet. Backwards, each is transposed.

use std::ops::Range;

use super::advance::{FORWARD, advance, advance_vectors};
use super::averages::Averages;
use super::coefficients::Step;
use super::{Moments, lower};
use crate::engine::lanes::{Lanes, add_scaled, dot};
use crate::engine::model::Model;
use crate::engine::shape::Shape;

/// What one span does with one slot, or with the outlet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route<V> {
    /// 1 if a slot keeps what it holds, and 0 if it starts afresh.
    pub kept: V,
    /// A slot takes this times the span's integral. The outlet takes this times its mean.
    pub rate: V,
    /// The same for the terms that are left out.
    pub rate_of_rest: V,
    /// The outlet takes this times the slot.
    pub picked: V,
}

#[derive(Clone, Copy)]
pub(crate) struct Window<'a, V> {
    pub span: Step<'a, V>,
    pub averages: Averages<'a, V>,
    /// One for each slot and then one for the outlet. Empty if the outlet is all there is.
    pub routes: &'a [Route<V>],
}

#[inline(always)]
pub(crate) fn cross<V: Lanes, S: Shape>(model: &Model, window: Window<V>, state: &mut Moments<V>) {
    begin::<V, S>(model, window, state);
    advance::<V, S, FORWARD>(model, window.span.coefficients, state);
    finish::<V, S>(model, window, state);
}

/// The same for each of the vectors that lie end to end in `vectors`.
#[inline(always)]
pub(crate) fn cross_vectors<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    vectors: &mut [V],
    scratch: &mut [V],
) {
    let (d, first_slot) = (S::size(model), S::term_states(model));
    for x in vectors.chunks_exact_mut(d) {
        for channel in 0..S::channels(model) {
            x[d - 1 - channel] = mean_of::<V, S>(model, window, channel, x);
        }
        let Some((own, slots)) = window.routes.split_last() else { continue };
        let mean = x[d - 1];
        let rest = if S::channels(model) > 1 { x[d - 2] } else { mean.splat(0.0) };
        x[d - 1] = own.rate.fma(mean, own.rate_of_rest * rest);
        for (slot, route) in (first_slot..).zip(slots) {
            let rate = route.rate.fma(mean, route.rate_of_rest * rest);
            x[slot] = rate.fma(window.span.length, route.kept * x[slot]);
            x[d - 1] = route.picked.fma(x[slot], x[d - 1]);
        }
    }
    advance_vectors::<V, S>(model, window.span.coefficients, vectors, scratch);
}

/// uᵀx over the terms of one channel.
#[inline(always)]
fn mean_of<V: Lanes, S: Shape>(model: &Model, window: Window<V>, channel: usize, x: &[V]) -> V {
    let weights = window.averages.weights;
    if S::channels(model) == 1 {
        return dot(weights, &x[..weights.len()]);
    }
    let mut sum = x[0].splat(0.0);
    for states in states_of::<S>(model, channel) {
        sum += dot(&weights[states.clone()], &x[states]);
    }
    sum
}

/// The states of each term in a channel.
#[inline(always)]
fn states_of<S: Shape>(model: &Model, channel: usize) -> impl Iterator<Item = Range<usize>> {
    let blocks = S::blocks(model).iter().enumerate();
    let own = blocks.filter(move |&(term, _)| S::channel_of(model, term) == channel);
    own.map(|(_, block)| block.start..block.end())
}

#[inline(always)]
pub(crate) fn begin<V: Lanes, S: Shape>(model: &Model, window: Window<V>, state: &mut Moments<V>) {
    empty_slots::<V, S>(model, window, state);
    let (d, weights) = (S::size(model), window.averages.weights);
    for channel in (0..S::channels(model)).rev() {
        let target = d - 1 - channel;
        let zero = weights[0].splat(0.0);
        let mut own = weights;
        if S::channels(model) > 1 {
            state.gain.fill(zero);
            for states in states_of::<S>(model, channel) {
                state.gain[states.clone()].copy_from_slice(&weights[states]);
            }
            own = &state.gain[..weights.len()];
        }
        let (above, below) = state.matrix.split_at_mut(target * d);
        let row = &mut below[..target + 1];
        for i in 0..own.len() {
            let line = &above[i * d..][..i + 1];
            add_scaled(&mut row[..i], own[i], &line[..i]);
            row[i] = dot(line, &own[..i + 1]);
        }
        for i in own.len()..target {
            row[i] = dot(&above[i * d..][..own.len()], own);
        }
        row[target] = dot(&row[..own.len()], own);
        state.vector[target] = dot(&state.vector[..own.len()], own);
    }
}

/// Its own transpose.
#[inline(always)]
pub(crate) fn empty_slots<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    state: &mut Moments<V>,
) {
    let Some((_, slots)) = window.routes.split_last() else { return };
    for (slot, route) in (S::term_states(model)..).zip(slots) {
        scale(state, slot, route.kept);
    }
}

/// The transpose of [`begin`], short of [`empty_slots`].
#[inline(always)]
pub(crate) fn begin_backwards<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    adjoint: &mut Moments<V>,
) {
    let (d, weights) = (S::size(model), window.averages.weights);
    for channel in 0..S::channels(model) {
        let source = d - 1 - channel;
        for states in states_of::<S>(model, channel) {
            for i in states {
                add_multiple(adjoint, i, source, weights[i]);
            }
        }
        let zero = weights[0].splat(0.0);
        adjoint.vector[source] = zero;
        adjoint.matrix[source * d..][..source + 1].fill(zero);
    }
}

#[inline(always)]
pub(crate) fn finish<V: Lanes, S: Shape>(model: &Model, window: Window<V>, state: &mut Moments<V>) {
    let (d, Averages { cross, variances, .. }) = (S::size(model), window.averages);
    for (term, block) in S::blocks(model).iter().enumerate() {
        let target = d - 1 - S::channel_of(model, term);
        let variance = cross[0].splat(model.rates[term].variance);
        let row = &mut state.matrix[target * d..][..target + 1];
        add_scaled(&mut row[block.start..block.end()], variance, &cross[block.start..block.end()]);
        row[target] = variance.fma(variances[term], row[target]);
    }

    let Some((own, slots)) = window.routes.split_last() else { return };
    let (first_slot, outlet) = (S::term_states(model), d - 1);
    let shares = &mut state.scratch[..slots.len()];
    for (share, route) in shares.iter_mut().zip(slots) {
        *share = route.rate * window.span.length;
    }
    add_to_slots(state.vector, state.matrix, first_slot, shares);
    let row = &mut state.matrix[outlet * d..][..d];
    for entry in row.iter_mut() {
        *entry = own.rate * *entry;
    }
    (row[outlet], state.vector[outlet]) = (own.rate * row[outlet], own.rate * state.vector[outlet]);

    if S::channels(model) > 1 {
        for (slot, route) in (first_slot..).zip(slots) {
            add_multiple(state, slot, outlet - 1, route.rate_of_rest * window.span.length);
        }
        add_multiple(state, outlet, outlet - 1, own.rate_of_rest);
    }
    for (slot, route) in (first_slot..).zip(slots) {
        add_to_outlet(state.vector, state.matrix, slot, route.picked);
    }
}

/// Adds a share of the outlet to each slot. It does what [`add_multiple`] would, along the rows.
#[inline(always)]
fn add_to_slots<V: Lanes>(vector: &mut [V], matrix: &mut [V], first_slot: usize, shares: &[V]) {
    let (d, outlet) = (vector.len(), vector.len() - 1);
    let (above, of_outlet) = matrix.split_at_mut(outlet * d);
    for (done, &share) in shares.iter().enumerate() {
        let slot = first_slot + done;
        let earlier = of_outlet[slot];
        of_outlet[slot] = share.fma(of_outlet[outlet], earlier);
        let row = &mut above[slot * d..][..slot + 1];
        add_scaled(row, share, &of_outlet[..slot + 1]);
        add_scaled(&mut row[first_slot..], earlier, &shares[..done + 1]);
        vector[slot] = share.fma(vector[outlet], vector[slot]);
    }
    // The mean of any terms that are left out lies between the slots and the outlet.
    for rest in first_slot + shares.len()..outlet {
        add_scaled(&mut above[rest * d + first_slot..][..shares.len()], of_outlet[rest], shares);
    }
}

/// The same for adding `factor` times a slot to the outlet.
#[inline(always)]
fn add_to_outlet<V: Lanes>(vector: &mut [V], matrix: &mut [V], slot: usize, factor: V) {
    let (d, outlet) = (vector.len(), vector.len() - 1);
    let (above, of_outlet) = matrix.split_at_mut(outlet * d);
    let earlier = of_outlet[slot];
    add_scaled(&mut of_outlet[..slot + 1], factor, &above[slot * d..][..slot + 1]);
    for later in slot + 1..outlet {
        of_outlet[later] = factor.fma(above[later * d + slot], of_outlet[later]);
    }
    of_outlet[outlet] = factor.fma(earlier + of_outlet[slot], of_outlet[outlet]);
    vector[outlet] = factor.fma(vector[slot], vector[outlet]);
}

#[inline(always)]
pub(crate) fn finish_backwards<V: Lanes, S: Shape>(
    model: &Model,
    window: Window<V>,
    adjoint: &mut Moments<V>,
) {
    let Some((own, slots)) = window.routes.split_last() else { return };
    let (first_slot, outlet) = (S::term_states(model), S::size(model) - 1);
    let has_rest = S::channels(model) > 1;
    for (slot, route) in (first_slot..).zip(slots) {
        add_multiple(adjoint, slot, outlet, route.picked);
    }
    if has_rest {
        add_multiple(adjoint, outlet - 1, outlet, own.rate_of_rest);
    }
    scale(adjoint, outlet, own.rate);
    for (slot, route) in (first_slot..).zip(slots) {
        add_multiple(adjoint, outlet, slot, route.rate * window.span.length);
        if has_rest {
            add_multiple(adjoint, outlet - 1, slot, route.rate_of_rest * window.span.length);
        }
    }
}

/// Multiplies one coordinate by `factor`.
#[inline(always)]
fn scale<V: Lanes>(moments: &mut Moments<V>, target: usize, factor: V) {
    let d = moments.vector.len();
    moments.vector[target] = factor * moments.vector[target];
    for j in 0..d {
        moments.matrix[lower(d, target, j)] = factor * moments.matrix[lower(d, target, j)];
    }
    moments.matrix[target * (d + 1)] = factor * moments.matrix[target * (d + 1)];
}

/// Adds `factor` times one coordinate to another.
#[inline(always)]
fn add_multiple<V: Lanes>(moments: &mut Moments<V>, target: usize, source: usize, factor: V) {
    let Moments { vector, matrix, .. } = moments;
    let d = vector.len();
    vector[target] = factor.fma(vector[source], vector[target]);
    let earlier = matrix[lower(d, target, source)];
    let diagonal = matrix[target * (d + 1)];
    for j in 0..d {
        let at = lower(d, target, j);
        matrix[at] = factor.fma(matrix[lower(d, source, j)], matrix[at]);
    }
    matrix[target * (d + 1)] = factor.fma(earlier + matrix[lower(d, target, source)], diagonal);
}
