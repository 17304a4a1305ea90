//! Weighted least squares by Gram-Schmidt. A row's weight multiplies its residual.

use nalgebra::{DMatrix, DVector};

pub(crate) fn largest_magnitude(column: &[f64]) -> f64 {
    column.iter().fold(0.0, |largest, x| x.abs().max(largest))
}

pub(super) fn subtract(target: &mut [f64], multiple: f64, column: &[f64]) {
    target.iter_mut().zip(column).for_each(|(entry, x)| *entry -= multiple * x);
}

fn dot(left: &[f64], right: &[f64], weights: &[f64]) -> f64 {
    left.iter().zip(right).zip(weights).map(|((x, y), weight)| (x * weight) * (y * weight)).sum()
}

/// Removes orthonormal columns from `target`, twice for full precision, and returns their coefficients.
pub(super) fn project_out(basis: &[Vec<f64>], target: &mut [f64], weights: &[f64]) -> DVector<f64> {
    let mut coefficients = DVector::zeros(basis.len());
    for (index, column) in basis.iter().enumerate().cycle().take(2 * basis.len()) {
        let multiple = dot(column, target, weights);
        subtract(target, multiple, column);
        coefficients[index] += multiple;
    }
    coefficients
}

/// Returns the inverse of the triangular factor, or the first dependent column.
pub(super) fn orthonormalise(
    columns: &mut [Vec<f64>],
    weights: &[f64],
) -> Result<DMatrix<f64>, usize> {
    let mut inverse = DMatrix::identity(columns.len(), columns.len());
    for index in 0..columns.len() {
        let (done, rest) = columns.split_at_mut(index);
        let column = &mut rest[0];
        let largest = largest_magnitude(column);
        column.iter_mut().for_each(|x| *x /= largest);
        let whole = dot(column, column, weights).max(column.len() as f64).sqrt();
        let coefficients = project_out(done, column, weights);
        let norm = dot(column, column, weights).sqrt();
        if norm.is_nan() || norm <= 1e-13 * whole {
            return Err(index);
        }
        column.iter_mut().for_each(|x| *x /= norm);
        let own =
            (inverse.column(index) / largest - inverse.columns(0, index) * coefficients) / norm;
        inverse.set_column(index, &own);
    }
    Ok(inverse)
}
