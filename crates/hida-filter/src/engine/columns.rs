//! The columns that are filtered beside the values, with their gains: regressors, and the flow.
//!
//! The flow Φ says how the mean depends on the mean of the start. Its columns are filtered as means
//! whose data are all zero.

use super::lanes::{Lanes, outlined, set_lane};
use super::model::Model;
use super::recursion::FIXED_STATES;
use super::recursion::advance::advance_vectors;
use super::recursion::coefficients::stands_still;
use super::recursion::update::update_mean;
use super::recursion::window::cross_vectors;
use super::shape::Shape;
use super::summary::State;
use super::sums::Sums;
use super::tile::Tile;

/// The start is forgotten once it moves the state by this share of the prior's standard deviation.
const FORGOTTEN: f64 = 1e-18;

pub(super) struct Columns<V> {
    size: usize,
    pub regressors: usize,
    /// The regressors' means and then, while the start matters, the columns of Φ.
    pub means: Vec<V>,
    /// The rows that a tile may have, and some more, so that columns do not share their places in the cache.
    spacing: usize,
    /// Those of each row of the tile, end to end.
    gains: Vec<V>,
    precisions: Vec<V>,
    /// The innovations of the values and then of each column, `spacing` apart.
    surprises: Vec<V>,
    scratch: Vec<V>,
}

impl<V: Lanes> Columns<V> {
    /// For `size` states and tiles of up to `capacity` rows.
    pub fn new(zero: V, size: usize, regressors: usize, with_flow: bool, capacity: usize) -> Self {
        let count = regressors + if with_flow { size } else { 0 };
        let spacing = if count > 0 { capacity | 1 } else { 0 };
        let mut means = vec![zero; count * size];
        for j in 0..count - regressors {
            means[(regressors + j) * size + j] = zero.splat(1.0);
        }
        Self {
            size,
            regressors,
            means,
            spacing,
            gains: vec![zero; spacing * size],
            precisions: vec![zero; spacing],
            surprises: vec![zero; spacing * (1 + count)],
            scratch: vec![zero; size],
        }
    }

    pub fn start_from(&mut self, lane: usize, start: &State) {
        set_lane(&mut self.means, lane, &start.means.as_slice()[self.size..]);
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.means.len().checked_div(self.size).unwrap_or(0)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.means.is_empty()
    }

    /// The columns of Φ, end to end; empty unless the start matters.
    #[inline(always)]
    pub fn flow(&self) -> &[V] {
        &self.means[self.regressors * self.size..]
    }

    pub fn drop_flow(&mut self) {
        self.means.truncate(self.regressors * self.size);
    }

    /// Keeps what the values' update found at one row of the tile.
    #[inline(always)]
    pub fn note(&mut self, row: usize, gain: &[V], surprise: V, precision: V) {
        self.gains[row * gain.len()..][..gain.len()].copy_from_slice(gain);
        self.surprises[row] = surprise;
        self.precisions[row] = precision;
    }

    /// Filters the tile whose rows have been [noted](Self::note), and adds to the products of the innovations.
    #[inline(never)]
    pub fn follow<S: Shape>(&mut self, model: &Model, tile: &Tile<V>, sums: &mut Sums<V>) {
        let zero = self.scratch[0];
        outlined!(zero, {
            let (d, count, zero) = (S::size(model), self.count(), zero.splat(0.0));
            let (means, scratch) = (&mut self.means[..], &mut self.scratch[..d]);
            let surprises = &mut self.surprises[..];
            for i in 0..tile.len {
                let row = tile.observation::<S>(model, i);
                let step = tile.coefficients::<S>(model, i);
                let gain = &self.gains[i * d..][..d];
                // A fixed shape takes each column through the whole row in registers.
                let moves_apart = S::FIXED && !S::AVERAGES;
                if !moves_apart && !stands_still::<V, S>(tile.steps[i]) {
                    advance_vectors::<V, S>(model, step, means, scratch);
                }
                if S::AVERAGES {
                    cross_vectors::<V, S>(model, tile.windows.at::<S>(model, i), means, scratch);
                }
                for column in 0..count {
                    let value = match tile.regressors.get(column) {
                        Some(values) => values[i],
                        None => zero,
                    };
                    let mean = &mut means[column * d..][..d];
                    surprises[(1 + column) * self.spacing + i] = if moves_apart {
                        let local = &mut [zero; FIXED_STATES][..d];
                        local.copy_from_slice(mean);
                        advance_vectors::<V, S>(model, step, local, scratch);
                        let surprise = update_mean::<V, S>(model, row, value, gain, local);
                        mean.copy_from_slice(local);
                        surprise
                    } else {
                        update_mean::<V, S>(model, row, value, gain, mean)
                    };
                }
            }
            sums.add_products(surprises, self.spacing, &self.precisions[..tile.len]);
        })
    }

    #[inline(never)]
    pub fn has_forgotten_start(&self, model: &Model) -> bool {
        outlined!(self.scratch[0], {
            for (j, column) in self.flow().chunks_exact(self.size).enumerate() {
                for (i, &entry) in column.iter().enumerate() {
                    let carried_variance = (entry * entry).times(model.largest_variance(j));
                    let negligible = FORGOTTEN * FORGOTTEN * model.largest_variance(i);
                    if !V::all(carried_variance.at_most(entry.splat(negligible))) {
                        return false;
                    }
                }
            }
            true
        })
    }
}
