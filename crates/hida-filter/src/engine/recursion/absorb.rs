//! The adjoint of the Kalman update: the smoother in Bryson-Frazier form.
//!
//! The smoothed mean and covariance are m + P r and P − P N P. With the gain K and L = I − K hᵀ,
//! passing an observation backwards is r ← h v/s + Lᵀr and N ← h hᵀ/s + Lᵀ N L.

use super::{Moments, lower, multiply};
use crate::engine::lanes::{Lanes, add_scaled, dot};
use crate::engine::model::{Model, Shape};

/// What the forward pass recorded of one row.
#[derive(Clone, Copy)]
pub(crate) struct Recorded<'a, V> {
    pub gain: &'a [V],
    /// v / s.
    pub weighted: V,
    pub precision: V,
    pub pivot_kept: V,
    pub readout: &'a [V],
}

/// One row's entries of C⁻¹y and of the diagonal of C⁻¹, where C is the covariance of all data.
#[derive(Clone, Copy)]
pub(crate) struct Influence<V> {
    pub weight: V,
    pub precision: V,
}

#[inline(always)]
pub(crate) fn absorb<V: Lanes, S: Shape>(
    model: &Model,
    row: Recorded<V>,
    adjoint: &mut Moments<V>,
) -> Influence<V> {
    if S::GENERAL {
        return absorb_readout(row, adjoint);
    }
    let (d, pivot, others) = (S::size(model), S::pivot(model), S::others(model));
    let Moments { vector: r, matrix: n, cross: n_gain, gain: off_pivot, scratch: n_kept } = adjoint;
    let (pivot_gain, zero) = (row.gain[pivot], row.weighted.splat(0.0));
    for j in 0..d {
        off_pivot[j] = if j == pivot { zero } else { row.gain[j] };
    }

    // n_kept is N times the pivot's column of L, whose own entry is `pivot_kept`.
    multiply(n, off_pivot, n_gain);
    for j in 0..d {
        let column = n[lower(d, j, pivot)];
        n_kept[j] = column.fma(row.pivot_kept, -n_gain[j]);
        n_gain[j] = column.fma(pivot_gain, n_gain[j]);
    }
    let precision = row.precision + dot(n_gain, row.gain);
    let partial = row.weighted - dot(r, off_pivot);
    let weight = (-pivot_gain).fma(r[pivot], partial);
    r[pivot] = row.pivot_kept.fma(r[pivot], partial);

    let partial = row.precision - dot(n_kept, off_pivot);
    let shared = (-pivot_gain).fma(n_kept[pivot], partial);
    n_kept[pivot] = row.pivot_kept.fma(n_kept[pivot], partial);
    for &k in others {
        r[k] += weight;
        n_kept[k] += shared;
        n_gain[k] -= precision.times(0.5);
    }
    for &k in others {
        for j in 0..d {
            n[lower(d, j, k)] -= n_gain[j];
        }
        n[k * d + k] -= n_gain[k];
    }
    for j in 0..d {
        n[lower(d, j, pivot)] = n_kept[j];
    }
    Influence { weight, precision }
}

/// Leaves N K − ½ h · precision in `adjoint.cross`.
#[inline(always)]
fn absorb_readout<V: Lanes>(row: Recorded<V>, adjoint: &mut Moments<V>) -> Influence<V> {
    let Moments { vector: r, matrix: n, cross: n_gain, .. } = adjoint;
    let (d, h) = (r.len(), row.readout);
    multiply(n, row.gain, n_gain);
    let precision = row.precision + dot(n_gain, row.gain);
    let weight = row.weighted - dot(r, row.gain);
    add_scaled(r, weight, h);
    add_scaled(n_gain, precision.times(-0.5), h);
    for i in 0..d {
        let line = &mut n[i * d..][..=i];
        add_scaled(line, -h[i], n_gain);
        add_scaled(line, -n_gain[i], h);
    }
    Influence { weight, precision }
}
