//! Several outputs. Each observed entry becomes one row of the scalar filter, with its own readout.

mod latents;
mod model;
mod noise;
mod posterior;
mod series;
mod space_time;

use nalgebra::DMatrix;

pub use model::MultiOutput;
pub use noise::Noise;
pub use posterior::{MultiPosterior, MultiPrediction};
pub use series::MultiSeries;
pub use space_time::{SpaceTime, SpaceTimePosterior};

use crate::error::{Error, check_data, check_length};

/// `names` are those of the matrix, of its rows and of its columns.
fn check_matrix(
    names: [&'static str; 3],
    matrix: &DMatrix<f64>,
    (rows, columns): (usize, usize),
) -> Result<(), Error> {
    check_length(names[1], matrix.nrows(), rows)?;
    check_length(names[2], matrix.ncols(), columns)?;
    check_data(names[0], matrix.transpose().as_slice(), "finite", f64::is_finite)
}

fn is_symmetric(matrix: &DMatrix<f64>) -> bool {
    let is_mirrored = |i: usize, j: usize| {
        (matrix[(i, j)] - matrix[(j, i)]).abs()
            <= 1e-12 * matrix[(i, i)].abs().sqrt() * matrix[(j, j)].abs().sqrt()
    };
    (0..matrix.nrows()).all(|i| (0..i).all(|j| is_mirrored(i, j)))
}

/// Each entry's row and column, row by row.
fn entries(matrix: &DMatrix<f64>) -> impl Iterator<Item = (usize, usize)> + use<> {
    let (rows, columns) = matrix.shape();
    (0..rows).flat_map(move |i| (0..columns).map(move |j| (i, j)))
}
