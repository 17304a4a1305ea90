//! Reading a format whose columns have names and types.

use std::ops::Range;

use crate::Error;
use crate::table::cell::Cell;
use crate::table::collect::Collector;
use crate::table::kind::Kind;
use crate::table::layout::Layout;
use crate::table::limits;
use crate::table::parsed::Outcome;
use crate::table::request::Request;

/// The rows that stand for all, unless they would have more cells than this.
const SAMPLED_ROWS: usize = 1000;
const SAMPLED_CELLS: usize = 50_000;

/// What stands in a cell that holds several values.
pub(super) const ARRAY: Cell = Cell::Text("(array)");

/// Gives the cell of a row in a column.
pub(super) type Cells<'a, 'c> = &'a dyn Fn(usize, usize) -> Cell<'c>;
/// Takes some rows, which count from 0.
pub(super) type Sink<'a> = &'a mut dyn FnMut(Range<usize>, Cells) -> Result<(), Error>;

pub(super) trait Typed {
    /// The names, and the kinds that the types settle.
    fn columns(&self) -> Vec<(String, Option<Kind>)>;

    /// Gives the first `rows` to `sink`, which asks only for these `columns`.
    fn scan(&self, columns: &[usize], rows: usize, sink: Sink) -> Result<(), Error>;
}

pub(super) fn read(source: &dyn Typed, request: Request, described: String) -> Outcome {
    let columns = source.columns();
    limits::check_columns(columns.len())?;
    let all: Vec<usize> = (0..columns.len()).collect();
    let mut sample = Vec::new();
    let sampled = (SAMPLED_CELLS / all.len().max(1)).clamp(10, SAMPLED_ROWS);
    source.scan(&all, sampled, &mut |rows, cell| {
        // Far longer text is neither a number nor a date.
        let text = |row, column| cell(row, column).text().chars().take(100).collect();
        sample.extend(
            rows.map(|row| all.iter().map(|&column| text(row, column)).collect::<Vec<String>>()),
        );
        Ok(())
    })?;
    if sample.is_empty() || all.is_empty() {
        return Err(Error::NotATable { reason: "the table has no rows of data".into() });
    }

    let layout = Layout::of_named(columns, sample, request.options);
    let mut collector = Collector::new(&layout, request)?;
    source.scan(&collector.columns(), usize::MAX, &mut |mut rows, cell| {
        rows.try_for_each(|row| collector.take(row + 1, |column| cell(row, column)))
    })?;
    let (times, mut table) = collector.finish()?;
    table.layout = described;
    Ok((times, table))
}
