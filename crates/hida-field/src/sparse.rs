//! The sparse matrix I + V Vᵀ and its Cholesky factor, by faer. Column i of V has entries at
//! location i and at its front.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Accum, Conj, Mat, MatMut, Par, Side};
use rayon::prelude::*;

use crate::Error;

/// faer's 32-bit indices end here, at 16 GB.
const MOST_ENTRIES: usize = i32::MAX as usize;

/// Below this many locations, threads cost a factorisation more than they gain.
const FEW: usize = 5000;

pub(crate) struct Pattern {
    /// For each location, the columns of V that have it, and its place in each.
    uses: Vec<Vec<(u32, u32)>>,
    upper: SymbolicSparseColMat<u32>,
    symbolic: SymbolicCholesky<u32>,
}

impl Pattern {
    /// `columns` holds the rows of each column of V.
    pub fn new(columns: &[Vec<u32>]) -> Result<Self, Error> {
        let mut uses = vec![Vec::new(); columns.len()];
        for (column, rows) in (0..).zip(columns) {
            (0..).zip(rows).for_each(|(place, &row)| uses[row as usize].push((column, place)));
        }
        let above = |(own, uses): (usize, &Vec<(u32, u32)>)| {
            let mut rows: Vec<u32> = uses
                .iter()
                .flat_map(|&(column, _)| &columns[column as usize])
                .copied()
                .filter(|&row| row as usize <= own)
                .collect();
            rows.sort_unstable();
            rows.dedup();
            rows.to_vec()
        };
        let rows: Vec<Vec<u32>> = uses.par_iter().enumerate().map(above).collect();
        if rows.iter().map(Vec::len).sum::<usize>() > MOST_ENTRIES / 4 {
            return Err(Error::TooLarge);
        }
        let mut starts = vec![0];
        rows.iter().for_each(|own| starts.push(starts[starts.len() - 1] + own.len() as u32));
        let upper =
            SymbolicSparseColMat::new_checked(rows.len(), rows.len(), starts, None, rows.concat());
        drop(rows);
        let supernodal = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let symbolic = factorize_symbolic_cholesky(
            upper.as_ref(),
            Side::Upper,
            SymmetricOrdering::Amd,
            supernodal,
        )
        .map_err(|_| Error::TooLarge)?;
        Ok(Self { uses, upper, symbolic })
    }

