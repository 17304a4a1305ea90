//! How a series is cut. Only its length and the model's size matter, never the thread count.

use std::ops::Range;

use rayon::prelude::*;

use super::grid::Grid;
use super::lanes::{MAX_WIDTH, Task, dispatch, precisely};
use super::model::Model;
use super::rows::Rows;
use crate::Backend;

/// Bounds the summaries that are kept, and so the memory of the likelihood.
const MOST_GROUPS: f64 = 64.0;

/// With fewer rows, in all or for each state, joining costs more than lanes save.
const FEWEST_ROWS_IN_LANES: usize = 64;
const ROWS_PER_STATE: usize = 14;
/// A stretch with fewer tiles than this has them cut to fit.
const FEW_TILES: usize = 4;

/// Rows between checkpoints, except in a short series.
pub(super) fn usual_tile(model: &Model) -> usize {
    64 * model.size.div_ceil(32)
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub backend: Backend,
    /// Rows between checkpoints.
    pub tile: usize,
    /// Each starts at a multiple of `tile`.
    pub stretches: Vec<Range<usize>>,
    pub grid: Option<Grid>,
    /// Whether its one stretch runs in twice the precision.
    pub is_precise: bool,
}

impl Plan {
    pub fn new(backend: Backend, model: &Model, rows: &Rows) -> Self {
        let n = rows.len();
        let d = model.size;
        // More groups feed more threads; longer stretches spend less on their starts.
        let balanced = (n as f64 / (1024 * d.max(16)) as f64).sqrt();
        let nearest_power_of_two = balanced.log2().round().exp2();
        let groups = nearest_power_of_two.clamp(1.0, MOST_GROUPS) as usize;
        let in_lanes =
            backend.for_states(d).width() > 1 && n >= FEWEST_ROWS_IN_LANES.max(ROWS_PER_STATE * d);
        let count = match backend {
            Backend::Sequential => 1,
            _ if in_lanes => groups * MAX_WIDTH,
            _ => groups,
        };
        let mut tile = usual_tile(model);
        if in_lanes && n < FEW_TILES * count * tile {
            // Whole tiles of the usual length would leave some lanes idle for much of the time.
            tile = n.div_ceil(count * n.div_ceil(count * tile));
        }
        let tile = tile.next_multiple_of(rows.rows_per_time);
        let tiles = n.div_ceil(tile);
        let count = count.min(tiles).max(1);
        let may_have_grid = backend != Backend::Sequential && rows.events.is_none();
        let edge = |k: usize| (k * tiles / count * tile).min(n);
        Self {
            backend: if in_lanes && count > 1 { backend } else { Backend::Scalar },
            tile,
            stretches: (0..count).map(|k| edge(k)..edge(k + 1)).collect(),
            grid: if may_have_grid { Grid::find(model, rows.time) } else { None },
            is_precise: false,
        }
    }

    pub fn run<T: Task>(&self, model: &Model, task: T) -> T::Output {
        if self.is_precise { precisely(task) } else { dispatch(self.backend, model, task) }
    }

    /// Cuts a buffer with `len` numbers for each tile into the part of each stretch.
    pub fn split_by_tiles<'a>(&self, buffer: &'a mut [f64], len: usize) -> Vec<&'a mut [f64]> {
        split(buffer, self.stretches.iter().map(|rows| rows.len().div_ceil(self.tile) * len))
    }
}

/// Consecutive parts of the given lengths; empty ones once the buffer runs out.
pub(super) fn split(
    mut buffer: &mut [f64],
    lengths: impl Iterator<Item = usize>,
) -> Vec<&mut [f64]> {
    lengths.map(|len| buffer.split_off_mut(..len).unwrap_or_default()).collect()
}

/// Consecutive parts of the given lengths, each with its slice of every column.
pub(super) fn split_columns<'a>(
    columns: &'a mut [Vec<f64>],
    lengths: &[usize],
) -> Vec<Vec<&'a mut [f64]>> {
    let mut parts: Vec<_> = lengths.iter().map(|_| Vec::with_capacity(columns.len())).collect();
    for column in columns {
        for (part, slice) in parts.iter_mut().zip(split(column, lengths.iter().copied())) {
            part.push(slice);
        }
    }
    parts
}

/// Runs `work` on each batch of `size` items, which hold `rows` rows in all; in threads if that can pay.
pub(crate) fn in_batches<T: Send, R: Send>(
    items: &mut [T],
    size: usize,
    rows: usize,
    work: impl Fn(&mut [T]) -> R + Sync + Send,
) -> Vec<R> {
    if items.len() <= size
        || rows < crate::FEWEST_ROWS_FOR_THREADS
        || rayon::current_num_threads() == 1
    {
        return items.chunks_mut(size).map(work).collect();
    }
    let batches = items.chunks_mut(size);
    let mut results: Vec<Option<R>> = (0..batches.len()).map(|_| None).collect();
    let mut jobs: Vec<Job> = Vec::with_capacity(results.len());
    for (batch, result) in batches.zip(&mut results) {
        jobs.push(Box::new(|| *result = Some(work(batch))));
    }
    in_threads(jobs);
    results.into_iter().flatten().collect()
}

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Not generic, so that rayon's machinery is compiled once.
fn in_threads(jobs: Vec<Job>) {
    jobs.into_par_iter().with_max_len(1).for_each(|job| job());
}
