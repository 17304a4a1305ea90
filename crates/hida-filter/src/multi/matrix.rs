//! Checking and walking the caller's matrices.

use nalgebra::DMatrix;

use crate::error::{Error, check_data, check_length};

/// `names` are those of the matrix, of its rows and of its columns.
pub(super) fn check_matrix(
    names: [&'static str; 3],
    matrix: &DMatrix<f64>,
    (rows, columns): (usize, usize),
) -> Result<(), Error> {
    check_length(names[1], matrix.nrows(), rows)?;
    check_length(names[2], matrix.ncols(), columns)?;
    check_data(names[0], matrix.transpose().as_slice(), "finite", f64::is_finite)
}

pub(super) fn is_symmetric(matrix: &DMatrix<f64>) -> bool {
    let is_mirrored = |i: usize, j: usize| {
        (matrix[(i, j)] - matrix[(j, i)]).abs()
            <= 1e-12 * matrix[(i, i)].abs().sqrt() * matrix[(j, j)].abs().sqrt()
    };
    (0..matrix.nrows()).all(|i| (0..i).all(|j| is_mirrored(i, j)))
}

/// Each entry's row and column, row by row.
pub(super) fn entries(matrix: &DMatrix<f64>) -> impl Iterator<Item = (usize, usize)> + use<> {
    let (rows, columns) = matrix.shape();
    (0..rows).flat_map(move |i| (0..columns).map(move |j| (i, j)))
}