    /// The factor's entries, or `None` if rounding made the matrix indefinite. `entry(column, place)` is V's.
    pub fn factor(
        &self,
        columns: &[Vec<u32>],
        entry: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Result<Option<Vec<f64>>, Error> {
        let mut entries = vec![0.0; self.upper.row_idx().len()];
        let mut rest = &mut entries[..];
        let parts: Vec<&mut [f64]> = self
            .upper
            .col_ptr()
            .windows(2)
            .filter_map(|ends| rest.split_off_mut(..(ends[1] - ends[0]) as usize))
            .collect();
        parts.into_par_iter().enumerate().with_min_len(256).for_each_init(
            || vec![0.0; columns.len()],
            |sums, (own, out)| {
                sums[own] = 1.0;
                for &(column, place) in &self.uses[own] {
                    let (column, weight) =
                        (column as usize, entry(column as usize, place as usize));
                    let above =
                        columns[column].iter().enumerate().filter(|(_, row)| **row as usize <= own);
                    above.for_each(|(place, &row)| {
                        sums[row as usize] += weight * entry(column, place)
                    });
                }
                out.iter_mut()
                    .zip(self.upper.row_idx_of_col(own))
                    .for_each(|(slot, row)| *slot = std::mem::take(&mut sums[row]));
            },
        );

        let threads = if columns.len() < FEW { Par::Seq } else { Par::rayon(0) };
        let mut factor = Vec::new();
        factor.try_reserve_exact(self.symbolic.len_val()).map_err(|_| Error::TooLarge)?;
        factor.resize(self.symbolic.len_val(), 0.0);
        let mut scratch = MemBuffer::try_new(
            self.symbolic.factorize_numeric_llt_scratch::<f64>(threads, Default::default()),
        )
        .map_err(|_| Error::TooLarge)?;
        let matrix = SparseColMatRef::new(self.upper.as_ref(), &entries);
        let outcome = self.symbolic.factorize_numeric_llt(
            &mut factor,
            matrix,
            Side::Upper,
            Default::default(),
            threads,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        Ok(outcome.is_ok().then_some(factor))
    }

    pub fn solve(&self, factor: &[f64], vector: &mut [f64]) {
        let size = vector.len();
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        LltRef::new(&self.symbolic, factor).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(vector, size, 1),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
    }

    fn supernodes<'a>(&'a self, factor: &'a [f64]) -> Option<SupernodalLltRef<'a, u32, f64>> {
        // faer ignores the request for supernodes when there is at most one location.
        if let SymbolicCholeskyRaw::Supernodal(symbolic) = self.symbolic.raw() {
            Some(SupernodalLltRef::new(symbolic, factor))
        } else {
            None
        }
    }

    pub fn log_determinant(&self, factor: &[f64]) -> f64 {
        let Some(nodes) = self.supernodes(factor) else {
            return factor.iter().map(|entry| 2.0 * entry.ln()).sum();
        };
        let blocks = (0..nodes.symbolic().n_supernodes()).map(|node| nodes.supernode(node).val());
        blocks.flat_map(|block| (0..block.ncols()).map(move |i| 2.0 * block[(i, i)].ln())).sum()
    }

    /// Where a location comes in the factor. Nearby locations come close together.
    pub fn position(&self, location: u32) -> usize {
        self.symbolic.perm().map_or(location, |order| order.arrays().1[location as usize]) as usize
    }

    /// bᵀ (I + V Vᵀ)⁻¹ b for each sparse vector b. Only the supernodes between a vector's entries and
    /// the root take part, and nearby vectors share most of those.
    pub fn inverse_forms(&self, factor: &[f64], vectors: &[Vec<(u32, f64)>]) -> Vec<f64> {
        let Some(nodes) = self.supernodes(factor) else {
            return vectors
                .iter()
                .map(|vector| vector.iter().map(|(_, entry)| (entry / factor[0]).powi(2)).sum())
                .collect();
        };
        let mut forms = vec![0.0; vectors.len()];
        let starts = nodes.symbolic().supernode_begin();
        let ends = nodes.symbolic().supernode_end();
        let mut pending: Vec<Option<Mat<f64>>> = vec![None; starts.len()];
        // Blocks have a column for each row of the factor, so that adding to one row is contiguous.
        let place = |pending: &mut Vec<Option<Mat<f64>>>, row: usize| {
            let node = ends.partition_point(|&end| end as usize <= row);
            pending[node].get_or_insert_with(|| {
                Mat::zeros(vectors.len(), (ends[node] - starts[node]) as usize)
            });
            (node, row - starts[node] as usize)
        };
        for (index, &(location, entry)) in vectors
            .iter()
            .enumerate()
            .flat_map(|(index, vector)| vector.iter().map(move |entry| (index, entry)))
        {
            let (node, column) = place(&mut pending, self.position(location));
            pending[node].iter_mut().for_each(|block| block[(index, column)] += entry);
        }
        for node in 0..starts.len() {
            let Some(mut solved) = pending[node].take() else { continue };
            let (diagonal, below) = nodes.supernode(node).val().split_at_row(solved.ncols());
            solve_lower_triangular_in_place(diagonal, solved.as_mut().transpose_mut(), Par::Seq);
            solved.col_iter().for_each(|column| {
                forms.iter_mut().zip(column.iter()).for_each(|(form, entry)| *form += entry * entry)
            });
            let mut passed = Mat::zeros(vectors.len(), below.nrows());
            matmul(&mut passed, Accum::Replace, &solved, below.transpose(), 1.0, Par::Seq);
            for (source, &row) in nodes.supernode(node).pattern().iter().enumerate() {
                let (target, column) = place(&mut pending, row as usize);
                let slots =
                    pending[target].iter_mut().flat_map(|block| block.col_as_slice_mut(column));
                slots.zip(passed.col_as_slice(source)).for_each(|(slot, part)| *slot -= part);
            }
        }
        forms
    }
}
