//! Excel workbooks. A sheet has titles and footers as a text table does, and so is read as one.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, Xlsx};
use zip::ZipArchive;

use super::binary::{Sheet, corrupt};
use crate::Error;
use crate::table::parsed::Outcome;
use crate::table::request::Request;
use crate::table::split::push_cell;
use crate::table::wording::quoted;
use crate::table::{limits, numbers, rows};

pub(super) const NAME: &str = "xlsx spreadsheet or zip";
/// Excel's own limits.
const MOST_ROWS: usize = 1 << 20;
const MOST_COLUMNS: usize = 1 << 14;
/// A sheet with fewer numbers than this among its first cells is taken for notes.
const FEWEST_NUMBERS: usize = 6;
const SAMPLED_CELLS: usize = 2000;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn read(bytes: &[u8], request: Request) -> Outcome {
    let most = limits::most_unpacked(bytes.len() as u64);
    check_archive(bytes, most)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
    if names.is_empty() {
        return Err(damaged("it has no sheet"));
    }
    let with_numbers =
        || names.iter().position(|name| has_numbers(&mut workbook, name)).unwrap_or(0);
    let sheet = Sheet::choose(&names, request.options.sheet.as_deref(), with_numbers)?;
    let name = &names[sheet.index];
    let text = with_tabs(&mut workbook, name, most)?;
    sheet.noted(rows::read(text.as_bytes(), request, Some(&format!("xlsx sheet {}", quoted(name)))))
}

fn damaged(detail: impl std::fmt::Display) -> Error {
    corrupt(NAME, detail)
}

/// Unpacks every member once, since the sizes that an archive states need not be true. That also
/// tests the checksums.
fn check_archive(bytes: &[u8], most: u64) -> Result<(), Error> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let has = |name: &str| archive.index_for_name(name).is_some();
    if !has("[Content_Types].xml") || has("xl/workbook.bin") || has("word/document.xml") {
        let reason = "the file is a zip archive, but no xlsx spreadsheet; unpack it, or save its table as xlsx or CSV";
        return Err(Error::NotATable { reason: reason.into() });
    }
    let mut left = most;
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(damaged)?;
        let stated = member.size();
        if stated > left
            || io::copy(&mut member.take(stated + 1), &mut io::sink()).map_err(damaged)? > stated
        {
            return Err(limits::too_large());
        }
        left -= stated;
    }
    Ok(())
}

fn has_numbers(workbook: &mut Workbook, name: &str) -> bool {
    let Ok(mut reader) = workbook.worksheet_cells_reader(name) else { return false };
    let cells = std::iter::from_fn(|| reader.next_cell().ok()?).take(SAMPLED_CELLS);
    let is_number = |value: &DataRef| matches!(value, DataRef::Int(_) | DataRef::Float(_));
    cells.filter(|cell| is_number(cell.get_value())).count() >= FEWEST_NUMBERS
}

/// A line for each row of the sheet, all with the same number of cells.
fn with_tabs(workbook: &mut Workbook, name: &str, most: u64) -> Result<String, Error> {
    #[derive(Clone, Default)]
    struct Line {
        text: String,
        tabs: usize,
    }

    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut lines: Vec<Line> = Vec::new();
    let (mut most_tabs, mut bytes) = (0, 0);
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let text = spelt(cell.get_value());
        if text.is_empty() {
            continue;
        }
        let (row, column) = (cell.get_position().0 as usize, cell.get_position().1 as usize);
        if row >= MOST_ROWS || column >= MOST_COLUMNS {
            return Err(damaged("a cell lies outside the sheet"));
        }
        lines.resize(lines.len().max(row + 1), Line::default());
        (most_tabs, bytes) = (most_tabs.max(column), bytes + text.len());
        if (bytes + most_tabs * lines.len()) as u64 > most {
            return Err(limits::too_large());
        }
        let line = &mut lines[row];
        if !line.text.is_empty() && column <= line.tabs {
            return Err(damaged("its cells are out of order"));
        }
        line.text.extend(std::iter::repeat_n('\t', column - line.tabs));
        line.tabs = column;
        push_cell(&mut line.text, &text);
    }
    let padded = |line: Line| line.text + &"\t".repeat(most_tabs - line.tabs) + "\n";
    Ok(lines.into_iter().map(padded).collect())
}

fn spelt(value: &DataRef) -> String {
    match value {
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Float(number) => numbers::unmistakable(*number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(date) => spelt_date(date),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// Excel counts days, so a time of day alone is a fraction, and a duration a number of days.
fn spelt_date(date: &ExcelDateTime) -> String {
    let days = date.as_f64();
    if date.is_duration() || !(0.0..2_958_466.0).contains(&days) {
        return numbers::unmistakable(days);
    }
    let (year, month, day, hour, minute, second, milli) = date.to_ymd_hms_milli();
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
    match days {
        ..1.0 => clock,
        _ if days.fract() == 0.0 => format!("{year}-{month:02}-{day:02}"),
        _ => format!("{year}-{month:02}-{day:02} {clock}"),
    }
}
