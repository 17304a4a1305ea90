//! What a backward pass is asked for.

use super::model::Model;

/// A linear function cᵀx of the state: one derivative, of order 0 or more, of a sum of terms.
#[derive(Clone, Debug)]
pub(crate) struct Functional {
    /// c.
    pub weights: Vec<f64>,
    /// Its covariance with the state is P c plus this. It is zero except for derivatives of kernels
    /// whose kinks cancel between terms: their noise increments have no variance, but do have covariance.
    pub offset: Vec<f64>,
}

impl Functional {
    /// The same on a larger state, whose further coordinates it ignores.
    pub fn padded(&self, size: usize) -> Self {
        let mut padded = self.clone();
        padded.weights.resize(size, 0.0);
        padded.offset.resize(size, 0.0);
        padded
    }
}

/// What a backward pass computes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Harvest<'a> {
    /// Only the adjoint at the end of each tile.
    Adjoints,
    /// For each row, its entry of C⁻¹y, where C is the covariance of the data y.
    Weights,
    /// The gradient. `by_row`, also the columns of [`RowSlopes`](super::gradient::RowSlopes).
    Gradient { by_row: bool },
    /// For each row, the posterior mean and variance of a functional, or else of the row's own readout.
    Marginal(Option<&'a Functional>),
    /// For each row, the posterior mean of its readout.
    Means,
    /// For each row, the posterior mean and variance of its readout, and its entry of C⁻¹y. `with_signs`, also
    /// a number with the sign of its innovation variance.
    Sites { with_signs: bool },
    /// For each row, the mean and variance of its value given all the others.
    LeaveOneOut,
    /// The same given only the earlier rows.
    Ahead,
    /// For each row, the filtered mean and whole covariance, then the smoothed ones.
    States,
}

impl Harvest<'_> {
    /// How many numbers each row yields.
    pub fn columns(self, model: &Model) -> usize {
        let d = model.size;
        match self {
            Self::Adjoints | Self::Gradient { by_row: false } => 0,
            Self::Weights | Self::Means => 1,
            Self::Gradient { by_row: true } => 3,
            Self::Marginal(_) | Self::LeaveOneOut | Self::Ahead => 2,
            Self::Sites { with_signs } => 3 + usize::from(with_signs),
            Self::States => 2 * (d + d * d),
        }
    }

    /// Space for the columns of `rows` rows.
    pub fn buffers(self, model: &Model, rows: usize) -> Vec<Vec<f64>> {
        (0..self.columns(model)).map(|_| vec![0.0; rows]).collect()
    }

    #[inline(always)]
    pub(super) fn is_gradient(self) -> bool {
        matches!(self, Self::Gradient { .. })
    }
}
