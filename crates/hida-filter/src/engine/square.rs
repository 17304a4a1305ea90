//! Small dense algebra in the caller's space, for joining stretches.
//!
//! On a short series the joins cost as much as the filter if each product allocates. Matrices have
//! `d` rows and lie column by column.

use nalgebra::{DMatrixView, DMatrixViewMut};

/// Above this size nalgebra's blocked product is faster than plain loops.
const LARGEST_PLAIN: usize = 8;

/// `out = left · right`, for a square `left`.
pub(super) fn multiply(d: usize, left: &[f64], right: &[f64], out: &mut [f64]) {
    let columns = right.len() / d;
    if d.min(columns) > LARGEST_PLAIN {
        let (left, right) =
            (DMatrixView::from_slice(left, d, d), DMatrixView::from_slice(right, d, columns));
        return DMatrixViewMut::from_slice(out, d, columns).gemm(1.0, &left, &right, 0.0);
    }
    for j in 0..columns {
        for i in 0..d {
            out[j * d + i] = (0..d).map(|k| left[k * d + i] * right[j * d + k]).sum();
        }
    }
}

pub(super) fn transpose(d: usize, matrix: &[f64], out: &mut [f64]) {
    for j in 0..d {
        for i in 0..d {
            out[j * d + i] = matrix[i * d + j];
        }
    }
}

/// Adds the symmetric part of `matrix` to `out`.
pub(super) fn add_symmetric(d: usize, matrix: &[f64], out: &mut [f64]) {
    for j in 0..d {
        for i in 0..d {
            out[j * d + i] += 0.5 * (matrix[j * d + i] + matrix[i * d + j]);
        }
    }
}

/// Inverts a matrix, with both it and the result laid out row by row. Returns the log of the
/// determinant, or `None` unless the determinant is positive.
///
/// It is Gaussian elimination with partial pivoting, which destroys `rows`.
pub(super) fn invert_rows(d: usize, rows: &mut [f64], inverse: &mut [f64]) -> Option<f64> {
    inverse.fill(0.0);
    (0..d).for_each(|i| inverse[i * d + i] = 1.0);
    let (mut log_determinant, mut sign) = (0.0, 1.0);
    for k in 0..d {
        let best =
            (k..d).max_by(|&i, &j| rows[i * d + k].abs().total_cmp(&rows[j * d + k].abs()))?;
        if best != k {
            sign = -sign;
            for j in 0..d {
                rows.swap(k * d + j, best * d + j);
                inverse.swap(k * d + j, best * d + j);
            }
        }
        let pivot = rows[k * d + k];
        (log_determinant, sign) = (log_determinant + pivot.abs().ln(), sign * pivot.signum());
        for i in k + 1..d {
            let factor = rows[i * d + k] / pivot;
            subtract_row(d, rows, i, factor, k);
            subtract_row(d, inverse, i, factor, k);
        }
    }
    for k in (0..d).rev() {
        inverse[k * d..][..d].iter_mut().for_each(|entry| *entry /= rows[k * d + k]);
        for i in 0..k {
            subtract_row(d, inverse, i, rows[i * d + k], k);
        }
    }
    (sign > 0.0 && log_determinant.is_finite()).then_some(log_determinant)
}

#[inline(always)]
fn subtract_row(d: usize, rows: &mut [f64], target: usize, factor: f64, source: usize) {
    let (before, after) = rows.split_at_mut(target.max(source) * d);
    let (first, second) = (&mut before[target.min(source) * d..][..d], &mut after[..d]);
    let (target, source) = if target < source { (first, second) } else { (second, first) };
    target.iter_mut().zip(source).for_each(|(target, source)| *target -= factor * *source);
}
