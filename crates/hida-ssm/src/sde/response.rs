//! Matching two systems by their responses at some angular frequencies ω.

use hida_kernel::{Complex64, Kernel};
use nalgebra::{DMatrix, DVector};

/// Enough frequencies around each term's peak to pin down a rational function with these poles.
pub(super) fn telling_frequencies(kernel: &Kernel) -> Vec<f64> {
    let spare = kernel.state_size() / kernel.terms().len() + 4;
    let around = |&term: &hida_kernel::Term| {
        let count = spare + term.state_size();
        (0..count).map(move |k| {
            let angle = 3.0 * ((k as f64 + 0.3) / count as f64 - 0.5);
            (term.frequency() + term.decay() * angle.tan()).abs()
        })
    };
    kernel.terms().iter().flat_map(around).collect()
}

/// The rows hᵀ(iω − F)⁻¹.
pub(super) fn responses(
    drift: &DMatrix<f64>,
    observation: &DVector<f64>,
    frequencies: &[f64],
) -> DMatrix<Complex64> {
    let row = |&frequency: &f64| {
        let shifted = drift.transpose().map_with_location(|i, j, entry| {
            Complex64::new(-entry, if i == j { frequency } else { 0.0 })
        });
        shifted
            .lu()
            .solve(&observation.map(Complex64::from))
            .unwrap_or_else(|| observation.map(|_| f64::NAN.into()))
            .transpose()
    };
    DMatrix::from_rows(&frequencies.iter().map(row).collect::<Vec<_>>())
}

/// The smallest solution, after scaling the columns and then the rows to unit length.
pub(super) fn least_squares(design: &DMatrix<f64>, wanted: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let columns: Vec<f64> =
        design.column_iter().map(|column| column.norm().max(f64::MIN_POSITIVE)).collect();
    let design = design.map_with_location(|_, j, entry| entry / columns[j]);
    let rows: Vec<f64> = design.row_iter().map(|row| row.norm().max(f64::MIN_POSITIVE)).collect();
    let by_rows = |matrix: &DMatrix<f64>| {
        Some(matrix.map_with_location(|i, _, entry| entry / rows[i]))
            .filter(|matrix| matrix.iter().all(|entry| entry.is_finite()))
    };
    let (orthogonal, triangle) = by_rows(&design)?.qr().unpack();
    let solution = triangle
        .try_svd(true, true, f64::EPSILON, 10_000)?
        .solve(&orthogonal.tr_mul(&by_rows(wanted)?), 1e-13)
        .ok()?;
    Some(solution.map_with_location(|i, _, entry| entry / columns[i]))
}
