//! Reducing long layers to what a picture can show.

use std::collections::BTreeMap;

use crate::canvas::Point;

/// The side of a cell in a cloud of points, in pixels.
pub(crate) const CELL: f64 = 1.5;

fn same_column(left: f64, right: f64) -> bool {
    left.floor() == right.floor()
}

/// Keeps the highest and the lowest point of each pixel column, in their order.
pub(crate) fn line(points: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for column in points.chunk_by(|left, right| same_column(left.0, right.0)) {
        let by_height = |&i: &usize, &j: &usize| column[i].1.total_cmp(&column[j].1);
        let mut extremes: Vec<usize> = (0..column.len())
            .min_by(by_height)
            .into_iter()
            .chain((0..column.len()).max_by(by_height))
            .collect();
        extremes.sort_unstable();
        extremes.dedup();
        kept.extend(extremes.into_iter().map(|index| column[index]));
    }
    kept
}

/// The outline of rows (x, top, bottom), keeping the envelope of each pixel column.
pub(crate) fn band(rows: &[[f64; 3]]) -> Vec<Point> {
    let envelope = |column: &[[f64; 3]]| {
        column
            .iter()
            .fold(column[0], |[x, top, bottom], row| [x, top.min(row[1]), bottom.max(row[2])])
    };
    let columns: Vec<[f64; 3]> =
        rows.chunk_by(|left, right| same_column(left[0], right[0])).map(envelope).collect();
    columns
        .iter()
        .map(|row| (row[0], row[1]))
        .chain(columns.iter().rev().map(|row| (row[0], row[2])))
        .collect()
}

/// Rectangles that cover the occupied cells, each a vertical run.
pub(crate) fn cloud(points: &[Point]) -> Vec<[Point; 2]> {
    let height = points.iter().map(|point| (point.1 / CELL) as usize + 1).max().unwrap_or(0);
    let mut columns: BTreeMap<usize, Vec<bool>> = BTreeMap::new();
    for &(x, y) in points {
        columns.entry((x / CELL) as usize).or_insert_with(|| vec![false; height])
            [(y / CELL) as usize] = true;
    }
    let mut rectangles = Vec::new();
    for (column, cells) in columns {
        let left = column as f64 * CELL;
        let mut top = 0.0;
        for run in cells.chunk_by(|above, below| above == below) {
            let bottom = top + run.len() as f64 * CELL;
            if run[0] {
                rectangles.push([(left, top), (left + CELL, bottom)]);
            }
            top = bottom;
        }
    }
    rectangles
}
