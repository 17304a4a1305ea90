//! The posterior at new times. Only the tiles that hold a query are filtered again, with the queries
//! merged in as missing rows.

use std::ops::Range;

use super::backward::{Backward, Harvest, Leg, Sweep};
use super::lanes::dispatch;
use super::model::Model;
use super::plan::{in_batches, split};
use super::rows::Rows;
use super::smoother::Smoother;
use super::summary::State;
use crate::Backend;

/// Visits that share one thread's buffers.
const BATCH: usize = 128;

/// One tile of data, with at most a tile's worth of queries.
struct Visit<'a> {
    tile: usize,
    queries: Range<usize>,
    out: Vec<&'a mut [f64]>,
}

impl Smoother {
    /// The columns of a harvest at `queries`, whose values are ignored.
    pub fn at_queries(
        &self,
        backend: Backend,
        model: &Model,
        rows: &Rows,
        queries: &Rows,
        harvest: Harvest,
    ) -> Vec<Vec<f64>> {
        let (tile, packed) = (self.plan.tile, model.packed_len());
        let mut visits = visits(rows.time, queries.time, tile);
        let mut columns = harvest.buffers(model, queries.len());
        for column in &mut columns {
            let lengths: Vec<usize> = visits.iter().map(|visit| visit.queries.len()).collect();
            visits
                .iter_mut()
                .zip(split(column, lengths.into_iter()))
                .for_each(|(visit, part)| visit.out.push(part));
        }
        let no_data = [
            State::centred(model.stationary.clone(), 1).packed(),
            State::zero(model.size).packed(),
        ];
        let (checkpoints, adjoints) = if rows.len() == 0 {
            (&no_data[0][..], &no_data[1][..])
        } else {
            (&self.checkpoints[..], self.adjoints(model, rows))
        };
        let backend =
            if visits.len() > 1 { backend.for_states(model.size) } else { Backend::Scalar };

        in_batches(&mut visits, BATCH, rows.len() + queries.len(), |batch| {
            let mut merged = Merged::default();
            let mut ranges = Vec::new();
            for visit in batch.iter() {
                let (start, first) = (merged.time.len(), visit.tile * tile);
                // This row only carries the time of the checkpoint.
                merged.push_row(rows.time_before(first), f64::NAN, 0.0, 0);
                merged.push(
                    rows,
                    first..rows.len().min(first + tile),
                    queries,
                    visit.queries.clone(),
                );
                ranges.push(start..merged.time.len());
            }
            let mut results = harvest.buffers(model, merged.time.len());
            let mut parts: Vec<_> = results
                .iter_mut()
                .map(|column| split(column, ranges.iter().map(Range::len)).into_iter())
                .collect();
            let leg = |(visit, range): (&Visit, &Range<usize>)| Leg {
                rows: range.start + 1..range.end,
                checkpoints: &checkpoints[visit.tile * packed..][..packed],
                end: &adjoints[visit.tile * packed..][..packed],
                adjoints: &mut [],
                columns: parts
                    .iter_mut()
                    .filter_map(Iterator::next)
                    .map(|part| &mut part[1..])
                    .collect(),
            };
            let mut legs: Vec<Leg> = batch.iter().zip(&ranges).map(leg).collect();
            let sweep =
                Sweep { model, rows: &merged.rows(rows), tile: 2 * tile, grid: None, harvest };
            dispatch(backend, model, Backward { sweep, legs: &mut legs });

            for (column, result) in results.iter().enumerate() {
                let slots = batch.iter_mut().flat_map(|visit| visit.out[column].iter_mut());
                slots.zip(&merged.query_rows).for_each(|(slot, &row)| *slot = result[row]);
            }
        });
        columns
    }
}

/// A query belongs to the tile of the first row after it, or else to the last tile.
fn visits<'a>(time: &[f64], queries: &[f64], tile: usize) -> Vec<Visit<'a>> {
    let last_tile = time.len().saturating_sub(1) / tile;
    let (mut visits, mut first) = (Vec::new(), 0);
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

/// Data and queries together in order of time, a query after the data at its time.
#[derive(Default)]
pub(super) struct Merged {
    pub time: Vec<f64>,
    value: Vec<f64>,
    error: Vec<f64>,
    readout: Vec<u32>,
    pub query_rows: Vec<usize>,
}

impl Merged {
    pub fn push(
        &mut self,
        rows: &Rows,
        of_rows: Range<usize>,
        queries: &Rows,
        of_queries: Range<usize>,
    ) {
        let (mut row, mut query) = (of_rows.start, of_queries.start);
        while row < of_rows.end || query < of_queries.end {
            if query == of_queries.end
                || (row < of_rows.end && rows.time[row] <= queries.time[query])
            {
                self.push_row(
                    rows.time[row],
                    rows.value[row],
                    rows.error.map_or(0.0, |error| error[row]),
                    rows.readout_of(row),
                );
                row += 1;
            } else {
                self.query_rows.push(self.time.len());
                self.push_row(queries.time[query], f64::NAN, 0.0, queries.readout_of(query));
                query += 1;
            }
        }
    }

    fn push_row(&mut self, time: f64, value: f64, error: f64, readout: usize) {
        self.time.push(time);
        self.value.push(value);
        self.error.push(error);
        self.readout.push(readout as u32);
    }

    pub fn rows(&self, original: &Rows) -> Rows<'_> {
        let error = original.error.map(|_| &self.error[..]);
        Rows {
            mean: original.mean,
            error,
            readout: Some(&self.readout),
            ..Rows::new(&self.time, &self.value)
        }
    }
}
