//! Conditioning on one observation: the Kalman update.
//!
//! The state has the mean m and covariance P. With the row's readout h, g = P h, and the innovation
//! has the variance s = hᵀg + noise.

use super::Moments;
use super::symmetric::{add_column, copy_column, lower, multiply, set_column, subtract_outer};
use crate::engine::lanes::{Lanes, add_scaled, dot};
use crate::engine::model::Model;
use crate::engine::shape::Shape;

/// One row: y = hᵀx + noise.
#[derive(Clone, Copy)]
pub(crate) struct Observation<'a, V> {
    /// NaN where it is missing.
    pub value: V,
    pub noise: V,
    /// h, in the general shape only.
    pub readout: &'a [V],
}

/// What an update found. For a missing value s is 1 and the weights are 0.
#[derive(Clone, Copy)]
pub(crate) struct Innovation<V> {
    /// s.
    pub variance: V,
    /// 1 / s.
    pub precision: V,
    /// One minus the gain of the pivot, computed without the subtraction.
    pub pivot_kept: V,
}

/// hᵀx.
#[inline(always)]
pub(crate) fn read<V: Lanes, S: Shape>(model: &Model, readout: &[V], x: &[V]) -> V {
    if S::GENERAL {
        return dot(x, readout);
    }
    let mut sum = x[S::pivot(model)];
    for &k in S::others(model) {
        sum += x[k];
    }
    sum
}

/// Sets the gain and conditions the covariance: P ← P − g gᵀ / s.
///
/// With `probe`, the variances that are found by subtraction are raised by their rounding error.
#[inline(always)]
pub(crate) fn update_covariance<V: Lanes, S: Shape>(
    model: &Model,
    row: Observation<V>,
    probe: bool,
    state: &mut Moments<V>,
) -> Innovation<V> {
    let d = S::size(model);
    let pivot = S::pivot(model);
    let zero = row.noise.splat(0.0);
    let one = row.noise.splat(1.0);
    let present = row.value.is_number();
    // With lengths that the compiler knows to be equal, it checks few indices.
    let matrix = &mut state.matrix[..d * d];
    let (cross, gain) = (&mut state.cross[..d], &mut state.gain[..d]);
    let from_others = &mut state.scratch[..d];

    let mut beside_pivot = row.noise;
    let variance = if S::GENERAL {
        multiply(matrix, row.readout, cross);
        row.noise + dot(cross, row.readout)
    } else {
        for (index, &k) in S::others(model).iter().enumerate() {
            match index {
                0 => copy_column::<V, S>(matrix, k, from_others),
                _ => add_column::<V, S>(matrix, k, from_others),
            }
        }
        copy_column::<V, S>(matrix, pivot, cross);
        if !S::others(model).is_empty() {
            for j in 0..d {
                cross[j] += from_others[j];
            }
        }
        for &k in S::others(model) {
            beside_pivot += cross[k];
        }
        beside_pivot + cross[pivot]
    };
    let variance = V::select(present, variance, one);
    let precision = V::select(present, one / variance, zero);
    let pivot_kept = V::select(present, beside_pivot * precision, one);
    for j in 0..d {
        gain[j] = cross[j] * precision;
    }

    if probe {
        for j in 0..d {
            if S::GENERAL || j != pivot {
                matrix[j * d + j] =
                    matrix[j * d + j].abs().fma(one.splat(2.0 * f64::EPSILON), matrix[j * d + j]);
            }
        }
    }
    if !S::GENERAL {
        // The pivot's row as a sum of products. Subtracting would lose what the noise leaves of it.
        for j in 0..d {
            let kept = pivot_kept * matrix[lower(d, j, pivot)];
            from_others[j] = if S::others(model).is_empty() {
                kept
            } else {
                (-gain[pivot]).fma(from_others[j], kept)
            };
        }
    }
    subtract_outer::<V, S>(matrix, gain, cross);
    if !S::GENERAL {
        set_column::<V, S>(matrix, pivot, from_others);
    }
    Innovation { variance, precision, pivot_kept }
}

/// Conditions a mean on `value`, and returns the innovation `value` − hᵀm, or 0 if the row is missing.
#[inline(always)]
pub(crate) fn update_mean<V: Lanes, S: Shape>(
    model: &Model,
    row: Observation<V>,
    value: V,
    gain: &[V],
    mean: &mut [V],
) -> V {
    let surprise = value - read::<V, S>(model, row.readout, mean);
    let surprise = V::select(row.value.is_number(), surprise, value.splat(0.0));
    add_scaled(mean, surprise, gain);
    surprise
}
