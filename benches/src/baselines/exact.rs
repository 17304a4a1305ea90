//! The exact posterior of a kernel that vanishes beyond some lag, by block-tridiagonal Cholesky.

use std::ops::Range;

use faer::{Col, ColRef, Mat, Side};

use super::{Marginals, Problem};
use crate::output::Result;

/// One block row of the factor of the data's covariance.
struct BlockRow {
    rows: Range<usize>,
    diagonal: Mat<f64>,
    /// The transpose of the block to the left of the diagonal.
    left: Mat<f64>,
}

fn factor(problem: &Problem) -> Result<Vec<BlockRow>> {
    let (time, mut blocks, mut before) = (&problem.time, Vec::<BlockRow>::new(), 0..0);
    while before.end < time.len() {
        let rows = before.end
            ..time
                .len()
                .min(1 + time.partition_point(|&t| t <= time[before.end] + problem.reach()));
        let mut left = problem.covariance(&time[before], &time[rows.clone()]);
        if let Some(previous) = blocks.last() {
            previous.diagonal.solve_lower_triangular_in_place(&mut left);
        }
        let own = problem.covariance(&time[rows.clone()], &time[rows.clone()])
            + Mat::<f64>::identity(rows.len(), rows.len()) * problem.noise;
        let diagonal = (own - left.transpose() * &left).llt(Side::Lower)?.L().to_owned();
        blocks.push(BlockRow { rows: rows.clone(), diagonal, left });
        before = rows;
    }
    Ok(blocks)
}

/// Turns independent unit normals into a draw of the noisy values.
pub fn colour(problem: &Problem, white: &[f64]) -> Result<Vec<f64>> {
    let block = |BlockRow { rows, diagonal, left }: BlockRow| {
        let before = ColRef::from_slice(&white[rows.start - left.nrows()..rows.start]);
        (left.transpose() * before + diagonal * ColRef::from_slice(&white[rows]))
            .iter()
            .copied()
            .collect::<Vec<f64>>()
    };
    Ok(factor(problem)?.into_iter().flat_map(block).collect())
}

/// With C the data's covariance, the mean is y − σ² C⁻¹y and the variance σ² − σ⁴ diag(C⁻¹).
pub fn posterior(problem: &Problem) -> Result<Marginals> {
    let (blocks, noise) = (factor(problem)?, problem.noise);
    let mut whitened = vec![Col::<f64>::zeros(0)];
    for BlockRow { rows, diagonal, left } in &blocks {
        let mut own = ColRef::from_slice(&problem.value[rows.clone()])
            - left.transpose() * &whitened[whitened.len() - 1];
        diagonal.solve_lower_triangular_in_place(own.as_mat_mut());
        whitened.push(own);
    }
    let mut marginals =
        Marginals { mean: problem.value.clone(), variance: vec![noise; problem.time.len()] };
    let mut later: Option<(&Mat<f64>, Col<f64>, Mat<f64>)> = None;
    for (BlockRow { rows, diagonal, left }, mut weights) in
        blocks.iter().rev().zip(whitened.into_iter().rev())
    {
        let mut inverse = Mat::<f64>::identity(rows.len(), rows.len());
        if let Some((coupling, their_weights, their_inverse)) = later {
            weights -= coupling * their_weights;
            inverse += coupling * their_inverse * coupling.transpose();
        }
        diagonal.transpose().solve_upper_triangular_in_place(weights.as_mat_mut());
        diagonal.transpose().solve_upper_triangular_in_place(&mut inverse);
        diagonal.transpose().solve_upper_triangular_in_place(inverse.as_mut().transpose_mut());
        for (i, row) in rows.clone().enumerate() {
            marginals.mean[row] -= noise * weights[i];
            marginals.variance[row] -= noise * noise * inverse[(i, i)];
        }
        later = Some((left, weights, inverse));
    }
    Ok(marginals)
}
