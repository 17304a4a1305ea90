//! Results as CSV, with the time first and in full precision.

use std::io::Write;
use std::ops::Range;

use crate::axis::Axis;
use crate::failure::Result;
use crate::progress;

/// Writes `columns` that have a number for each row of the axis.
pub fn write(
    sink: &mut dyn Write,
    axis: &Axis,
    names: &[&str],
    columns: &[impl AsRef<[f64]>],
) -> Result {
    stream(sink, axis, names, axis.len(), |_| Ok(columns.iter().map(AsRef::as_ref).collect()))
}

/// Asks for the columns `piece` rows at a time. Nothing is written until the first piece is there.
pub fn stream<C: AsRef<[f64]>>(
    sink: &mut dyn Write,
    axis: &Axis,
    names: &[&str],
    piece: usize,
    columns_of: impl Fn(Range<usize>) -> Result<Vec<C>>,
) -> Result {
    let date = axis.date_speller();
    let bar = progress::writing(axis.len());
    for start in (0..axis.len()).step_by(piece) {
        let rows = start..axis.len().min(start + piece);
        let columns = columns_of(rows.clone())?;
        if start == 0 {
            writeln!(sink, "time,{}", names.join(","))?;
        }
        for row in rows {
            match date(row) {
                Some(date) => write!(sink, "{date}")?,
                None => write!(sink, "{:?}", axis.origin + axis.since(row))?,
            }
            columns
                .iter()
                .try_for_each(|column| write!(sink, ",{:?}", column.as_ref()[row - start]))?;
            writeln!(sink)?;
            if row % 65_536 == 65_535 {
                bar.set_position(row as u64);
            }
        }
    }
    Ok(())
}
