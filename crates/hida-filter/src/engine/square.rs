//! Small dense algebra in the caller's space, for joining stretches.
//!
//! On a short series the joins cost as much as the filter if each product allocates. Matrices have
//! `d` rows and lie column by column.

use nalgebra::{DMatrixView, DMatrixViewMut};

/// Above this size nalgebra's blocked product is faster than plain loops.
const LARGEST_PLAIN: usize = 8;

/// Evaluates `$body` with `$d` as a constant up to [`LARGEST_PLAIN`], so that its loops unroll.
macro_rules! with_constant_size {
    ($d:ident, $body:expr) => { with_constant_size!($d, $body, 2 3 4 5 6 7 8) };
    ($d:ident, $body:expr, $($size:literal)*) => {
        match $d {
            $($size => {
                let $d: usize = $size;
                $body
            })*
            _ => $body,
        }
    };
}

/// Hands out the parts of one buffer as matrices, each once. It panics when the buffer runs out.
pub(super) struct Space<'a> {
    d: usize,
    free: &'a mut [f64],
}

impl<'a> Space<'a> {
    pub fn new(d: usize, buffer: &'a mut [f64]) -> Self {
        Self { d, free: buffer }
    }

    /// The number of rows of every matrix.
    pub fn size(&self) -> usize {
        self.d
    }

    /// `len` numbers with arbitrary values.
    pub fn take(&mut self, len: usize) -> &'a mut [f64] {
        self.free.split_off_mut(..len).expect("the buffer has room for every matrix")
    }

    /// The square matrix with the given entry in row i and column j.
    #[inline(always)]
    pub fn square(&mut self, entry: impl Fn(usize, usize) -> f64) -> &'a mut [f64] {
        let d = self.d;
        let out = self.take(d * d);
        for (j, column) in out.chunks_exact_mut(d).enumerate() {
            for i in 0..d {
                column[i] = entry(i, j);
            }
        }
        out
    }

    pub fn transposed(&mut self, square: &[f64]) -> &'a [f64] {
        let d = self.d;
        self.square(|i, j| square[i * d + j])
    }

    /// `left · right`, for a square `left`.
    pub fn product(&mut self, left: &[f64], right: &[f64]) -> &'a [f64] {
        let out = self.take(right.len());
        multiply(self.d, left, right, out);
        out
    }

    pub fn sum(&mut self, left: &[f64], right: &[f64]) -> &'a [f64] {
        self.entrywise(left, right, |left, right| left + right)
    }

    pub fn difference(&mut self, left: &[f64], right: &[f64]) -> &'a [f64] {
        self.entrywise(left, right, |left, right| left - right)
    }

    fn entrywise(
        &mut self,
        left: &[f64],
        right: &[f64],
        combine: impl Fn(f64, f64) -> f64,
    ) -> &'a [f64] {
        assert_eq!(left.len(), right.len());
        let out = self.take(left.len());
        for i in 0..out.len() {
            out[i] = combine(left[i], right[i]);
        }
        out
    }
}

/// `out = left · right`, for a square `left`.
pub(super) fn multiply(d: usize, left: &[f64], right: &[f64], out: &mut [f64]) {
    let columns = right.len() / d;
    if d.min(columns) > LARGEST_PLAIN {
        let left = DMatrixView::from_slice(left, d, d);
        let right = DMatrixView::from_slice(right, d, columns);
        return DMatrixViewMut::from_slice(out, d, columns).gemm(1.0, &left, &right, 0.0);
    }
    with_constant_size!(d, multiply_plainly(d, &left[..d * d], right, out))
}

#[inline(always)]
fn multiply_plainly(d: usize, left: &[f64], right: &[f64], out: &mut [f64]) {
    for (sums, factors) in out.chunks_exact_mut(d).zip(right.chunks_exact(d)) {
        sums.fill(0.0);
        for k in 0..d {
            for i in 0..d {
                sums[i] += left[k * d + i] * factors[k];
            }
        }
    }
}

