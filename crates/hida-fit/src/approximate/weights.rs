//! The linear part of an approximation: least squares for the weights, under constraints.

use nalgebra::{DMatrix, DVector};

/// Minimises ‖A w − y‖² + ridge² ‖w‖².
///
/// Without `constraints` the weights are non-negative. With them, C w ≥ 0 instead, and the second
/// result is that constraint's multipliers m, with Aᵀ(A w − y) + ridge² w = Cᵀm.
pub(crate) fn solve(
    design: &DMatrix<f64>,
    target: &DVector<f64>,
    ridge: f64,
    constraints: Option<&DMatrix<f64>>,
) -> Option<(DVector<f64>, DVector<f64>)> {
    let (rows, count) = design.shape();
    let mut stacked = design.clone().resize(rows + count + 1, count + 1, 0.0);
    stacked.view_mut((rows, 0), (count, count)).fill_diagonal(ridge);
    stacked.view_mut((0, count), (rows, 1)).copy_from(target);
    let factor = stacked.qr().unpack_r();
    let triangle = factor.view((0, 0), (count, count)).into_owned();
    let reduced = DVector::from_fn(count, |i, _| factor[(i, count)]);
    let Some(constraints) = constraints else {
        return Some((non_negative(&triangle, &reduced), DVector::zeros(0)));
    };

    // In the coordinates R w this is a projection onto a cone, whose dual is non-negative least squares.
    let normals = triangle.tr_solve_upper_triangular(&constraints.transpose())?;
    let multipliers = non_negative(&normals, &-&reduced);
    Some((triangle.solve_upper_triangular(&(reduced + normals * &multipliers))?, multipliers))
}

/// Lawson and Hanson's active-set method for min ‖A x − y‖ with x ≥ 0.
fn non_negative(design: &DMatrix<f64>, target: &DVector<f64>) -> DVector<f64> {
    let norms: Vec<f64> =
        design.column_iter().map(|column| column.norm().max(f64::MIN_POSITIVE)).collect();
    let mut x = DVector::zeros(design.ncols());
    let mut used = Vec::new();
    for _ in 0..8 * design.nrows() {
        let pulls = design.tr_mul(&(target - design * &x));
        let unused = (0..x.len())
            .filter(|column| !used.contains(column))
            .map(|column| (column, pulls[column] / norms[column]));
        match unused.max_by(|left, right| left.1.total_cmp(&right.1)) {
            Some((column, pull)) if pull > 1e-15 * target.norm() && used.len() < design.nrows() => {
                used.push(column)
            }
            _ => break,
        }
        while !used.is_empty() {
            let (orthogonal, triangle) = design.select_columns(&used).qr().unpack();
            let Some(free) = triangle.solve_upper_triangular(&orthogonal.tr_mul(target)) else {
                return x;
            };
            let crossings =
                used.iter().zip(&free).filter(|(_, free)| **free <= 0.0).map(|(&column, free)| {
                    (column, x[column] / (x[column] - free).max(f64::MIN_POSITIVE))
                });
            let first = crossings.min_by(|left, right| left.1.total_cmp(&right.1));
            let share = first.map_or(1.0, |(_, share)| share);
            used.iter()
                .zip(&free)
                .for_each(|(&column, free)| x[column] += share * (free - x[column]));
            let Some((column, _)) = first else { break };
            x[column] = 0.0;
            used.retain(|&kept| kept != column);
        }
    }
    x.map(|weight| weight.max(0.0))
}
