//! The backward pass over runs of rows, one in each lane.
//!
//! Each tile is filtered again from its checkpoint onto a [`Tape`], which an [`Unwinder`] then reads
//! in reverse.

use std::ops::Range;

pub(crate) use super::gradient::{Gradient, RowSlopes};
use super::grid::Grid;
pub(crate) use super::harvest::{Functional, Harvest};
use super::lanes::{Lanes, MAX_WIDTH, Task, outlined, transpose};
use super::model::Model;
use super::recursion::Moments;
pub(crate) use super::recursion::sensitivity::TermSums;
use super::rows::Rows;
use super::shape::Shape;
use super::steady::Settling;
use super::tape::Tape;
use super::tile::{Tile, spans};
use super::unwind::Unwinder;

/// Consecutive rows whose filter states and final adjoint are known.
pub(super) struct Leg<'a> {
    pub rows: Range<usize>,
    /// The packed state before each tile.
    pub checkpoints: &'a [f64],
    /// The packed adjoint after the last row.
    pub end: &'a [f64],
    /// Receives the packed adjoint after each tile, unless empty.
    pub adjoints: &'a mut [f64],
    /// Receives each column of the harvest.
    pub columns: Vec<&'a mut [f64]>,
    /// Receives the rows that exceed [`Sweep::tolerated_ratio`], from the last to the first.
    pub cancelled: Vec<usize>,
}

/// What all the legs of a pass share.
#[derive(Clone, Copy)]
pub(super) struct Sweep<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    /// Rows between checkpoints.
    pub tile: usize,
    pub grid: Option<Grid>,
    pub harvest: Harvest<'a>,
    /// For a mean and a variance, the ratio of filtered to smoothed variance above which to list a row.
    pub tolerated_ratio: Option<f64>,
}

pub(super) struct Backward<'a, 'b> {
    pub sweep: Sweep<'a>,
    pub legs: &'a mut [Leg<'b>],
}

impl Task for Backward<'_, '_> {
    /// One for all the legs, or for each if they run abreast. Zero unless it is the harvest.
    type Output = Vec<Gradient>;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> Vec<Gradient> {
        let Backward { sweep, legs } = self;
        let Sweep { model, rows, harvest, .. } = sweep;
        let d = S::size(model);
        let packed = model.packed_len();
        let longest = legs.iter().map(|leg| leg.rows.len()).max().unwrap_or(0);
        let capacity = longest.clamp(1, sweep.tile);
        let mut state = vec![zero; Moments::<V>::len(d)];
        let mut tile = Tile::new(zero, model, rows, capacity, sweep.grid);
        tile.is_backward = true;
        if S::AVERAGES && harvest.is_gradient() {
            tile.windows.follow_slopes(model);
        }
        let mut tape = Tape::new(zero, model, harvest, capacity);
        let mut unwinder = Unwinder::new(zero, model, harvest, capacity);
        let mut gradients =
            vec![Gradient::zero(model); if rows.abreast.is_some() { legs.len() } else { 1 }];

        for batch in legs.chunks_mut(V::WIDTH) {
            let ranges: Vec<_> = batch.iter().map(|leg| leg.rows.clone()).collect();
            let tiles =
                ranges.iter().map(|rows| rows.len().div_ceil(sweep.tile)).max().unwrap_or(0);
            // Spare lanes repeat the first leg.
            let leg_in = |lane: usize| if lane < ranges.len() { lane } else { 0 };
            for lane in 0..V::WIDTH {
                Moments::over(&mut unwinder.adjoint, d).unpack(lane, batch[leg_in(lane)].end);
            }
            let mut settling = Settling::new();
            for index in (0..tiles).rev() {
                let of_tile = index * packed..(index + 1) * packed;
                for lane in 0..V::WIDTH {
                    let leg = &mut batch[leg_in(lane)];
                    if let Some(checkpoint) = leg.checkpoints.get(of_tile.clone()) {
                        Moments::over(&mut state, d).unpack(lane, checkpoint);
                    }
                    if let Some(out) = leg.adjoints.get_mut(of_tile.clone()) {
                        Moments::over(&mut unwinder.adjoint, d).pack(lane, out);
                    }
                }
                let spans = spans(&ranges, sweep.tile, index);
                tile.load(model, rows, &spans);
                let is_steady = Settling::<V>::serves::<S>(harvest) && {
                    let covariance = Moments::over(&mut state, d).matrix;
                    let adjoint = Moments::over(&mut unwinder.adjoint, d).matrix;
                    settling.is_steady(model, &tile, tile.repeated_noise(rows), covariance, adjoint)
                };
                if const { !S::GENERAL && !S::AVERAGES } && is_steady {
                    tape.record_means::<S>(model, harvest, &tile, &mut state);
                } else {
                    tape.record::<S>(model, harvest, &tile, &mut state);
                }
                if const { !S::GENERAL && !S::AVERAGES }
                    && (is_steady || matches!(harvest, Harvest::Means))
                {
                    unwinder.unwind_vector::<S>(model, harvest, &tile, &tape);
                } else {
                    unwinder.unwind::<S>(model, harvest, &tile, &tape);
                }
                deliver(&unwinder.yielded, batch, &spans);
                if let Some(ratio) = sweep.tolerated_ratio {
                    let variances = Variances {
                        filtered: &tape.before_smoothing[..tile.len],
                        yielded: &unwinder.yielded,
                        ratio,
                    };
                    if variances.any_cancelled(zero) {
                        variances.list_cancelled(batch, &spans);
                    }
                }
                if S::GENERAL && harvest.is_gradient() {
                    unwinder.sums.add_readouts_to(&mut gradients[0], rows, &spans[..batch.len()]);
                }
            }
            let lanes_in_each = batch.len() / gradients.len();
            for (index, gradient) in gradients.iter_mut().enumerate() {
                unwinder.sums.add_to(gradient, index * lanes_in_each..(index + 1) * lanes_in_each);
            }
            unwinder.sums.clear(zero);
        }
        gradients
    }
}

