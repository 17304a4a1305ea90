//! Symmetric matrices, kept as the lower triangle of a square that lies row by row.

use crate::engine::lanes::{Lanes, add_scaled, outlined};
use crate::engine::shape::Shape;

/// A matrix has converged once a whole tile changes it by this share.
const CONVERGED: f64 = 1e-14;

/// Where entry (i, j) is kept.
#[inline(always)]
pub(crate) fn lower(size: usize, i: usize, j: usize) -> usize {
    if i > j { i * size + j } else { j * size + i }
}

/// Evaluates `$body` for each entry of column `$k`, which lies at `$entry` and meets `$vector[$other]`.
macro_rules! along_column {
    ($shape:ty, $k:ident, $vector:ident, |$entry:ident, $other:ident| $body:expr) => {{
        let d = $vector.len();
        if const { <$shape>::FIXED } {
            for $other in 0..d {
                let $entry = lower(d, $other, $k);
                $body;
            }
        } else {
            assert!($k < d);
            for $other in 0..$k {
                let $entry = $k * d + $other;
                $body;
            }
            for $other in $k..d {
                let $entry = $other * d + $k;
                $body;
            }
        }
    }};
}

#[inline(always)]
pub(crate) fn copy_column<V: Lanes, S: Shape>(matrix: &[V], k: usize, out: &mut [V]) {
    along_column!(S, k, out, |at, j| out[j] = matrix[at])
}

#[inline(always)]
pub(crate) fn add_column<V: Lanes, S: Shape>(matrix: &[V], k: usize, sum: &mut [V]) {
    along_column!(S, k, sum, |at, j| sum[j] += matrix[at])
}

#[inline(always)]
pub(crate) fn set_column<V: Lanes, S: Shape>(matrix: &mut [V], k: usize, column: &[V]) {
    along_column!(S, k, column, |at, j| matrix[at] = column[j])
}

#[inline(always)]
pub(crate) fn subtract_from_column<V: Lanes, S: Shape>(matrix: &mut [V], k: usize, amounts: &[V]) {
    along_column!(S, k, amounts, |at, j| matrix[at] -= amounts[j])
}

/// `matrix −= left · rightᵀ`, for a symmetric product.
#[inline(always)]
pub(crate) fn subtract_outer<V: Lanes, S: Shape>(matrix: &mut [V], left: &[V], right: &[V]) {
    let d = left.len();
    if S::FIXED {
        for i in 0..d {
            add_scaled(&mut matrix[i * d..][..i + 1], -left[i], &right[..i + 1]);
        }
        return;
    }
    // Two rows at a time halve the loops, which are short.
    if d % 2 == 1 {
        matrix[0] = (-left[0]).fma(right[0], matrix[0]);
    }
    let mut i = d % 2;
    while i < d {
        let (first, second) = matrix[i * d..].split_at_mut(d);
        let (first, second, right) = (&mut first[..i + 1], &mut second[..i + 2], &right[..i + 2]);
        let (of_first, of_second) = (-left[i], -left[i + 1]);
        for j in 0..i + 1 {
            first[j] = of_first.fma(right[j], first[j]);
            second[j] = of_second.fma(right[j], second[j]);
        }
        second[i + 1] = of_second.fma(right[i + 1], second[i + 1]);
        i += 2;
    }
}

/// `out = matrix · vector`.
#[inline(always)]
pub(crate) fn multiply<V: Lanes>(matrix: &[V], vector: &[V], out: &mut [V]) {
    let d = out.len();
    assert!(vector.len() == d);
    for i in 0..d {
        let row = &matrix[i * d..][..=i];
        let own = vector[i];
        let mut sum = row[i] * own;
        for j in 0..i {
            sum = row[j].fma(vector[j], sum);
            out[j] = row[j].fma(own, out[j]);
        }
        out[i] = sum;
    }
}

/// Whether a matrix of `d` rows is as it was a tile `earlier`, in every lane.
#[inline(never)]
pub(crate) fn has_converged<V: Lanes>(now: &[V], earlier: &[V], d: usize) -> bool {
    outlined!(now[0], {
        // Ratios, because products of variances could overflow.
        for i in 0..d {
            for j in 0..i + 1 {
                let change = (now[i * d + j] - earlier[i * d + j]).abs();
                if V::all(change.at_most(change.splat(0.0))) {
                    continue;
                }
                let floor = change.splat(f64::MIN_POSITIVE);
                let share = (change / (now[i * d + i].abs() + floor))
                    * (change / (now[j * d + j].abs() + floor));
                if !V::all(share.at_most(share.splat(CONVERGED * CONVERGED))) {
                    return false;
                }
            }
        }
        true
    })
}