/// `out −= leftᵀ · right`, in the lower triangle of a square with a row for each of their columns.
pub(super) fn subtract_inner(d: usize, left: &[f64], right: &[f64], out: &mut [f64]) {
    let columns = right.len() / d;
    with_constant_size!(d, {
        for (j, right) in right.chunks_exact(d).enumerate() {
            let below = out[j * columns..][j..columns].iter_mut();
            for (entry, left) in below.zip(left[j * d..].chunks_exact(d)) {
                *entry -= (0..d).map(|k| left[k] * right[k]).sum::<f64>();
            }
        }
    })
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
/// determinant's size and its sign, or `None` if it is zero or not finite.
///
/// It is Gaussian elimination with partial pivoting, which destroys `rows`.
pub(super) fn invert_rows(d: usize, rows: &mut [f64], inverse: &mut [f64]) -> Option<(f64, f64)> {
    with_constant_size!(d, eliminate(d, &mut rows[..d * d], &mut inverse[..d * d]))
}

#[inline(always)]
fn eliminate(d: usize, rows: &mut [f64], inverse: &mut [f64]) -> Option<(f64, f64)> {
    inverse.fill(0.0);
    (0..d).for_each(|i| inverse[i * d + i] = 1.0);
    let mut log_determinant = 0.0;
    let mut sign = 1.0;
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
        log_determinant += pivot.abs().ln();
        sign *= pivot.signum();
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
    log_determinant.is_finite().then_some((log_determinant, sign))
}

/// Row `target` −= `factor` · row `source`.
#[inline(always)]
fn subtract_row(d: usize, rows: &mut [f64], target: usize, factor: f64, source: usize) {
    let (before, after) = rows.split_at_mut(target.max(source) * d);
    let first = &mut before[target.min(source) * d..][..d];
    let second = &mut after[..d];
    let (target, source) = if target < source { (first, second) } else { (second, first) };
    target.iter_mut().zip(source).for_each(|(target, source)| *target -= factor * *source);
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// On both sides of the switch to nalgebra's product.
    const SIZES: [usize; 6] = [1, 2, 3, LARGEST_PLAIN, LARGEST_PLAIN + 1, 20];

    fn random(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        DMatrix::from_fn(rows, columns, |_, _| rng.random_range(-1.0..1.0))
    }

    /// The inverse, and the log of the determinant with its sign.
    fn inverted(matrix: &DMatrix<f64>) -> Option<(DMatrix<f64>, (f64, f64))> {
        let d = matrix.nrows();
        let mut inverse = vec![f64::NAN; d * d];
        let log_determinant = invert_rows(d, matrix.transpose().as_mut_slice(), &mut inverse)?;
        Some((DMatrix::from_row_slice(d, d, &inverse), log_determinant))
    }

    #[test]
    fn products_match_nalgebra_whatever_the_buffer_held() {
        for d in SIZES {
            for columns in [1, d, d + 3] {
                let left = random(d, d, 1);
                let right = random(d, columns, 2);
                let mut buffer = vec![f64::NAN; d * columns];
                let found = Space::new(d, &mut buffer).product(left.as_slice(), right.as_slice());
                let error = (DMatrix::from_column_slice(d, columns, found) - left * right).norm();
                assert!(error <= (d * d) as f64 * f64::EPSILON, "{d} × {columns}: {error:e}");
            }
        }
    }

    #[test]
    fn entrywise_operations_match_nalgebra() {
        for d in SIZES {
            let a = random(d, d, 3);
            let mut b = random(d, d, 4);
            let mut buffer = vec![f64::NAN; 3 * d * d];
            let mut space = Space::new(d, &mut buffer);
            assert_eq!(space.transposed(a.as_slice()), a.transpose().as_slice());
            assert_eq!(space.sum(a.as_slice(), b.as_slice()), (&a + &b).as_slice());
            assert_eq!(space.difference(a.as_slice(), b.as_slice()), (&a - &b).as_slice());

            let expected = &b + a.symmetric_part();
            add_symmetric(d, a.as_slice(), b.as_mut_slice());
            assert_eq!(b, expected);
        }
    }

    #[test]
    fn inverses_match_nalgebra_with_the_sign_of_the_determinant() {
        for (seed, d) in (5..).zip(SIZES) {
            let mut matrix = random(d, d, seed);
            if d > 1 {
                // Elimination without pivoting would divide by this.
                matrix[(0, 0)] = 0.0;
            }
            if matrix.determinant() > 0.0 {
                matrix.row_mut(0).neg_mut();
            }
            assert_eq!(inverted(&matrix).unwrap().1.1, -1.0, "{d}");

            matrix.row_mut(0).neg_mut();
            let (inverse, (log_determinant, sign)) = inverted(&matrix).unwrap();
            assert_eq!(sign, 1.0, "{d}");
            let expected = matrix.clone().try_inverse().unwrap();
            let tolerance = 4.0 * f64::EPSILON * matrix.norm() * expected.norm();
            assert!((inverse - &expected).norm() <= tolerance * expected.norm(), "{d}");
            assert!((log_determinant - matrix.determinant().ln()).abs() <= tolerance, "{d}");
        }
    }

    #[test]
    fn singular_and_non_finite_matrices_have_no_inverse() {
        for corner in [4.0, f64::NAN, f64::INFINITY] {
            let matrix = DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 2.0, corner]);
            assert!(inverted(&matrix).is_none(), "{corner}");
        }
    }
}