/// Copies a tile's harvest, which lies row by row, from each lane to the columns of its leg.
#[inline(never)]
fn deliver<V: Lanes>(yielded: &[V], legs: &mut [Leg], spans: &[Range<usize>]) {
    let columns = legs[0].columns.len();
    if columns == 0 {
        return;
    }
    let common =
        spans[..legs.len()].iter().map(Range::len).min().unwrap_or(0) / V::WIDTH * V::WIDTH;
    outlined!(yielded[0], {
        for first in (0..common).step_by(V::WIDTH).rev() {
            for column in 0..columns {
                let mut square = [yielded[0]; MAX_WIDTH];
                for row in 0..V::WIDTH {
                    square[row] = yielded[(first + row) * columns + column];
                }
                transpose(&mut square);
                for ((leg, span), rows) in legs.iter_mut().zip(spans).zip(&square) {
                    let out = &mut leg.columns[column][span.start - leg.rows.start + first..];
                    out[..V::WIDTH].copy_from_slice(rows.lanes());
                }
            }
        }
        for (lane, (leg, span)) in legs.iter_mut().zip(spans).enumerate() {
            for (column, out) in leg.columns.iter_mut().enumerate() {
                for row in common..span.len() {
                    out[span.start - leg.rows.start + row] =
                        yielded[row * columns + column].lanes()[lane];
                }
            }
        }
    })
}

/// The filtered and smoothed variances of one tile, and the ratio between them that is tolerated.
struct Variances<'a, V> {
    filtered: &'a [V],
    /// The smoothed mean and variance of each row.
    yielded: &'a [V],
    ratio: f64,
}

impl<V: Lanes> Variances<'_, V> {
    /// In all lanes at once, so that ordinary tiles cost next to nothing.
    #[inline(always)]
    fn any_cancelled(&self, zero: V) -> bool {
        let mut excess = zero;
        for (&filtered, &[_, smoothed]) in self.filtered.iter().zip(self.yielded.as_chunks().0) {
            excess = excess.max(filtered - smoothed.times(self.ratio));
        }
        !V::all(excess.at_most(zero))
    }

    #[inline(never)]
    fn list_cancelled(&self, legs: &mut [Leg], spans: &[Range<usize>]) {
        let (smoothed, _) = self.yielded.as_chunks();
        for (lane, (leg, span)) in legs.iter_mut().zip(spans).enumerate() {
            for (i, row) in span.clone().enumerate().rev() {
                let filtered_variance = self.filtered[i].lanes()[lane];
                let [_, variance] = &smoothed[i];
                if filtered_variance > self.ratio * variance.lanes()[lane] {
                    leg.cancelled.push(row);
                }
            }
        }
    }
}

/// The cancelled rows of consecutive legs, in order.
pub(super) fn cancelled_rows(legs: Vec<Leg>) -> Vec<usize> {
    legs.into_iter().flat_map(|leg| leg.cancelled.into_iter().rev()).collect()
}
