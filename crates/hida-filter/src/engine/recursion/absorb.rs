//! The adjoint of the Kalman update: the smoother in Bryson-Frazier form.
//!
//! From the filtered mean m and covariance P, and the adjoint (r, N), the smoothed ones are m + P r
//! and P − P N P. A row has the readout h, the gain K, and the innovation v with variance s. With
//! L = I − K hᵀ, passing it backwards is r ← h v/s + Lᵀr and N ← h hᵀ/s + Lᵀ N L.

use super::Moments;
use super::symmetric::{lower, multiply, set_column, subtract_from_column};
use super::update::Observation;
use crate::engine::lanes::{Lanes, add_scaled, dot};
use crate::engine::model::Model;
use crate::engine::shape::Shape;

/// What the forward pass recorded of one row, beside its gain.
#[derive(Clone, Copy)]
pub(crate) struct Recorded<V> {
    /// v / s.
    pub weighted: V,
    /// 1 / s.
    pub precision: V,
    /// One minus the gain of the pivot.
    pub pivot_kept: V,
}

/// One row's entries of C⁻¹y and of the diagonal of C⁻¹, where C is the covariance of all data y.
#[derive(Clone, Copy)]
pub(crate) struct Influence<V> {
    pub weight: V,
    pub precision: V,
}

impl<V: Lanes> Influence<V> {
    /// Twice the derivative of the log-likelihood for the row's noise variance.
    #[inline(always)]
    pub fn twice_by_noise(self) -> V {
        self.weight.fma(self.weight, -self.precision)
    }
}

#[inline(always)]
pub(crate) fn absorb<V: Lanes, S: Shape>(
    model: &Model,
    row: Observation<V>,
    recorded: Recorded<V>,
    gain: &[V],
    adjoint: &mut Moments<V>,
) -> Influence<V> {
    if S::GENERAL {
        return absorb_readout(row.readout, recorded, gain, adjoint);
    }
    let d = S::size(model);
    let pivot = S::pivot(model);
    let others = S::others(model);
    let weight = absorb_vector::<V, S>(model, recorded, gain, adjoint);
    let (n, off_pivot) = (&mut adjoint.matrix[..d * d], &adjoint.gain[..d]);
    let (n_gain, n_kept) = (&mut adjoint.cross[..d], &mut adjoint.scratch[..d]);
    let pivot_gain = gain[pivot];

    // n_kept is N times the pivot's column of L, whose own entry is `pivot_kept`.
    multiply(n, off_pivot, n_gain);
    for j in 0..d {
        let column = n[lower(d, j, pivot)];
        n_kept[j] = column.fma(recorded.pivot_kept, -n_gain[j]);
        n_gain[j] = column.fma(pivot_gain, n_gain[j]);
    }
    let precision = recorded.precision + dot(n_gain, gain);

    let shared_off_pivot = recorded.precision - dot(n_kept, off_pivot);
    let shared = (-pivot_gain).fma(n_kept[pivot], shared_off_pivot);
    n_kept[pivot] = recorded.pivot_kept.fma(n_kept[pivot], shared_off_pivot);
    for &k in others {
        n_kept[k] += shared;
        n_gain[k] -= precision.times(0.5);
    }
    for &k in others {
        subtract_from_column::<V, S>(n, k, n_gain);
        n[k * d + k] -= n_gain[k];
    }
    set_column::<V, S>(n, pivot, n_kept);
    Influence { weight, precision }
}

/// The same for r alone, where rows observe the sum of the terms. Returns the row's weight, and leaves the gain
/// without the pivot's in `adjoint.gain`.
#[inline(always)]
pub(crate) fn absorb_vector<V: Lanes, S: Shape>(
    model: &Model,
    recorded: Recorded<V>,
    gain: &[V],
    adjoint: &mut Moments<V>,
) -> V {
    let (d, pivot) = (S::size(model), S::pivot(model));
    let (r, off_pivot) = (&mut adjoint.vector[..d], &mut adjoint.gain[..d]);
    let pivot_gain = gain[pivot];
    for j in 0..d {
        off_pivot[j] = if j == pivot { pivot_gain.splat(0.0) } else { gain[j] };
    }
    let weight_off_pivot = recorded.weighted - dot(r, off_pivot);
    let weight = (-pivot_gain).fma(r[pivot], weight_off_pivot);
    r[pivot] = recorded.pivot_kept.fma(r[pivot], weight_off_pivot);
    for &k in S::others(model) {
        r[k] += weight;
    }
    weight
}

/// Leaves N K − ½ h · precision in `adjoint.cross`.
#[inline(always)]
fn absorb_readout<V: Lanes>(
    h: &[V],
    recorded: Recorded<V>,
    gain: &[V],
    adjoint: &mut Moments<V>,
) -> Influence<V> {
    let Moments { vector: r, matrix: n, cross: n_gain, .. } = adjoint;
    let d = r.len();
    multiply(n, gain, n_gain);
    let precision = recorded.precision + dot(n_gain, gain);
    let weight = recorded.weighted - dot(r, gain);
    add_scaled(r, weight, h);
    add_scaled(n_gain, precision.times(-0.5), h);
    for i in 0..d {
        let line = &mut n[i * d..][..=i];
        add_scaled(line, -h[i], &n_gain[..=i]);
        add_scaled(line, -n_gain[i], &h[..=i]);
    }
    Influence { weight, precision }
}
