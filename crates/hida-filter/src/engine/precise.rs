//! Posterior variances that would cancel, found again in twice the precision.
//!
//! Their digits are lost within the next few rows, over which the adjoint falls from the precision of
//! the noise to that of the prior. So only those rows run on [`Double`]s, between a state and an
//! adjoint that are found as usual.

use std::ops::Range;

use super::filtered::Filtered;
use super::harvest::Harvest;
use super::lanes::{Double, Lanes};
use super::merged::Merged;
use super::model::Model;
use super::plan::in_batches;
use super::queries::{Request, Visit};
use super::recursion::Moments;
use super::rows::Rows;
use super::shape::{Averaged, General, Mixture, Shape};
use super::tape::Tape;
use super::tile::{Tile, spans};
use super::unwind::Unwinder;

impl Request<'_> {
    /// The columns of the harvest at the `chosen` queries. `filtered` is the forward pass over the data.
    /// The precise rows reach `reach` observed times past each query.
    pub fn answer_precisely(
        self,
        chosen: &[usize],
        filtered: &Filtered,
        reach: usize,
    ) -> Vec<Vec<f64>> {
        let Request { model, rows, queries, harvest, .. } = self;
        let size = rows.len() + queries.len();
        let time: Vec<f64> = chosen.iter().map(|&query| queries.time[query]).collect();
        let readout: Vec<u32> = chosen.iter().map(|&at| queries.readout_of(at) as u32).collect();
        let queries = &Rows { readout: Some(&readout), ..Rows::new(&time, &[]) };
        let request = Request { queries, ..self };

        // Found here once, and not by each thread.
        filtered.adjoints(model, rows);
        let tile = filtered.plan.tile;
        let mut columns = harvest.buffers(model, chosen.len());
        let mut visits = request.visits(tile, &mut columns);
        in_batches(&mut visits, 1, size, |batch| {
            for visit in batch {
                let near = request.rows_near(visit, reach);
                match model.readouts {
                    Some(_) => request.visit_precisely::<General>(visit, near, filtered),
                    None => request.visit_precisely::<Mixture>(visit, near, filtered),
                }
            }
        });
        columns
    }

    /// The same where the queries are the rows themselves, and have exposures.
    pub fn rows_precisely(
        self,
        chosen: &[usize],
        filtered: &Filtered,
        reach: usize,
    ) -> Vec<Vec<f64>> {
        let Request { model, rows, harvest, .. } = self;
        filtered.adjoints(model, rows);
        let tile = filtered.plan.tile;
        let mut visits: Vec<&[usize]> =
            chosen.chunk_by(|left, right| left / tile == right / tile).collect();
        let found = in_batches(&mut visits, 1, rows.len(), |batch| {
            let (first, last) = (batch[0][0], batch[0][batch[0].len() - 1]);
            let mut observed = (last + 1..rows.len()).filter(|&row| !rows.value[row].is_nan());
            let near = first..observed.nth(reach).unwrap_or(rows.len());
            let precise_tile = load(model, rows, near.clone());
            self.run_precisely::<Averaged<Mixture>>(first / tile, near, precise_tile, filtered)
        });
        let count = harvest.columns(model);
        let column = |column: usize| {
            let of_visits = visits.iter().zip(&found).flat_map(|(visit, yielded)| {
                visit.iter().map(move |row| yielded[(row - visit[0]) * count + column].0)
            });
            of_visits.collect()
        };
        (0..count).map(column).collect()
    }

    fn visit_precisely<S: Shape>(self, visit: &mut Visit, near: Range<usize>, filtered: &Filtered) {
        let Request { model, rows, queries, .. } = self;
        // Missing rows change nothing, but the last one marks the time of the adjoint.
        let needed = near.clone().filter(|&row| row + 1 == near.end || !rows.value[row].is_nan());
        let mut merged = Merged::default();
        merged.push(rows, needed, queries, visit.queries.clone());
        let precise_rows = Rows { before: rows.time_before(near.start), ..merged.rows(rows) };
        let precise_tile = load(model, &precise_rows, 0..precise_rows.len());
        let yielded = self.run_precisely::<S>(visit.tile, near, precise_tile, filtered);
        let columns = visit.out.len();
        for (column, out) in visit.out.iter_mut().enumerate() {
            for (slot, &row) in out.iter_mut().zip(&merged.query_rows) {
                *slot = yielded[row * columns + column].0;
            }
        }
    }

    /// The harvest, row by row, of a tile that stands for the rows `near`, which follow the checkpoint `first_tile`.
    fn run_precisely<S: Shape>(
        self,
        first_tile: usize,
        near: Range<usize>,
        precise_tile: Tile<Double>,
        filtered: &Filtered,
    ) -> Vec<Double> {
        let Request { model, rows, harvest, .. } = self;
        let (tile, packed) = (filtered.plan.tile, model.packed_len());
        let last_tile = (near.end - 1) / tile;
        let before = first_tile * tile..near.start;
        let after = near.end..rows.len().min((last_tile + 1) * tile);

        let mut state = filtered.checkpoints[first_tile * packed..][..packed].to_vec();
        Run::<f64>::new::<S>(model, Harvest::Adjoints, load(model, rows, before), &mut state);
        let precise = Run::<Double>::new::<S>(model, harvest, precise_tile, &mut state);
        let last =
            Run::<f64>::new::<S>(model, Harvest::Adjoints, load(model, rows, after), &mut state);

        let mut adjoint = filtered.adjoints(model, rows)[last_tile * packed..][..packed].to_vec();
        last.unwind::<S>(&mut adjoint);
        precise.unwind::<S>(&mut adjoint)
    }

    /// The rows after the visit's first query, until `reach` times have been observed after its last.
    fn rows_near(self, visit: &Visit, reach: usize) -> Range<usize> {
        let Request { rows, queries, .. } = self;
        let first = rows.time.partition_point(|&time| time <= queries.time[visit.queries.start]);
        let mut latest = queries.time[visit.queries.end - 1];
        let mut wanted = reach;
        for row in first..rows.len() {
            if rows.time[row] > latest && !rows.value[row].is_nan() {
                if wanted == 0 {
                    return first..row;
                }
                latest = rows.time[row];
                wanted -= 1;
            }
        }
        first..rows.len()
    }
}

