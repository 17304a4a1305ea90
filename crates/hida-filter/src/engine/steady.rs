//! The backward pass on a grid, once both the covariance P and its adjoint N have converged.
//!
//! The tape of the last whole tile then holds the gains and variances of every earlier one, so only the mean and
//! its adjoint r have to run.

use super::harvest::Harvest;
use super::lanes::Lanes;
use super::model::Model;
use super::recursion::symmetric::has_converged;
use super::shape::Shape;
use super::tile::Tile;

/// Watches the tiles of one batch of legs, from the last to the first.
pub(super) struct Settling<V> {
    /// The noise of the last whole tile, if its rows were all the same update.
    noise: Option<V>,
    len: usize,
    /// P before that tile.
    covariance: Vec<V>,
    /// N after it.
    adjoint: Vec<V>,
}

impl<V: Lanes> Settling<V> {
    pub fn new() -> Self {
        Self { noise: None, len: 0, covariance: Vec::new(), adjoint: Vec::new() }
    }

    /// Whether a harvest has a use for it.
    pub fn serves<S: Shape>(harvest: Harvest) -> bool {
        let needs_matrices = matches!(
            harvest,
            Harvest::Gradient { by_row: true }
                | Harvest::Sites { .. }
                | Harvest::Ahead
                | Harvest::States
        );
        !(S::GENERAL || S::AVERAGES || needs_matrices)
    }

    /// Whether the next tile is steady, given its [repeated `noise`](Tile::repeated_noise), P before it and N after it.
    /// If not, it must run whole.
    #[inline(never)]
    pub fn is_steady(
        &mut self,
        model: &Model,
        tile: &Tile<V>,
        noise: Option<V>,
        covariance: &[V],
        adjoint: &[V],
    ) -> bool {
        if let (Some(own), Some(later)) = (noise, self.noise)
            && own.lanes() == later.lanes()
            && tile.len <= self.len
            && has_converged(covariance, &self.covariance, model.size)
            && has_converged(adjoint, &self.adjoint, model.size)
        {
            return true;
        }
        (self.noise, self.len) = (noise, tile.len);
        if noise.is_some() {
            covariance.clone_into(&mut self.covariance);
            adjoint.clone_into(&mut self.adjoint);
        }
        false
    }
}
