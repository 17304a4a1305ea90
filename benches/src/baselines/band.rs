//! Symmetric positive matrices that vanish away from their diagonal, by block-tridiagonal Cholesky.

use std::ops::Range;

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Col, ColRef, Mat, Side};

use crate::output::Result;

/// Smaller blocks would spend their time on calls.
const LEAST_BLOCK: usize = 16;

/// The entries of a symmetric matrix up to `width` places from its diagonal.
pub struct Band {
    width: usize,
    entries: Vec<f64>,
}

impl Band {
    /// All zero.
    pub fn new(size: usize, width: usize) -> Self {
        Self { width, entries: vec![0.0; size * (width + 1)] }
    }

    /// It is zero outside the band.
    pub fn at(&self, i: usize, j: usize) -> f64 {
        if i.abs_diff(j) > self.width { 0.0 } else { self.entries[self.place(i, j)] }
    }

    /// Adds to an entry within the band, and so to its mirror image.
    pub fn add(&mut self, i: usize, j: usize, share: f64) {
        let place = self.place(i, j);
        self.entries[place] += share;
    }

    fn place(&self, i: usize, j: usize) -> usize {
        i.min(j) * (self.width + 1) + i.abs_diff(j)
    }
}

/// One block row of a factor.
struct BlockRow {
    rows: Range<usize>,
    diagonal: Mat<f64>,
    /// The transpose of the block to the left of the diagonal.
    left: Mat<f64>,
}

/// A Cholesky factor.
pub struct Factor(Vec<BlockRow>);

impl Factor {
    /// Of the matrix whose entries vanish beyond `width` places from the diagonal.
    pub fn new(size: usize, width: usize, entry: impl Fn(usize, usize) -> f64) -> Result<Self> {
        let part = |rows: &Range<usize>, columns: &Range<usize>| {
            Mat::from_fn(rows.len(), columns.len(), |i, j| {
                let (i, j) = (rows.start + i, columns.start + j);
                if i.abs_diff(j) > width { 0.0 } else { entry(i, j) }
            })
        };
        let (mut blocks, mut before) = (Vec::<BlockRow>::new(), 0..0);
        while before.end < size {
            let rows = before.end..size.min(before.end + width.max(LEAST_BLOCK));
            let mut left = part(&before, &rows);
            if let Some(previous) = blocks.last() {
                previous.diagonal.solve_lower_triangular_in_place(&mut left);
            }
            let diagonal =
                (part(&rows, &rows) - left.transpose() * &left).llt(Side::Lower)?.L().to_owned();
            blocks.push(BlockRow { rows: rows.clone(), diagonal, left });
            before = rows;
        }
        Ok(Self(blocks))
    }

    /// The factor times a vector.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = Vec::with_capacity(vector.len());
        for BlockRow { rows, diagonal, left } in &self.0 {
            let before = ColRef::from_slice(&vector[rows.start - left.nrows()..rows.start]);
            product.extend(
                (left.transpose() * before + diagonal * ColRef::from_slice(&vector[rows.clone()]))
                    .iter(),
            );
        }
        product
    }

    /// The inverse of the matrix times a vector.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut parts = vec![Col::<f64>::zeros(0)];
        for BlockRow { rows, diagonal, left } in &self.0 {
            let mut own = ColRef::from_slice(&vector[rows.clone()])
                - left.transpose() * &parts[parts.len() - 1];
            diagonal.solve_lower_triangular_in_place(own.as_mat_mut());
            parts.push(own);
        }
        for (index, BlockRow { diagonal, left, .. }) in self.0.iter().enumerate().rev() {
            diagonal.transpose().solve_upper_triangular_in_place(parts[index + 1].as_mat_mut());
            let known = left * &parts[index + 1];
            parts[index] -= known;
        }
        parts.iter().flat_map(|part| part.iter().copied()).collect()
    }

    /// The diagonal of the inverse.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        let [BlockRow { diagonal: dense, .. }] = &self.0[..] else {
            return self.inverse(0).entries;
        };
        let mut inverse = Mat::zeros(dense.nrows(), dense.ncols());
        invert_lower_triangular(inverse.as_mut(), dense.as_ref(), faer::get_global_parallelism());
        inverse.col_iter().map(|column| column.squared_norm_l2()).collect()
    }

    /// The inverse near its diagonal, by Takahashi's recursion. `width` is at most the matrix's own.
    pub fn inverse(&self, width: usize) -> Band {
        let mut band = Band::new(self.0.last().map_or(0, |last| last.rows.end), width);
        // The next block row's coupling to this one, and its own block of the inverse.
        let mut later: Option<(&Mat<f64>, Mat<f64>)> = None;
        for BlockRow { rows, diagonal, left } in self.0.iter().rev() {
            let size = rows.len();
            let mut own = Mat::<f64>::identity(size, size);
            let mut beside = Mat::<f64>::zeros(size, 0);
            if let Some((coupling, theirs)) = later {
                beside = coupling * theirs;
                own += &beside * coupling.transpose();
            }
            diagonal.transpose().solve_upper_triangular_in_place(&mut own);
            diagonal.transpose().solve_upper_triangular_in_place(own.as_mut().transpose_mut());
            let beside = beside.as_mut();
            let needed = width.min(beside.ncols());
            let mut beside = beside.subcols_mut(0, needed);
            diagonal.transpose().solve_upper_triangular_in_place(beside.as_mut());
            for i in 0..size {
                for j in i..(size + needed).min(i + width + 1) {
                    let entry = if j < size { own[(i, j)] } else { -beside[(i, j - size)] };
                    band.add(rows.start + i, rows.start + j, entry);
                }
            }
            later = Some((left, own));
        }
        band
    }
}
