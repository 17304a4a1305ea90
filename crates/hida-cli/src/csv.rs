//! Results as CSV, with the time first and in full precision.

use std::io::Write;
use std::ops::Range;

use hida_filter::Labels;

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

/// The same with each row's label last, if there are `labels`.
pub fn write_labelled(
    sink: &mut dyn Write,
    axis: &Axis,
    names: &[&str],
    columns: &[impl AsRef<[f64]>],
    labels: Option<&Labels>,
) -> Result {
    let Some(labels) = labels else { return write(sink, axis, names, columns) };
    let mut plain = Vec::new();
    write(&mut plain, axis, names, columns)?;
    let cells: Vec<String> = labels.names().iter().map(|name| text_cell(name)).collect();
    let last_cells = (0..axis.len()).map(|row| &*cells[labels.code(row)]);
    for (line, cell) in
        String::from_utf8_lossy(&plain).lines().zip(["group"].into_iter().chain(last_cells))
    {
        writeln!(sink, "{line},{cell}")?;
    }
    Ok(())
}

/// In quotes, and never a spreadsheet's formula.
fn text_cell(text: &str) -> String {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\""))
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
