//! The posterior at new times. Only the tiles that hold a query are filtered again, with the queries
//! merged in as missing rows.

use std::ops::Range;

use super::backward::{Backward, Leg, Sweep, cancelled_rows};
use super::filtered::Filtered;
use super::harvest::Harvest;
use super::lanes::dispatch;
use super::merged::Merged;
use super::model::Model;
use super::plan::{in_batches, split_columns};
use super::rows::Rows;
use super::summary::State;
use crate::Backend;

/// Visits that share one thread's buffers.
const BATCH: usize = 128;

/// A harvest that is wanted at `queries`, whose values are ignored, given the data `rows`.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub backend: Backend,
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    pub queries: &'a Rows<'a>,
    pub harvest: Harvest<'a>,
    /// See [`Sweep::tolerated_ratio`].
    pub tolerated_ratio: Option<f64>,
}

pub(super) struct Answer {
    /// The columns of the harvest.
    pub columns: Vec<Vec<f64>>,
    /// The queries above the tolerated ratio, in order.
    pub cancelled: Vec<usize>,
}

/// One tile of data, with at most a tile's worth of queries.
pub(super) struct Visit<'a> {
    pub tile: usize,
    pub queries: Range<usize>,
    /// Receives each column of the harvest at the queries.
    pub out: Vec<&'a mut [f64]>,
}

/// What is known at the edges of each tile of the data.
#[derive(Clone, Copy)]
struct Tiles<'a> {
    len: usize,
    /// The packed state before each.
    checkpoints: &'a [f64],
    /// The packed adjoint after each.
    adjoints: &'a [f64],
}

impl Request<'_> {
    /// `filtered` is the forward pass over the data.
    pub fn answer(self, filtered: &Filtered) -> Answer {
        let Request { model, rows, queries, harvest, .. } = self;
        let len = filtered.plan.tile;
        let prior = State::centred(model.stationary.clone(), 1).packed();
        let no_adjoint = State::zero(model.size).packed();
        let tiles = if rows.len() == 0 {
            Tiles { len, checkpoints: &prior, adjoints: &no_adjoint }
        } else {
            let adjoints = filtered.adjoints(model, rows);
            Tiles { len, checkpoints: &filtered.checkpoints, adjoints }
        };

        let mut columns = harvest.buffers(model, queries.len());
        let mut visits = self.visits(len, &mut columns);
        let backend =
            if visits.len() > 1 { self.backend.for_states(model.size) } else { Backend::Scalar };
        let cancelled = in_batches(&mut visits, BATCH, rows.len() + queries.len(), |batch| {
            Request { backend, ..self }.visit(tiles, batch)
        });
        Answer { columns, cancelled: cancelled.concat() }
    }

    /// The visits to tiles of `len` rows, each with its part of the `columns`.
    pub fn visits(self, len: usize, columns: &mut [Vec<f64>]) -> Vec<Visit<'_>> {
        let mut visits = visits(self.rows.time, self.queries.time, len);
        let counts: Vec<usize> = visits.iter().map(|visit| visit.queries.len()).collect();
        for (visit, out) in visits.iter_mut().zip(split_columns(columns, &counts)) {
            visit.out = out;
        }
        visits
    }

    /// Writes the columns of each visit, and returns the queries that cancelled.
    fn visit(self, tiles: Tiles, batch: &mut [Visit]) -> Vec<usize> {
        let Request { backend, model, rows, queries, harvest, tolerated_ratio } = self;
        let mut merged = Merged::default();
        let mut lengths = Vec::with_capacity(batch.len());
        for visit in batch.iter() {
            let first = visit.tile * tiles.len;
            let data = first..rows.len().min(first + tiles.len);
            lengths.push(1 + data.len() + visit.queries.len());
            // This row only carries the time of the checkpoint, and is left out of the leg.
            merged.push_missing(rows.time_before(first), 0);
            merged.push(rows, data, queries, visit.queries.clone());
        }

        let packed = model.packed_len();
        let mut results = harvest.buffers(model, merged.time.len());
        let parts = split_columns(&mut results, &lengths);
        let mut legs = Vec::with_capacity(batch.len());
        let mut start = 0;
        for ((visit, columns), len) in batch.iter().zip(parts).zip(&lengths) {
            legs.push(Leg {
                rows: start + 1..start + len,
                checkpoints: &tiles.checkpoints[visit.tile * packed..][..packed],
                end: &tiles.adjoints[visit.tile * packed..][..packed],
                adjoints: &mut [],
                columns: columns.into_iter().map(|column| &mut column[1..]).collect(),
                cancelled: Vec::new(),
            });
            start += len;
        }
        let sweep = Sweep {
            model,
            rows: &merged.rows(rows),
            tile: 2 * tiles.len,
            grid: None,
            harvest,
            tolerated_ratio,
        };
        dispatch(backend, model, Backward { sweep, legs: &mut legs });
        let cancelled = cancelled_rows(legs);

        for (column, result) in results.iter().enumerate() {
            let slots = batch.iter_mut().flat_map(|visit| visit.out[column].iter_mut());
            for (slot, &row) in slots.zip(&merged.query_rows) {
                *slot = result[row];
            }
        }
        let first = batch[0].queries.start;
        let as_query = |row: usize| Some(first + merged.query_rows.binary_search(&row).ok()?);
        cancelled.into_iter().filter_map(as_query).collect()
    }
}

/// A query belongs to the tile of the first row after it, or else to the last tile.
fn visits<'a>(time: &[f64], queries: &[f64], tile: usize) -> Vec<Visit<'a>> {
    let last_tile = time.len().saturating_sub(1) / tile;
    let mut visits = Vec::new();
    let mut first = 0;
    while first < queries.len() {
        let index = (time.partition_point(|&t| t <= queries[first]) / tile).min(last_tile);
        let limit = if index == last_tile { f64::INFINITY } else { time[(index + 1) * tile - 1] };
        let count =
            queries[first..queries.len().min(first + tile)].partition_point(|&query| query < limit);
        visits.push(Visit { tile: index, queries: first..first + count, out: Vec::new() });
        first += count;
    }
    visits
}
