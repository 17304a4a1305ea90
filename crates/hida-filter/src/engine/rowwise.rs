//! Work in which each row stands alone, on consecutive rows in the lanes.

use std::ops::Range;

use super::lanes::{Lanes, Task, on_lanes};
use super::plan::{in_batches, split_columns};
use super::shape::{Mixture, Shape};
use crate::Backend;

/// Rows are cut into pieces of this length, so that no sum depends on the number of threads.
const PIECE: usize = 2048;
/// Numbers in a line of the cache.
const IN_A_LINE: usize = 8;

pub(crate) trait RowTask: Copy + Sync {
    type Output: Send;

    /// Fills a piece of each column, whose first row is `start`. It must be `#[inline(always)]`.
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) -> Self::Output;
}

/// Fills `columns`, of which there is one at least. Returns what each piece gave.
pub(crate) fn over_rows<T: RowTask>(
    backend: Backend,
    columns: &mut [Vec<f64>],
    task: T,
) -> Vec<T::Output> {
    let len = columns[0].len();
    let starts = (0..len).step_by(PIECE);
    let lengths: Vec<usize> = starts.clone().map(|start| PIECE.min(len - start)).collect();
    let mut pieces: Vec<_> = starts.zip(split_columns(columns, &lengths)).collect();
    let rows_for_threads = if backend == Backend::Sequential { 0 } else { len };
    in_batches(&mut pieces, 1, rows_for_threads, |batch| {
        let (start, out) = &mut batch[0];
        on_lanes::<Mixture, _>(backend, Piece { task, start: *start, out })
    })
}

struct Piece<'a, 'b, T> {
    task: T,
    start: usize,
    out: &'a mut [&'b mut [f64]],
}

impl<T: RowTask> Task for Piece<'_, '_, T> {
    type Output = T::Output;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> T::Output {
        self.task.run(zero, self.start, self.out)
    }
}

/// Brings a piece of each column into the cache. A loop of long turns would wait for each line by itself.
#[inline(always)]
pub(crate) fn fetch<'a>(columns: impl IntoIterator<Item = &'a Vec<f64>>, rows: Range<usize>) {
    for column in columns {
        let lines = column[rows.clone()].iter().step_by(IN_A_LINE);
        std::hint::black_box(lines.fold(0, |bits, entry| bits ^ entry.to_bits()));
    }
}

/// The first entries of `source`, and `padding` if they run out.
#[inline(always)]
pub(crate) fn load<V: Lanes>(zero: V, source: &[f64], padding: f64) -> V {
    let mut loaded = zero.splat(padding);
    match source.get(..V::WIDTH) {
        Some(entries) => loaded.lanes_mut().copy_from_slice(entries),
        None => loaded.lanes_mut()[..source.len()].copy_from_slice(source),
    }
    loaded
}

/// Into the first entries of `target`, as far as it goes.
#[inline(always)]
pub(crate) fn store<V: Lanes>(lanes: V, target: &mut [f64]) {
    match target.get_mut(..V::WIDTH) {
        Some(entries) => entries.copy_from_slice(lanes.lanes()),
        None => target.copy_from_slice(&lanes.lanes()[..target.len()]),
    }
}
