//! Between a column for each lane and a vector for each row.

use std::ops::Range;

use prefetch_index::prefetch_index;

use super::lanes::{Lanes, MAX_WIDTH, PerLane, outlined, transpose};
use super::rows::Rows;

/// Each lane's span of a column.
#[inline(always)]
pub(super) fn sources<'a>(
    rows: &'a Rows,
    spans: &[Range<usize>],
    column: impl Fn(&'a Rows<'a>) -> &'a [f64],
) -> [&'a [f64]; MAX_WIDTH] {
    let mut sources = [&[][..]; MAX_WIDTH];
    for (lane, span) in spans.iter().enumerate() {
        sources[lane] = &column(rows.in_lane(lane))[span.clone()];
    }
    sources
}

#[inline(always)]
pub(super) fn of_each(rows: &Rows, number: impl Fn(&Rows) -> f64) -> PerLane {
    PerLane(std::array::from_fn(|lane| number(rows.in_lane(lane))))
}

/// Lane l of `out[i]` becomes `sources[l][i]`, or NaN past its end. With `back` they are read in reverse.
#[inline(never)]
pub(super) fn gather<V: Lanes>(zero: V, back: bool, sources: &[&[f64]; MAX_WIDTH], out: &mut [V]) {
    outlined!(zero, gather_inline(zero, back, &sources[..V::WIDTH], out))
}

#[inline(always)]
fn gather_inline<V: Lanes>(zero: V, back: bool, sources: &[&[f64]], out: &mut [V]) {
    if sources.iter().all(|&source| std::ptr::eq(source, sources[0])) {
        for (i, slot) in out.iter_mut().enumerate() {
            *slot = zero.splat(sources[0].get(i).copied().unwrap_or(f64::NAN));
        }
        return;
    }
    let common = sources.iter().map(|source| source.len()).min().unwrap_or(0) / V::WIDTH * V::WIDTH;
    // The next tile's rows arrive from memory while this one is filtered.
    let to_next = if back { out.len().wrapping_neg() } else { out.len() };
    for done in (0..common).step_by(V::WIDTH) {
        let first = if back { common - V::WIDTH - done } else { done };
        let mut square = [zero; MAX_WIDTH];
        for lane in 0..V::WIDTH {
            square[lane].lanes_mut().copy_from_slice(&sources[lane][first..][..V::WIDTH]);
            prefetch_index(sources[lane], first.wrapping_add(to_next));
        }
        transpose(&mut square);
        out[first..first + V::WIDTH].copy_from_slice(&square[..V::WIDTH]);
    }
    for (lane, source) in sources.iter().enumerate() {
        for i in common..out.len() {
            out[i].lanes_mut()[lane] = source.get(i).copied().unwrap_or(f64::NAN);
        }
    }
}

/// Adds lane l of `rows[i]` to `columns[l][i]`, as far as each column goes.
#[inline(always)]
pub(super) fn add_to_columns<V: Lanes>(rows: &[V], columns: &mut [&mut [f64]]) {
    let common = columns.iter().map(|column| column.len()).min().unwrap_or(0) / V::WIDTH * V::WIDTH;
    for first in (0..common).step_by(V::WIDTH) {
        let mut square = [rows[0]; MAX_WIDTH];
        square[..V::WIDTH].copy_from_slice(&rows[first..][..V::WIDTH]);
        transpose(&mut square);
        for (column, entries) in columns.iter_mut().zip(&square) {
            let sums = column[first..][..V::WIDTH].iter_mut();
            sums.zip(entries.lanes()).for_each(|(sum, entry)| *sum += entry);
        }
    }
    for (lane, column) in columns.iter_mut().enumerate() {
        for i in common..column.len() {
            column[i] += rows[i].lanes()[lane];
        }
    }
}