/// The rows in `range` as one tile.
fn load<V: Lanes + From<f64>>(model: &Model, rows: &Rows, range: Range<usize>) -> Tile<V> {
    let capacity = range.len().max(1);
    let mut tile = Tile::new(V::from(0.0), model, rows, capacity, None);
    tile.load(model, rows, &spans(&[range], capacity, 0));
    tile
}

/// One tile in one lane, filtered and ready to be unwound.
struct Run<'a, V> {
    model: &'a Model,
    harvest: Harvest<'a>,
    tile: Tile<V>,
    tape: Tape<V>,
}

impl<'a, V: Lanes + From<f64>> Run<'a, V> {
    /// Takes the packed `state` from before the tile to after it.
    #[inline(never)]
    fn new<S: Shape>(
        model: &'a Model,
        harvest: Harvest<'a>,
        tile: Tile<V>,
        state: &mut [f64],
    ) -> Self {
        let zero = V::from(0.0);
        let mut moments = vec![zero; Moments::<V>::len(model.size)];
        let mut tape = Tape::new(zero, model, harvest, tile.len);
        Moments::over(&mut moments, model.size).unpack(0, state);
        tape.record::<S>(model, harvest, &tile, &mut moments);
        Moments::over(&mut moments, model.size).pack(0, state);
        Self { model, harvest, tile, tape }
    }

    /// Takes the packed `adjoint` from after the tile to before it, and returns the harvest row by row.
    #[inline(never)]
    fn unwind<S: Shape>(self, adjoint: &mut [f64]) -> Vec<V> {
        let Run { model, harvest, tile, tape } = self;
        let mut unwinder = Unwinder::new(V::from(0.0), model, harvest, tile.len);
        Moments::over(&mut unwinder.adjoint, model.size).unpack(0, adjoint);
        unwinder.unwind::<S>(model, harvest, &tile, &tape);
        Moments::over(&mut unwinder.adjoint, model.size).pack(0, adjoint);
        unwinder.yielded
    }
}
